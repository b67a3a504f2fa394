"""A row of a track, or a fix, in the terms in which receivers and RTKLIB state a solution."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from navfilter.core.tables import Quality
from navfilter.estimation.imm.track import RADIUS95

QUALITIES = {
    "dead-reckoned": Quality.DEAD_RECKONED,
    "receiver": Quality.PLAIN,
    "single": Quality.PLAIN,
    "dgnss": Quality.DIFFERENTIAL,
    "float": Quality.RTK_FLOAT,
    "fixed": Quality.RTK_FIXED,
}
CARRIER_PHASE = (Quality.RTK_FLOAT, Quality.RTK_FIXED)
_KNOWN_QUALITIES = frozenset(Quality)


class Solution(NamedTuple):
    """NaN is what is not known."""

    time: float
    lat: float
    lon: float
    height: float
    quality: Quality
    satellites: float  # in use
    hdop: float
    speed: float  # m/s, never negative
    course: float  # degrees, of travel
    sigma_east: float  # m
    sigma_north: float
    sigma_up: float
    correlation: float  # of east with north
    age: float  # s, of the corrections


def solution_of(row: Mapping[str, Any]) -> Solution:
    """`row` may also hold its fix's `hdop`, `age` and errors. Those give the ellipse's shape, and radius95 its size."""

    def number(name: str) -> float:
        return math.nan if (value := row.get(name)) is None else float(value)

    stated = Quality(int(number("quality"))) if number("quality") in _KNOWN_QUALITIES else Quality.PLAIN
    quality = QUALITIES[row["solution"]] if "solution" in row else stated
    satellites, hdop = number("satellites") - (row.get("rejected_satellites") or 0), number("hdop")
    if not number("satellites") > 0:
        satellites = number("fix_satellites")
    if quality == Quality.DEAD_RECKONED:
        satellites, hdop = 0, math.nan

    sigma = number("radius95") / RADIUS95 if "radius95" in row else number("sigma")
    errors = sigma, sigma, math.nan, 0.0
    east, north = number("sigma_east"), number("sigma_north")
    if quality in CARRIER_PHASE and east > 0 and north > 0:
        scale = sigma * math.sqrt(2) / math.hypot(east, north)
        errors = scale * east, scale * north, scale * number("sigma_up"), number("correlation")

    speed = number("speed")
    course = number("course") if "course" in row else number("heading") + 180 * (speed < 0)
    age = number("age") if quality in (Quality.DIFFERENTIAL, *CARRIER_PHASE) else math.nan
    place = row["time"], row["lat"], row["lon"], number("height")
    return Solution(*place, quality, satellites, hdop, abs(speed), course, *errors, age)


def solutions(track: pd.DataFrame) -> Iterator[Solution]:
    names = list(track.columns)
    for values in track.itertuples(index=False, name=None):
        yield solution_of({name: None if value is pd.NA else value for name, value in zip(names, values, strict=True)})
