"""What an Android measurement says of its signal: which it is, when it was sent, and its carrier."""

import numpy as np
import pandas as pd

from navfilter.core.dates import DAY, WEEK
from navfilter.core.geodesy import LIGHT_SPEED
from navfilter.core.numerics.arrays import Floats, Integers, Records
from navfilter.gnss.glonass_slots import CHANNEL_ZERO, is_channel
from navfilter.gnss.records import BEIDOU, GALILEO, GLONASS, GPS, HIGHEST_SAT, QZSS, SIGNAL
from navfilter.gnss.signals import frequency
from navfilter.io.log import Log

_SYSTEMS = {1: GPS, 3: GLONASS, 4: QZSS, 5: BEIDOU, 6: GALILEO}
_OTHER_SYSTEMS = {2: "SBAS", 7: "NavIC"}
# The first band is what a phone tracks if it names no frequency.
_BANDS = {GPS: (1, 2, 5), GALILEO: (1, 5, 7), BEIDOU: (2, 1, 5, 6, 7), GLONASS: (1,), QZSS: (1, 2, 5)}
_BAND_HALF_WIDTH = 5e6  # Hz, which holds GLONASS's channels
# The channels of GLONASS's slots 1 to 24, for phones that name no frequency.
_USUAL_CHANNELS = dict(enumerate((1, -4, 5, 6, 1, -4, 5, 6, -2, -7, 0, -1, -2, -7, 0, -1, 4, -3, 3, 2, 4, -3, 3, 2), 1))

# GnssMeasurement.STATE_*
_CODE_LOCK = 1 | 1024 | 2048 | 65536  # of any code, primary or secondary
_SUBFRAME_SYNC, _MSEC_AMBIGUOUS, _GLO_STRING_SYNC, _BDS_D2_SUBFRAME_SYNC = 4, 16, 64, 512
_GAL_E1C_2ND_CODE_LOCK, _GAL_E1B_PAGE_SYNC = 2048, 4096
_TOW = 8 | 16384  # decoded, or known otherwise
_GLO_TOD = 128 | 32768
# GnssMeasurement.ADR_STATE_*
_ADR_VALID, _ADR_RESET_OR_SLIP, _HALF_CYCLE_RESOLVED, _HALF_CYCLE_REPORTED = 1, 2 | 4, 8, 16

_WORST_TIME_SIGMA = 500.0  # ns
_WORST_RATE_SIGMA = 10.0  # m/s
_FASTEST_RATE = 1e5  # m/s, the clock's drift included
_FEWEST_TO_SHOW_ROUNDING = 4


def _flags(column: pd.Series) -> Integers:
    return column.fillna(0).clip(0, 2**31).to_numpy(np.int64)


def identify(rows: pd.DataFrame, log: Log) -> pd.DataFrame:
    """The rows of the signals that we use, with `system`, `sat`, `band` and `carrier` (Hz)."""
    is_ours = rows["constellation"].isin(list(_SYSTEMS))
    log.note_other_systems(_flags(rows["constellation"][~is_ours]), _OTHER_SYSTEMS)
    rows = rows[is_ours]
    system = rows["constellation"].map(_SYSTEMS).to_numpy(np.int64)
    sat, stated = _flags(rows["svid"]), rows["frequency"].where(rows["frequency"] > 0).to_numpy()
    band, channel = np.zeros(len(rows), np.int64), np.zeros(len(rows))
    for own, bands in _BANDS.items():
        band[(system == own) & np.isnan(stated)] = bands[0]
        for number, hertz in zip(bands, frequency(np.array(own), np.array(bands), np.array(0)), strict=True):
            band[(system == own) & (np.abs(stated - hertz) < _BAND_HALF_WIDTH)] = number
    log.skip_unsupported(system[band == 0], "carrier frequency")
    sat = np.where(system == QZSS, np.select([sat > 192, sat > 182], [sat - 192, 0], sat), sat)
    if (glonass := (system == GLONASS) & (band > 0)).any():
        channel[glonass] = _channels(sat[glonass], stated[glonass])
    carrier = frequency(system, band, np.nan_to_num(channel).astype(np.int64))
    numbered = ((sat > 0) & (sat <= HIGHEST_SAT[system]) | is_channel(system, sat)) & np.isfinite(channel)
    log.skipped_raw["signal without a satellite number"] += int(((band > 0) & ~numbered).sum())
    return rows.assign(system=system, sat=sat, band=band, carrier=carrier)[(band > 0) & numbered]


def _channels(svid: Integers, stated: Floats) -> Floats:
    """GLONASS's frequency numbers, or NaN."""
    centre, above = frequency(np.array(GLONASS), np.array(1), np.arange(2))
    usual = pd.Series(svid).map(_USUAL_CHANNELS).to_numpy(float)
    channel = np.where(np.isnan(stated), usual, np.round((stated - centre) / (above - centre)))
    return np.where(is_channel(np.array(GLONASS), svid), svid - CHANNEL_ZERO, channel)


def transmit_times(rows: pd.DataFrame, log: Log) -> pd.DataFrame:
    """The rows that give a range, with the `period` (ns) after which their `sv_time` repeats."""
    state, system = _flags(rows["state"]), rows["system"].to_numpy()
    seconds = {
        DAY: (system == GLONASS) & (state & _GLO_TOD > 0),
        WEEK: (system != GLONASS) & (state & _TOW > 0),
        2: np.where(system == GLONASS, state & _GLO_STRING_SYNC, state & _GAL_E1B_PAGE_SYNC) > 0,
        0.6: (system == BEIDOU) & (state & (_BDS_D2_SUBFRAME_SYNC | _SUBFRAME_SYNC) > 0),
        6: np.isin(system, (GPS, QZSS)) & (state & _SUBFRAME_SYNC > 0),
        0.1: (system == GALILEO) & (rows["band"].to_numpy() == 1) & (state & _GAL_E1C_2ND_CODE_LOCK > 0),
    }
    period = np.select(list(seconds.values()), [round(length * 1e9) for length in seconds], np.nan)
    locked = state & _CODE_LOCK > 0
    ranged = locked & (state & _MSEC_AMBIGUOUS == 0) & ~(rows["sv_time_sigma"] > _WORST_TIME_SIGMA).to_numpy()
    ranged &= np.isfinite(period) & rows["sv_time"].between(0, WEEK * 1e9).to_numpy()
    if ranged.sum() >= _FEWEST_TO_SHOW_ROUNDING and (rows["sv_time"][ranged] % 1000 == 0).mean() > 0.5:
        log.raw_notes.append(
            "its Raw records are not used: ReceivedSvTimeNanos has lost its last digits, as happens in a spreadsheet; "
            "use the file that the phone wrote"
        )
        return rows.assign(period=np.nan)[:0]
    log.skipped_raw["signal without a full lock"] += int((~ranged).sum())
    rate = rows["rate"].where(~(rows["rate_sigma"] > _WORST_RATE_SIGMA) & (rows["rate"].abs() < _FASTEST_RATE))
    return rows.assign(period=period, rate=rate)[ranged]


def with_carrier(rows: pd.DataFrame) -> Records:
    """SIGNAL records from rows that have their `time`, `code` and `broken`."""
    signals = np.zeros(len(rows), SIGNAL)
    for name in ("epoch", "time", "system", "sat", "band", "code", "cn0"):
        signals[name] = rows[name]
    state, wavelength = _flags(rows["adr_state"]), LIGHT_SPEED / rows["carrier"]
    signals["doppler"] = -rows["rate"] / wavelength
    at_epoch = rows["adr"] - (rows["rate"] * rows["delay"]).fillna(0) / 1e9
    signals["phase"] = (at_epoch / wavelength).where(state & _ADR_VALID > 0)
    ambiguous = state & (_HALF_CYCLE_REPORTED | _HALF_CYCLE_RESOLVED) == _HALF_CYCLE_REPORTED
    signals["slip"] = np.isfinite(signals["phase"]) & (rows["broken"] | (state & _ADR_RESET_OR_SLIP > 0) | ambiguous)
    return signals
