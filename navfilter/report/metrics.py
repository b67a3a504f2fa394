"""Scores tracks and raw fixes against a reference trajectory."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from navfilter.core.dates import nearest_stamp
from navfilter.core.errors import InputError
from navfilter.core.geodesy import distance, from_ecef, to_ecef
from navfilter.core.numerics.arrays import Floats
from navfilter.engine.loading.drive import read_truth, time_mismatch
from navfilter.io import LogInput, ReadOptions

LONGEST_TRUTH_GAP = 2.5  # s; across more, a straight line is no reference
SAME_TIME = 2e-3  # s; some formats round stamps to the millisecond


@dataclass(frozen=True)
class Score:
    """Horizontal errors in metres. A share is None where there is nothing to count."""

    rows: int  # that the truth covers
    mean: float
    rmse: float
    p95: float
    max: float
    inside_radius95: float | None = None
    precision: float | None = None  # of the flagged fixes, the share that the truth labels as outliers
    recall: float | None = None  # of those that it labels so, the share flagged


def read_reference(
    truth: LogInput, fixes: pd.DataFrame, gps_delay: float | None = None, options: ReadOptions | None = None
) -> pd.DataFrame:
    """The truth for these fixes, refused at once if it cannot score them."""
    table = read_truth(truth, options or ReadOptions())
    name = table.attrs["name"] = "truth" if isinstance(truth, pd.DataFrame) else str(truth)
    if mismatch := time_mismatch(table, fixes, "the GPS log"):
        raise InputError(f"{name}: {mismatch}")
    score_fixes(fixes, table, gps_delay)
    return table


def score_track(track: pd.DataFrame, truth: pd.DataFrame, gps_delay: float | None = None) -> Score:
    """`gps_delay` is the run's setting: track times are the fixes' stamps less that, and labels sit at the stamps."""
    errors = position_errors(track, truth)
    score = _statistics(errors, truth)
    inside = (errors <= track["radius95"].to_numpy())[~np.isnan(errors)]
    fixes = track[track["fix"] != "none"]
    labels = _labels_at(fixes["time"].to_numpy() + (gps_delay or 0.0), truth)
    flagged, bad = (fixes["fix"] == "outlier").to_numpy() & ~np.isnan(labels), labels == 1
    return replace(score, inside_radius95=_share(inside), precision=_share(bad[flagged]), recall=_share(flagged[bad]))


def score_fixes(fixes: pd.DataFrame, truth: pd.DataFrame, gps_delay: float | None = None) -> Score:
    """The receiver's own error. It has no rows in an outage, where a track has its worst."""
    return _statistics(position_errors(fixes, truth, gps_delay), truth)


def position_errors(positions: pd.DataFrame, truth: pd.DataFrame, delay: float | None = None) -> Floats:
    """Metres from each row to the truth at its time less `delay`. NaN outside the truth and in its gaps."""
    times, stamps = positions["time"].to_numpy() - (delay or 0.0), truth["time"].to_numpy()
    # Interpolated in ECEF, which has no seam at the date line or the poles.
    axes = to_ecef(truth["lat"], truth["lon"], 0.0).T
    lat, lon, _ = from_ecef(np.column_stack([np.interp(times, stamps, axis) for axis in axes]))
    return np.where(_covered(stamps, times), distance(positions["lat"], positions["lon"], lat, lon), np.nan)


def height_errors(track: pd.DataFrame, truth: pd.DataFrame) -> Floats:
    """Metres by which each row is above the truth. NaN where the truth has no height."""
    times, (stamps, heights) = track["time"].to_numpy(), truth[["time", "height"]].dropna().to_numpy(float).T
    if not len(stamps):
        return np.full(len(times), np.nan)
    return np.where(_covered(stamps, times), track["height"] - np.interp(times, stamps, heights), np.nan)


def _covered(stamps: Floats, times: Floats) -> np.ndarray:
    gap = np.diff(stamps, prepend=-np.inf, append=np.inf)[stamps.searchsorted(times)]
    return (gap <= LONGEST_TRUTH_GAP) | (abs(stamps[nearest_stamp(stamps, times)] - times) <= SAME_TIME)


def _statistics(errors: Floats, truth: pd.DataFrame) -> Score:
    errors = errors[~np.isnan(errors)]
    if not len(errors):
        raise InputError(
            f"{truth.attrs.get('name', 'truth')}: covers none of the drive; scoring needs positions at its times, "
            f"or at most {LONGEST_TRUTH_GAP:g} s apart around them"
        )
    statistics = errors.mean(), np.sqrt(np.mean(errors**2)), np.percentile(errors, 95), errors.max()
    return Score(len(errors), *map(float, statistics))


def _labels_at(times: Floats, truth: pd.DataFrame) -> Floats:
    labelled = truth.reindex(columns=["time", "outlier"]).dropna()
    if labelled.empty:
        return np.full(len(times), np.nan)
    stamps, labels = labelled.to_numpy(float).T
    nearest = nearest_stamp(stamps, times)
    return np.where(abs(stamps[nearest] - times) <= SAME_TIME, labels[nearest], np.nan)


def _share(hits: np.ndarray) -> float | None:
    return float(hits.mean()) if len(hits) else None
