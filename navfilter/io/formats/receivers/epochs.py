"""Gathers the signals of an epoch from the messages that hold them, and tells where a phase may have slipped."""

from functools import cache
from math import inf, isfinite, isnan, nan
from typing import NamedTuple

import numpy as np

from navfilter.gnss.records import HIGHEST_SAT, LATEST, SIGNAL, SYSTEM_NAMES, SYSTEMS, pair_signals
from navfilter.gnss.signals import frequency
from navfilter.io.formats.rinex.header import UNUSED_SYSTEMS
from navfilter.io.formats.rinex.observation_types import PREFERENCE
from navfilter.io.formats.rinex.observations import MOST_ROWS
from navfilter.io.log import Log

LIGHT_SPEED = 299_792_458.0  # m/s
HALF_CYCLE_UNKNOWN, HALF_CYCLE_ADDED = 1, 2

_LOCK_TOLERANCE = 0.02  # s
_BATCH = 50_000  # signals
_COLUMNS = ("epoch", "time", "system", "sat", "band", "code", "phase", "doppler", "cn0", "slip", "half_cycle")
_HIGHEST_SAT = dict(zip(SYSTEMS, HIGHEST_SAT.tolist(), strict=True))
# By system and RINEX code: whether it is a first or a second signal, and its rank among the codes of its band.
_RANKS = {
    (letter, entry[0] + mode): (slot, rank)
    for letter, slots in PREFERENCE.items()
    for slot, entries in enumerate(slots)
    for entry in entries.split()
    for rank, mode in enumerate(entry[1:])
}


class Measurement(NamedTuple):
    """One signal, in the units of OBSERVATION."""

    system: str  # RINEX's letter
    sat: int
    signal: str  # RINEX's band and mode, as "1C"
    code: float
    phase: float
    doppler: float
    cn0: float
    lock: tuple[float, float]  # s; the phase has been tracked for at least the first, and less than the second
    half_cycle: int


@cache
def wavelength(system: str, signal: str, channel: int | None = 0) -> float:
    """NaN for a band that is not used, or where GLONASS's channel is not known."""
    if system not in _HIGHEST_SAT or channel is None or not signal[0].isdecimal():
        return nan
    return LIGHT_SPEED / float(frequency(np.array(SYSTEMS.index(system)), np.array(int(signal[0])), np.array(channel)))


class EpochCollector:
    """`flush` appends the epochs that have ended to the log's observations."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self.time = nan  # of the latest epoch
        self._is_open = False
        self._best: dict[tuple[str, int, str], tuple[tuple[bool, int, int], Measurement]] = {}  # on each band
        self._unsupported: set[tuple[str, int, str]] = set()
        self._tracked: dict[tuple[str, int, str], tuple[float, Measurement]] = {}  # the latest with a phase
        self._rows: list[tuple[float, ...]] = []
        self._epochs = self._satellites = 0

    def add(self, time: float, measurements: list[Measurement], resolution: int = 0) -> None:
        """Where two messages hold the same signal, the one with the higher `resolution` is used."""
        if not 0 < time < LATEST:
            self._log.skipped_raw["raw message without a GPS week"] += 1
            return
        if time != self.time:
            self.end_epoch()
            self.time, self._is_open = time, True
        if not self._is_open:
            self._log.skipped_raw["message with an epoch that had ended"] += 1
            return
        for measured in measurements:
            system, sat, signal = measured[:3]
            if system not in _HIGHEST_SAT:
                self._log.note_raw(f"its {UNUSED_SYSTEMS.get(system, 'unidentified')} satellites are not used")
            elif not 0 < sat <= _HIGHEST_SAT[system]:
                self._log.skipped_raw["signal without a satellite number"] += 1
            elif (place := _RANKS.get((system, signal))) is None:
                self._unsupported.add((system, sat, signal))
            else:
                key, rank = (system, sat, signal[0]), (isnan(measured.code), place[1], -resolution)
                if key not in self._best or rank < self._best[key][0]:
                    self._best[key] = rank, measured

    def end_epoch(self) -> None:
        self._count_unsupported()
        for key, (_, measured) in self._best.items():
            system, sat, band = key
            values = [value if isfinite(value) else nan for value in measured[3:7]]
            slip = isfinite(measured.phase) and self._has_slipped(key, measured)
            half = isfinite(measured.phase) and not slip and bool(measured.half_cycle & HALF_CYCLE_UNKNOWN)
            place = self._epochs, self.time, SYSTEMS.index(system), sat, int(band)
            self._rows.append((*place, *values, slip or half, half))
        self._best, self._is_open = {}, False
        self._epochs += 1
        if len(self._rows) > _BATCH:
            self.flush()
            self._satellites += sum(map(len, self._log.observations[-1:]))
            if self._satellites > MOST_ROWS:
                raise self._log.error(f"holds more than the limit of {MOST_ROWS:,} satellite records; split it by time")

    def flush(self) -> None:
        if not self._rows:
            return
        signals = np.zeros(len(self._rows), SIGNAL)
        for name, column in zip(_COLUMNS, np.array(self._rows).T, strict=True):
            signals[name] = column
        self._rows = []
        if len(observations := pair_signals(signals, self._log.options.shared_bands)):
            self._log.observations.append(observations)

    def _has_slipped(self, key: tuple[str, int, str], now: Measurement) -> bool:
        then, before = self._tracked.get(key, (-inf, None))
        self._tracked[key] = self.time, now
        return (
            before is None
            or now.signal != before.signal
            or now.lock[1] <= before.lock[0]
            or now.lock[1] < abs(self.time - then) - _LOCK_TOLERANCE
            or now.half_cycle != before.half_cycle
        )

    def _count_unsupported(self) -> None:
        """As in RINEX, a signal is no loss if its satellite has a supported one in its place."""
        if self._unsupported:
            filled = {(one.system, one.sat, _RANKS[one.system, one.signal][0]) for _, one in self._best.values()}
            for system, sat, signal in sorted(self._unsupported):
                if (system, sat, int(signal[0] != "1")) not in filled:
                    name = SYSTEM_NAMES[SYSTEMS.index(system)]
                    self._log.skipped_raw[f"{name} signal with an unsupported code"] += 1
            self._unsupported = set()
