"""GPS time, leap seconds and days, in Unix seconds."""

import math
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from navfilter.core.numerics.arrays import Floats, Integers

DAY = 86400
WEEK = 7 * DAY
WEEK_ROLLOVER = 1024 * WEEK  # GPS broadcasts its week in ten bits
GPS_EPOCH = 315964800  # Unix time of 1980-01-06
BEIDOU_LAG = 14  # s, of BeiDou time behind GPS time
UNIX_RANGE = (GPS_EPOCH, 4102444800)  # up to 2100: times that can be taken for dates

_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS = np.array(_LEAP_MONTHS.split(), dtype="datetime64[s]").astype(float)
UNIX_EPOCH = datetime(1970, 1, 1)


def gps_to_utc(seconds: Floats) -> Floats:
    """Unix time from GPS calendar time that was counted as if it were UTC."""
    return seconds - np.searchsorted(_LEAPS + np.arange(1, len(_LEAPS) + 1), seconds, side="right")


def leap_seconds(unix_time: Floats) -> Integers:
    """How far GPS time is ahead of UTC."""
    return np.searchsorted(_LEAPS, unix_time, side="right")


def is_dated(seconds: float) -> bool:
    return UNIX_RANGE[0] <= seconds <= UNIX_RANGE[1]


def nearest_stamp(stamps: Floats, times: Floats) -> Integers:
    """For each time, the index of the nearest of the sorted stamps."""
    return ((stamps[:-1] + stamps[1:]) / 2).searchsorted(times)


def days_passed(step: Any) -> Any:
    """Midnights in a step of the time of day, or in each of an array of them."""
    # A long step forward is a pause, unless it only undoes a midnight that came a few rows early.
    return 1 * (step < -DAY / 2) - 1 * (step > DAY - 3600)


def unwrap_days(seconds: Floats) -> Floats:
    """Let times of day count on past midnight."""
    known = np.isfinite(seconds)
    unwrapped = seconds.copy()
    if known.any():
        steps = np.diff(seconds[known], prepend=seconds[known][0])
        days = np.cumsum(days_passed(steps))
        unwrapped[known] += DAY * (days - days.min())
    return unwrapped


def rollover_note(wrong: float, right: float) -> str:
    return (
        f"its date jumps by 1024 weeks, as at a GPS week rollover; {iso_text(wrong)[:10]} is read as "
        f"{iso_text(wrong + math.copysign(WEEK_ROLLOVER, right - wrong))[:10]}"
    )


def iso_text(seconds: float) -> str:
    return (UNIX_EPOCH + timedelta(seconds=seconds)).isoformat() + "Z"
