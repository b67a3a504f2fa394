"""u-blox RXM-RAWX: pseudoranges, carrier phase and Doppler.

From the M8 on. SBAS, NavIC and Galileo E6 are not read, with a warning. An epoch with week 0 takes the week of
a dated one up to two minutes later, or is skipped. Skipped records are counted only when the raw data is used.
"""

import numpy as np

from navfilter.core.dates import WEEK
from navfilter.core.numerics.arrays import Booleans, Floats, Integers, Records
from navfilter.gnss.records import BEIDOU, GALILEO, GLONASS, GPS, HIGHEST_SAT, QZSS, SIGNAL, pair_signals, previous_rows
from navfilter.io.log import Log

SYSTEM_OF_ID = {0: GPS, 2: GALILEO, 3: BEIDOU, 5: QZSS, 6: GLONASS}
_OTHER_SYSTEMS = {1: "SBAS", 4: "IMES", 7: "NavIC"}

_HEADER = np.dtype([("tow", "<f8"), ("week", "<u2"), ("leap", "i1"), ("count", "u1"), ("status", "u1"), ("", "V3")])
_MEASUREMENT = np.dtype(
    [
        *(("code", "<f8"), ("phase", "<f8"), ("doppler", "<f4")),
        *((name, "u1") for name in ("gnss", "sat", "signal", "channel")),
        *(("lock", "<u2"), ("cn0", "u1"), ("deviations", "V3"), ("tracking", "u1"), ("", "V1")),
    ]
)
# The band of each sigId. The M8 leaves that byte 0, which is the signal that it tracks.
_BANDS = {
    GPS: {0: 1, 3: 2, 4: 2, 6: 5, 7: 5},
    GALILEO: {0: 1, 1: 1, 3: 5, 4: 5, 5: 7, 6: 7},
    BEIDOU: {0: 2, 1: 2, 2: 7, 3: 7, 4: 6, 10: 6, 5: 1, 6: 1, 7: 5, 8: 5},
    QZSS: {0: 1, 12: 1, 4: 2, 5: 2, 8: 5, 9: 5},
    GLONASS: {0: 1, 2: 2},
}
_CODE_VALID, _PHASE_VALID, _HALF_CYCLE_KNOWN, _HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
_CLOCK_RESET = 2
_LONGEST_LOCK = 64.5  # s, where the counter stops
_LOCK_TOLERANCE = 0.02  # s; the clock is reset by whole milliseconds
_WEEK_WAIT = 120.0  # s by which an epoch without a week may precede the one that dates it
_BATCH = 4000  # epochs


class RawxReader:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._payloads: list[bytes] = []
        self._given = 0  # how many of those an earlier batch gave; they show what has lost lock since

    def add(self, offset: int, payload: bytes) -> None:
        if len(payload) < _HEADER.itemsize or len(payload) != _HEADER.itemsize + payload[11] * _MEASUREMENT.itemsize:
            self._log.skip_damaged_raw(offset, "RXM-RAWX has the wrong length")
        elif payload[11] and payload[:10] not in (earlier[:10] for earlier in self._payloads[-1:]):
            self._payloads.append(payload)
            if len(self._payloads) >= _BATCH:
                self.flush()

    def flush(self) -> None:
        if len(self._payloads) == self._given:
            return
        headers = np.frombuffer(b"".join(payload[: _HEADER.itemsize] for payload in self._payloads), _HEADER)
        rows = np.frombuffer(b"".join(payload[_HEADER.itemsize :] for payload in self._payloads), _MEASUREMENT)
        signals = _signals(headers, rows)
        unseen, dated = signals["epoch"] >= self._given, np.isfinite(signals["time"])
        known = unseen & (signals["band"] > 0)
        if len(unknown := np.flatnonzero(unseen & ~known)):
            is_ours = np.isin(rows["gnss"][unknown], list(SYSTEM_OF_ID))
            self._log.skip_unsupported(signals["system"][unknown[is_ours]], "code")
            self._log.note_other_systems(rows["gnss"][unknown[~is_ours]], _OTHER_SYSTEMS)
        numbered = (signals["sat"] > 0) & (signals["sat"] <= HIGHEST_SAT[signals["system"]])
        self._log.skipped_raw["raw epoch without a GPS week"] += len(np.unique(signals["epoch"][unseen & ~dated]))
        self._log.skipped_raw["signal without a satellite number"] += int((known & dated & ~numbered).sum())
        if len(observations := pair_signals(signals[known & dated & numbered], self._log.options.shared_bands)):
            self._log.observations.append(observations)
        self._payloads, self._given = self._payloads[-1:], 1


def _signals(headers: Records, rows: Records) -> Records:
    systems, bands = np.zeros(256, np.uint8), np.zeros((256, 256), np.uint8)
    for gnss, system in SYSTEM_OF_ID.items():
        systems[gnss], bands[gnss, list(_BANDS[system])] = system, list(_BANDS[system].values())
    signals = np.zeros(len(rows), SIGNAL)
    signals["epoch"] = epoch = np.repeat(np.arange(len(headers)), headers["count"])
    signals["time"] = _times(headers)[epoch]
    signals["system"], signals["band"] = systems[rows["gnss"]], bands[rows["gnss"], rows["signal"]]
    signals["sat"], signals["cn0"] = rows["sat"], rows["cn0"]
    for name, flags in (("code", _CODE_VALID), ("phase", _PHASE_VALID), ("doppler", _CODE_VALID | _PHASE_VALID)):
        signals[name] = np.where((rows["tracking"] & flags > 0) & np.isfinite(rows[name]), rows[name], np.nan)
    reset = headers["status"][epoch] & _CLOCK_RESET > 0
    lost, has_phase = reset | _lost_count(rows, epoch, signals["time"]), np.isfinite(signals["phase"])
    signals["half_cycle"] = has_phase & ~lost & (rows["tracking"] & _HALF_CYCLE_KNOWN == 0)
    signals["slip"] = has_phase & lost | signals["half_cycle"]
    return signals


def _times(headers: Records) -> Floats:
    """A receiver learns the time of week before the week, so an epoch without one takes that of the next."""
    tow = np.where((headers["tow"] >= 0) & (headers["tow"] <= WEEK + 1), headers["tow"], np.nan)
    dated = np.flatnonzero(headers["week"])
    if not len(dated):
        return np.full(len(headers), np.nan)
    following = dated[np.minimum(np.searchsorted(dated, np.arange(len(headers))), len(dated) - 1)]
    wait = (tow[following] - tow) % WEEK
    week = headers["week"][following].astype(float) - (tow > tow[following])
    return np.where(wait <= _WEEK_WAIT, week * WEEK + tow, np.nan)


def _lost_count(rows: Records, epoch: Integers, time: Floats) -> Booleans:
    previous = previous_rows(epoch, (rows["gnss"].astype(np.int64) * 256 + rows["sat"]) * 256 + rows["signal"])
    lock, tracking = rows["lock"] / 1e3, rows["tracking"]
    return (
        (previous < 0)
        | (lock < lock[previous])
        | (lock < np.minimum(time - time[previous], _LONGEST_LOCK) - _LOCK_TOLERANCE)
        | ((tracking ^ tracking[previous]) & (_PHASE_VALID | _HALF_CYCLE_KNOWN | _HALF_CYCLE_SUBTRACTED) > 0)
    )
