"""Scores one track against the truth and against the receiver's own fixes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from navfilter.core.errors import InputError
from navfilter.core.geodesy import to_ecef
from navfilter.core.numerics.arrays import Booleans, Floats

SETTLE = 30.0  # s after the first fix that are not scored
SAME_TIME = 0.02  # s
LONGEST_ROW_GAP = 1.6  # s; across more, interpolating a live track would use the future


class Score(NamedTuple):
    rmse: float  # m
    over_raw: float  # RMSE over the fixes' own, at their times
    ratio: float  # `rmse` over the hindsight EKF's, or its smoother's, where there is one; otherwise over the fixes'
    in95: float  # share of the errors inside radius95
    size: float  # median radius95 over the errors' 95th percentile


class Reference:
    """All that knows the truth. It sees a track only once the filter has finished."""

    def __init__(self, fixes: pd.DataFrame, truth: pd.DataFrame, *, outages: bool, ekf_rmse: float | None) -> None:
        """With `outages` every epoch of the truth is scored, and without only the times of the fixes."""
        self.truth = truth
        known, stamps = truth["time"].to_numpy(), fixes["time"].to_numpy()
        start, end = stamps[0] + SETTLE, min(stamps[-1], known[-1])
        epochs, stamps = (times[(times >= start) & (times <= end)] for times in (known, stamps))
        if len(known) > 1:
            stamps = stamps[_covered(known, stamps, max(1.1, 1.5 * float(np.median(np.diff(known)))))]
        if len(known) < 2 or not len(stamps) or (outages and not len(epochs)):
            raise InputError(f"the truth covers no fix after the first {SETTLE:g} s")
        self._times = np.concatenate([stamps, epochs]) if outages else stamps
        self._at_fixes, self._scored = slice(len(stamps)), slice(len(stamps) if outages else 0, None)
        self._true = _positions(truth, self._times)
        self._raw_rmse = _rms(self._errors(fixes)[self._at_fixes])
        if not self._raw_rmse:
            raise InputError("the fixes are the truth itself")
        self._yardstick = ekf_rmse or self._raw_rmse

    @property
    def times(self) -> Floats:
        """Those that are scored."""
        return self._times[self._scored]

    @property
    def raw_rmse(self) -> float:
        """Of the fixes, at their own times."""
        return self._raw_rmse

    def rmse(self, table: pd.DataFrame, chosen: Booleans | slice = slice(None)) -> float:
        """Of any table of positions, at those of the scored times that are `chosen`."""
        return _rms(self._errors(table)[self._scored][chosen])

    def has_rows(self, table: pd.DataFrame) -> Booleans:
        """At which of the scored times."""
        return _covered(table["time"].to_numpy(), self.times, 0.0)

    def score(self, track: pd.DataFrame) -> Score:
        stamps, times = track["time"].to_numpy(), self.times
        if not np.isfinite(track[["lat", "lon", "radius95"]].to_numpy()).all():
            raise InputError("the track has empty values")
        if _covered(stamps, times, LONGEST_ROW_GAP).mean() < 0.99:
            raise InputError("the track does not cover the drive with a row a second")
        everywhere = self._errors(track)
        errors, radius = everywhere[self._scored], np.interp(times, stamps, track["radius95"])
        return Score(
            rmse=_rms(errors),
            over_raw=_rms(everywhere[self._at_fixes]) / self._raw_rmse,
            ratio=_rms(errors) / self._yardstick,
            in95=float(np.mean(errors <= radius)),
            size=float(np.median(radius) / np.percentile(errors, 95)),
        )

    def _errors(self, table: pd.DataFrame) -> Floats:
        return np.linalg.norm(_positions(table, self._times) - self._true, axis=1)


def _covered(stamps: Floats, times: Floats, longest_gap: float) -> np.ndarray:
    after = stamps.searchsorted(times).clip(1, len(stamps) - 1)
    back, ahead = times - stamps[after - 1], stamps[after] - times
    inside = (back >= 0) & (ahead >= 0) & (back + ahead <= longest_gap)
    return inside | (np.minimum(abs(back), abs(ahead)) < SAME_TIME)


def _positions(table: pd.DataFrame, times: Floats) -> Floats:
    axes = to_ecef(table["lat"], table["lon"], 0.0).T
    return np.column_stack([np.interp(times, table["time"], axis) for axis in axes])


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))
