"""Where one trip ends and the next begins. No line is drawn between them, and no distance is travelled."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.io.log import Log

SHORTEST_PAUSE, PAUSE_INTERVALS = 600.0, 10.0  # s, and usual intervals between rows; a pause exceeds both
_LONGEST_BRIDGE = 2.0  # s between the rows that odometry or an IMU gives in an outage
_STAMP = 5e-4  # s; fixes are told apart to the millisecond


def marked_starts(fixes: pd.DataFrame) -> Sequence[float]:
    """The times at which the log itself says that a trip begins, as GPX does with a segment."""
    return tuple(fixes.attrs.get("trip_starts", ()))


def mark_starts(fixes: pd.DataFrame, times: Sequence[float]) -> None:
    if 0 < 2 * len(times) <= len(fixes):  # some loggers open a segment for every point
        fixes.attrs["trip_starts"] = tuple(map(float, times))


def mark_parts(times: Floats, parts: Integers, log: Log) -> None:
    """Mark each track or line of a map as a trip. `parts` numbers the one that each row belongs to."""
    timed = np.isfinite(times)
    spans = pd.Series(times[timed]).groupby(parts[timed]).agg(["min", "max"]).sort_values("min")
    if (spans["min"] < spans["max"].cummax().shift()).any():
        log.notes.append("its tracks overlap in time, as those of several vehicles would, and are read as one")
    else:
        log.trip_starts += spans["min"].tolist()[1:]


def first_rows(track: pd.DataFrame, marked: Sequence[float] = ()) -> Integers:
    """The rows that begin a trip, other than the first: those after a pause, or at one of the `marked` times."""
    time = track["time"].to_numpy(float)
    if len(time) < 2:
        return np.zeros(0, int)
    intervals = np.diff(time)
    usual = np.quantile(intervals, 0.5, method="lower")
    breaks = intervals > max(SHORTEST_PAUSE, PAUSE_INTERVALS * usual)
    before = np.searchsorted(time, np.asarray(marked, float) - _STAMP) - 1
    before = before[(before >= 0) & (before < len(intervals))]
    if "fix" in track:  # the vehicle's own sensors may show that it drove on
        before = before[(track["fix"].to_numpy()[before] != "none") | (intervals[before] > _LONGEST_BRIDGE)]
    breaks[before] = True
    return np.flatnonzero(breaks) + 1


def split_trips(track: pd.DataFrame, marked: Sequence[float] = ()) -> list[pd.DataFrame]:
    edges = [0, *first_rows(track, marked), len(track)]
    track = pd.DataFrame(track)  # without its attrs, which each part would copy
    return [track.iloc[start:end] for start, end in pairwise(edges) if end > start]
