"""Pseudoranges and stamps against one steady clock, the one whose drift is in a phone's pseudorange rates.

TimeNanos less FullBiasNanos is the phone's estimate of GPS time, which it corrects at every epoch. The rates are not
corrected, so the ranges are taken against TimeNanos itself. Where that count breaks, as it does every second under
duty cycling, the clock is carried over by the step that makes the ranges agree with the rates.
"""

import numpy as np
import pandas as pd

from navfilter.core.dates import BEIDOU_LAG, DAY, GPS_EPOCH, UNIX_RANGE, WEEK, gps_to_utc
from navfilter.core.geodesy import LIGHT_SPEED
from navfilter.core.numerics.arrays import Booleans, Floats, Integers
from navfilter.gnss.records import BEIDOU, GLONASS, QZSS, previous_rows
from navfilter.io.log import Log

_SECOND = 10**9  # times are in nanoseconds
_METRES = LIGHT_SPEED / _SECOND
_MOSCOW_AHEAD = 3 * 3600  # s
_USUAL_TRAVEL = 77e6
_HIGH_ORBIT_EXTRA = 50e6  # from a geosynchronous satellite
_TRAVEL_TOLERANCE = 80e6  # about the usual
_LARGEST_OFFSET = 20e6  # from the phone's estimate; beyond it our clock steps back, as a receiver's does
_LARGEST_MISFIT = 50.0  # m between the common steps of ranges and rates, for a clock that has not jumped
_LARGEST_STEADY_MISFIT = 2.0  # m/s, as a median over the epochs
_FEWEST_SIGNALS, _FEWEST_EPOCHS = 4, 10  # that can show either
_LONGEST_STEP = 5 * _SECOND  # over which the rates predict the ranges that well


class PhoneClock:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._last_epoch = pd.DataFrame()
        self._offset = 0.0  # of our clock from the phone's estimate, at that epoch

    def ranges(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Add `time` (s), `code` (m) and `broken` (the phase does not follow on) to the next batch of epochs."""
        rows = self._with_travel(rows)
        if rows.empty:
            return rows
        carried = len(self._last_epoch)
        if carried:
            rows = pd.concat([self._last_epoch.assign(epoch=-1), rows], ignore_index=True)
        _, first, epoch = np.unique(rows["epoch"], return_index=True, return_inverse=True)
        signal = ((rows["system"] * 256 + rows["sat"]) * 16 + rows["band"]).to_numpy()
        previous = previous_rows(epoch, signal)
        steps, broken = _clock_steps(rows, rows.iloc[first], epoch, previous)
        offset = self._offset + np.cumsum(steps)
        wraps = np.round(offset / (2 * _LARGEST_OFFSET))
        offset -= wraps * 2 * _LARGEST_OFFSET
        broken |= np.diff(wraps, prepend=0) != 0
        self._last_epoch, self._offset = rows[epoch == epoch[-1]], offset[-1]
        seconds, nanos = np.divmod(rows["received"].to_numpy(), _SECOND)
        return rows.assign(
            epoch=epoch,
            time=seconds + (nanos - rows["bias"] + offset[epoch]) / _SECOND,
            code=(rows["travel"] + offset[epoch]) * _METRES,
            broken=broken[epoch] | (previous < 0),
        )[carried:]

    def _with_travel(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Add `received`, which less `bias` is the phone's GPS time, and the signal's `travel` time by that."""
        rows = rows.fillna({"bias": 0.0, "delay": 0.0, "discontinuities": 0.0})
        clock = ["full_bias", "bias", "utc"]
        rows[clock] = rows.groupby("epoch")[clock].transform("first")
        received = (rows["hardware"] - rows["full_bias"]).to_numpy()
        dated = _is_date(received / _SECOND + GPS_EPOCH) & (rows["full_bias"] != 0).to_numpy()
        by_utc = ~dated & _is_date(rows["utc"].to_numpy() / 1e3)
        received = np.where(by_utc, (rows["utc"].where(by_utc, 0) - GPS_EPOCH * 1e3).astype(np.int64) * 10**6, received)
        # A rounded or missing FullBiasNanos still gives the week. The satellites' own times give the rest.
        error = pd.Series(_travel(rows, received) - _USUAL_TRAVEL, rows.index).where(rows["period"] >= DAY * _SECOND)
        high = (rows["system"] == QZSS) | ((rows["system"] == BEIDOU) & ~rows["sat"].between(11, 37))
        error = (error - high * _HIGH_ORBIT_EXTRA).groupby(rows["epoch"]).transform("median").to_numpy()
        mended = (dated | by_utc) & (np.abs(error) > np.where(by_utc, 0, _TRAVEL_TOLERANCE / 2))
        if mended.any():
            self._log.raw_notes.append(
                "FullBiasNanos is missing, rounded or wrong in places, so the time there is taken from the satellites"
            )
        received = received - np.where(mended, error, 0).astype(np.int64)
        travel = _travel(rows, received)
        timed, plausible = dated | mended, np.abs(travel - _USUAL_TRAVEL) < _TRAVEL_TOLERANCE
        self._log.skipped_raw["raw epoch without a GPS week"] += rows["epoch"][~timed].nunique()
        self._log.skipped_raw["signal with an impossible range"] += int((timed & ~plausible).sum())
        return rows.assign(received=received, travel=travel)[timed & plausible]


def _is_date(unix: Floats) -> Booleans:
    return (unix > UNIX_RANGE[0] + 1024 * WEEK) & (unix < UNIX_RANGE[1])


def _travel(rows: pd.DataFrame, received: Integers) -> Floats:
    """From transmission to the epoch, across the end of whatever period the satellite's time is known in."""
    calendar = (received // _SECOND + GPS_EPOCH).astype(float)
    leap = (calendar - gps_to_utc(calendar)).astype(np.int64)
    system, period = rows["system"].to_numpy(), rows["period"].to_numpy(np.int64)
    ahead = np.select([system == GLONASS, system == BEIDOU], [_MOSCOW_AHEAD - leap, -BEIDOU_LAG], 0)
    since_start = (received + ahead * _SECOND - rows["sv_time"].to_numpy(np.int64)) % period
    # The signal was measured `delay` after the epoch, and its range has changed since.
    rest = (rows["delay"] * (1 - rows["rate"].fillna(0) / LIGHT_SPEED) - rows["bias"]).to_numpy()
    return since_start - period * np.round((since_start + rest - _USUAL_TRAVEL) / period) + rest


def _clock_steps(
    rows: pd.DataFrame, epochs: pd.DataFrame, epoch: Integers, previous: Integers
) -> tuple[Floats, Booleans]:
    """How far our clock gains on the phone's estimate before each epoch, and whether TimeNanos broke there."""

    def change(values: pd.Series) -> np.ndarray:
        return np.diff(values, prepend=values.iloc[0])

    interval = change(epochs["received"])
    counted = change(epochs["hardware"]) - interval.astype(float) + change(epochs["bias"])
    travel, rate = rows["travel"].to_numpy(), rows["rate"].to_numpy() / LIGHT_SPEED
    by_signal = (rate + rate[previous]) / 2 * interval[epoch] - (travel - travel[previous])
    groups = pd.Series(np.where(previous >= 0, by_signal, np.nan)).groupby(epoch)
    measured = groups.median().to_numpy()
    judged = (groups.count().to_numpy() >= _FEWEST_SIGNALS) & (interval > 0) & (interval <= _LONGEST_STEP)
    misfit = (measured - counted) * _METRES
    broken = (change(epochs["discontinuities"]) != 0) | (np.abs(counted) > _LARGEST_OFFSET) | (interval < 0)
    broken |= judged & (np.abs(misfit) > _LARGEST_MISFIT)
    # Some phones steer TimeNanos, and leave the drift in the rates.
    steady = (misfit / interval * _SECOND)[judged & ~broken]
    steered = len(steady) >= _FEWEST_EPOCHS and abs(np.median(steady)) > _LARGEST_STEADY_MISFIT
    measured = np.where(np.abs(measured) < 2 * _LARGEST_OFFSET, measured, 0.0)
    return np.where(broken | (judged & steered), measured, counted), broken
