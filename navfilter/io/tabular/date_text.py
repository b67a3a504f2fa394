"""Reads dates and times of day, as people and programs write them, into Unix seconds."""

import math
import re
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from navfilter.core.dates import UNIX_EPOCH, UNIX_RANGE
from navfilter.core.numerics.arrays import Floats
from navfilter.io.log import Log
from navfilter.io.tabular.numerals import BLANKS

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONE = r"(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)"
CLOCK = re.compile(rf"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([AP])\.?M\.?)?\s*{_ZONE}?", re.I)
DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})([-./ ]) ?(\d\d?|[a-z]{3,9})[-./, ] ?(\d{4}|\d\d?)(?![\d:])", re.I)


def has_zone(text: str) -> bool:
    return bool(re.search(rf"(:\d\d|T\d{{6}})([.,]\d+)?\s*([AP]M)?\s*{_ZONE}$", text.strip(), re.I))


def clock_seconds(text: str) -> float:
    """Seconds since midnight. NaN for a blank and infinity for other text, as for numbers."""
    match = CLOCK.fullmatch(text := text.strip())
    if not match:
        return math.nan if text.lower() in BLANKS else math.inf
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if hour > 24 or minute > 59 or second >= 61:
        return math.inf
    if match[4]:
        hour = hour % 12 + 12 * (match[4].upper() == "P")
    offset = (match[5] or "").upper().lstrip("ZUTCGM").replace(":", "").ljust(5, "0")
    ahead = (int(offset[1:3]) * 3600 + int(offset[3:]) * 60) * (-1 if offset[0] == "-" else 1)
    return hour * 3600 + minute * 60 + second - ahead


def stamp_seconds(text: str, order: str = "ymd") -> float:
    """Unix time of a date, with or without a time of day. A stamp that names no zone counts as UTC."""
    try:
        moment = datetime.fromisoformat(text := text.strip())
        return moment.timestamp() if moment.tzinfo else (moment - UNIX_EPOCH).total_seconds()
    except ValueError:
        match = DATE.match(text)
    if not match:
        return math.nan if text.lower() in BLANKS else math.inf
    parts = dict(zip(evident_order(text) or order, match.group(1, 3, 4), strict=True))
    try:
        month = _MONTHS.index(parts["m"][:3].lower()) + 1 if parts["m"].isalpha() else int(parts["m"])
        year = int(parts["y"]) if len(parts["y"]) > 2 else full_year(int(parts["y"]))
        midnight = datetime(year, month, int(parts["d"]), tzinfo=UTC).timestamp()
    except ValueError:
        return math.inf
    return midnight + clock_seconds(text[match.end() :].lstrip("T_, ") or "0:00")


def full_year(two_digits: int) -> int:
    return two_digits + (1900 if two_digits >= 80 else 2000)


def evident_order(text: str) -> str | None:
    """The order of a date's parts, where its spelling allows only one."""
    match = DATE.match(text)
    if not match or (match[1].isdigit() and len(match[1]) == 4):
        return "ymd"
    if match[1].isalpha():
        return "mdy"
    return "dmy" if match[3].isalpha() else None


def local_to_utc(seconds: Floats, log: Log) -> Floats:
    """Apply `--timezone` to stamps that name no zone, or say that UTC is assumed."""
    zone = log.options.zone()
    if zone is None:
        log.notes.append("its dates name no time zone, so UTC is assumed; --timezone sets another")
        return seconds
    known = np.abs(seconds) < UNIX_RANGE[1]
    wall = pd.to_datetime(np.floor(seconds[known]).astype(np.int64), unit="s")
    try:
        offsets = wall - wall.tz_localize(zone, ambiguous="infer").tz_convert(None)
    except Exception as error:  # the class depends on the version of pandas
        raise log.error(
            f"has times that the clock change in {zone} repeats or skips; give --timezone as an offset like +02:00"
        ) from error
    shifted = seconds.copy()
    shifted[known] -= offsets.total_seconds().to_numpy()
    return shifted
