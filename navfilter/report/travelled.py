"""The distance travelled, without what a parked receiver's wandering would add."""

import numpy as np
import pandas as pd

from navfilter.core.geodesy import distance
from navfilter.report.outcome import floats

SEGMENT_RADII, SEGMENT_BOUNDS = 3.0, (2.0, 30.0)  # a segment's length in radius95, and its bounds in m
LONGEST_SEGMENT = 30.0  # s; a segment that takes longer holds a stop, or a crawl at which the speed is mostly noise
CIRCLING = 5.0  # s; but a vehicle that covers a segment's length this often is driving in tight circles
WALKING, STRIDE = 0.6, 15.0  # m/s, s; so is one that keeps getting this far in this time, which noise does not
ROLLING = 0.05  # m/s; slower wheels stand still
LONGEST_INTERVAL = 2.0  # s over which a row's speed holds


def distance_travelled(track: pd.DataFrame) -> float:
    """Metres, in segments that end once the track is further from their start than its error alone would take it.

    A segment counts by its speed, because positions jitter, jump and cut corners. A slow one counts as a straight line,
    unless wheels measured it or the vehicle kept going round inside it.
    """
    time, lat, lon, speed = (floats(track[name]) for name in ("time", "lat", "lon", "speed"))
    intervals, speed = np.diff(time, prepend=time[0]), abs(speed)
    leaps = np.append(0.0, distance(lat[:-1], lon[:-1], lat[1:], lon[1:]))
    is_gap = intervals > LONGEST_INTERVAL
    on_wheels = np.isfinite(floats(track["speed_scale"])) & ~is_gap
    steps = np.where(is_gap, leaps, speed * intervals * ~(on_wheels & (speed < ROLLING)))
    length = np.clip(SEGMENT_RADII * floats(track["radius95"]), *SEGMENT_BOUNDS)
    points = floats(track["east"]) + 1j * floats(track["north"])
    progress = np.fmin(steps, abs(points - np.interp(time - STRIDE, time, points)) * intervals / STRIDE)
    ends = _segment_ends(points.tolist(), length.tolist())
    first, last = ends[:-1], ends[1:]
    path, duration = np.diff(np.nancumsum(steps)[ends]), np.diff(time[ends])
    measured = np.diff(np.cumsum(~on_wheels)[ends]) == 0
    steady = np.diff(np.cumsum(progress)[ends]) > WALKING * duration
    driven = measured | steady | (duration < LONGEST_SEGMENT) | (path * CIRCLING > length[last] * duration)
    return float(np.where(driven, path, distance(lat[first], lon[first], lat[last], lon[last])).sum())


def _segment_ends(points: list[complex], lengths: list[float]) -> np.ndarray:
    ends, start = [0], points[0]
    for row, (point, length) in enumerate(zip(points, lengths, strict=True)):
        if abs(point - start) > length:
            ends.append(row)
            start = point
    return np.array([*ends, len(points) - 1])
