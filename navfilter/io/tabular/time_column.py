"""A table's time: a number in some unit, a stamp, a time of day, a date and a time, or a GPS week and second."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from navfilter.core import dates
from navfilter.core.numerics.arrays import Floats
from navfilter.io.log import Log
from navfilter.io.tabular import date_text
from navfilter.io.tabular.column_names import TIME, Column, meanings, squash
from navfilter.io.tabular.dataframes import FrameTable
from navfilter.io.tabular.delimited import CellReader, DelimitedFile
from navfilter.io.tabular.json_lines import JsonLines
from navfilter.io.tabular.numerals import to_number
from navfilter.io.tabular.vehicles import ReadRows

Table = DelimitedFile | FrameTable | JsonLines | ReadRows

_EXCEL_DAY_OF_UNIX_EPOCH = 25569
_LONGEST_OWN_CLOCK = 1e10  # s; a larger number that is no Unix time has some other unit
ZONE_STEP = 900  # s; all time zones are multiples
MOST_APART = 60  # s; clocks that differ by more are not the same time of day


@dataclass
class TimePlan:
    readers: dict[int, CellReader | None]
    seconds: Callable[[dict[int, Floats]], Floats]  # from the columns that were read; a stream calls it for each block


def plan_time(table: Table, found: dict[str, Column], log: Log) -> TimePlan | None:
    """How to get seconds from the table, judged by its first rows; None if it has no time."""
    if "week" in found and "tow" in found and "time" not in found:
        week, second = found["week"].index, found["tow"]
        scale = TIME.get(squash(second.unit), 1)
        return TimePlan(
            {week: None, second.index: None},
            lambda read: dates.gps_to_utc(dates.GPS_EPOCH + read[week] * dates.WEEK + read[second.index] * scale),
        )
    if not any(rule.field == "time" for rule in log.options.column_rules()) and (plan := _plan_ros(table, log)):
        return plan
    time = found.get("time") or found.get("date") or found.get("tow")
    if time is None:
        return None
    date = found.get("date") if "time" in found else None
    sample = table.sample(time.index)
    if _mostly(date_text.CLOCK.fullmatch, sample):
        return _plan_clock(table, time, date_text.clock_seconds, date, log)
    if squash(time.unit) == "hhmmss":
        return _plan_clock(table, time, _packed_clock, date, log)
    if _mostly(lambda cell: date_text.DATE.match(cell) or re.match(r"\d{8}T\d", cell), sample) and not _numeric(sample):
        reader = partial(date_text.stamp_seconds, order=_date_order(sample, time, log))
        return TimePlan({time.index: reader}, lambda read: _in_utc(read[time.index], sample, time, log))
    if date and not time.unit and not _epoch_unit(_typical(table, time)) and _numeric(table.sample(date.index)):
        epoch = _epoch_column(table, time, date, log)
        return TimePlan(
            {epoch.index: None, time.index: None},
            lambda read: without_queueing(_scaled(read[epoch.index], epoch, log), read[time.index], time.header, log),
        )
    return _plan_number(time, log)


def _plan_ros(table: Table, log: Log) -> TimePlan | None:
    """An exported ROS topic. Its `time` is when a message was recorded, and the header's stamp when it was measured."""
    places = {squash(header): index for index, header in enumerate(table.headers)}
    is_rostopic = any(header.startswith("field.header.") for header in table.headers)  # which counts nanoseconds
    parts = {}
    if is_rostopic and "fieldheaderstamp" in places:
        parts = {places["fieldheaderstamp"]: 1e9}
    for whole, fraction in (("headerstampsecs", "headerstampnsecs"), ("headerstampsec", "headerstampnanosec")):
        if whole in places and fraction in places:
            parts = {places[whole]: 1.0, places[fraction]: 1e9}
    if parts and "time" in places and not any(to_number(cell) for index in parts for cell in table.sample(index)):
        log.notes.append("its messages lack stamps, so their time of recording is used")
        parts = {}
    if not parts and is_rostopic and "time" in places:
        parts = {places["time"]: 1e9}
    if not parts:
        return None
    return TimePlan(
        dict.fromkeys(parts), lambda read: np.sum([read[index] / per for index, per in parts.items()], axis=0).round(6)
    )


def _plan_number(time: Column, log: Log) -> TimePlan:
    def seconds(read: dict[int, Floats]) -> Floats:
        nonlocal time
        numbers = read[time.index]
        if not squash(time.unit) and np.isfinite(numbers).any():
            time = replace(time, unit=_unstated_unit(numbers, time, log))
        return _scaled(numbers, time, log)

    return TimePlan({time.index: None}, seconds)


def _plan_time_of_day(time: Column, reader: CellReader) -> TimePlan:
    latest = math.nan

    def seconds(read: dict[int, Floats]) -> Floats:
        nonlocal latest
        counted = dates.unwrap_days(np.append(latest % dates.DAY, read[time.index]))
        if not math.isnan(latest):
            counted += round(latest - counted[0])
        latest = np.append(math.nan, counted[np.isfinite(counted)])[-1]
        return counted[1:].round(6)

    return TimePlan({time.index: reader}, seconds)


def _mostly(test: Callable[[str], object], sample: list[str]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in sample) >= len(sample) > 0


def _numeric(sample: list[str]) -> bool:
    return _mostly(lambda cell: math.isfinite(to_number(cell, ",")) or math.isfinite(to_number(cell)), sample)


def _typical(table: Table, column: Column) -> float:
    decimal = table.decimal(column.index)
    numbers = sorted(filter(math.isfinite, (to_number(cell, decimal) for cell in table.sample(column.index))))
    return numbers[len(numbers) // 2] if numbers else 0.0


def _epoch_unit(number: float) -> str | None:
    """The one unit in which a number is a Unix time of the GPS era."""
    return next((unit for unit in ("s", "ms", "us", "ns") if dates.is_dated(number * TIME[unit])), None)


def _epoch_column(table: Table, time: Column, date: Column, log: Log) -> Column:
    """Beside a date in bare digits, a time in bare digits is probably hhmmss. Look for a plainer one."""
    for index, header in enumerate(table.headers):
        if "time" in meanings(header) and _epoch_unit(_typical(table, column := Column(index, header))):
            log.notes.append(f"time is read from '{header}'; --columns time=COLUMN chooses another")
            return column
    raise log.error(
        f"'{date.header}' and '{time.header}' are bare digits, which can be read in several ways; "
        f"say how, as in --columns 'time={time.header}:hhmmss' or 'time={time.header}:s'"
    )


def _packed_clock(cell: str) -> float:
    whole, point, fraction = cell.strip().replace(",", ".").partition(".")
    digits = whole.zfill(6)
    return date_text.clock_seconds(whole and f"{digits[:2]}:{digits[2:4]}:{digits[4:]}{point}{fraction}")


def _spaced_date(cell: str) -> str:
    """310124 as 31/01/24."""
    return "/".join(re.findall("..", cell.zfill(6))) if cell.isdigit() and len(cell) in (5, 6) else cell


def _plan_clock(table: Table, time: Column, reader: CellReader, date: Column | None, log: Log) -> TimePlan:
    if date is None:
        log.counts_from_midnight = True
        return _plan_time_of_day(time, reader)
    order = _date_order(list(map(_spaced_date, table.sample(date.index))), date, log)
    return TimePlan(
        {time.index: reader, date.index: lru_cache(lambda cell: date_text.stamp_seconds(_spaced_date(cell), order))},
        lambda read: _in_utc(read[date.index] + read[time.index], table.sample(time.index), time, log),
    )


def _date_order(sample: list[str], column: Column, log: Log) -> str:
    dates = [date for cell in sample if not date_text.evident_order(cell) and (date := date_text.DATE.match(cell))]
    if log.options.date_order or 2 * len(dates) <= len(sample):
        return log.options.date_order or "ymd"
    if len(dates[0][4]) == 4:
        day_first = dates[0][2] == "." or any(int(date[1]) > 12 for date in dates)
        if day_first != any(int(date[3]) > 12 for date in dates):
            return "dmy" if day_first else "mdy"
    raise log.error(
        f"the date '{dates[0][0]}' in column '{column.header}' is ambiguous; add --date-order dmy, mdy or ymd"
    )


def _in_utc(seconds: Floats, sample: list[str], column: Column, log: Log) -> Floats:
    if not _mostly(date_text.has_zone, sample) and not re.search("(?i)utc|gmt", column.header):
        seconds = date_text.local_to_utc(seconds, log)
    return seconds.round(6)


def _scaled(numbers: Floats, column: Column, log: Log) -> Floats:
    unit = squash(column.unit) or _unstated_unit(numbers, column, log)
    if unit not in TIME:
        raise log.error(f"column '{column.header}' has a unit that is not known; state it, as in --columns time=:ms")
    if unit == "excel":
        return date_text.local_to_utc(((numbers - _EXCEL_DAY_OF_UNIX_EPOCH) * dates.DAY).round(3), log)
    return numbers if TIME[unit] == 1 else (numbers * TIME[unit]).round(6)


def _unstated_unit(numbers: Floats, column: Column, log: Log) -> str:
    first = np.unique(numbers[np.isfinite(numbers)][:200])
    typical = float(first[len(first) // 2]) if len(first) else 0.0
    if unit := _epoch_unit(typical):
        return unit
    step = float(np.median(np.diff(first))) if len(first) > 2 else 1.0
    flag = f"--columns '{log.role}.time={column.header}"
    if abs(typical) > _LONGEST_OWN_CLOCK:
        raise log.error(f"the unit of {typical:.0f} in '{column.header}' is unclear; add {flag}:ns' (or :us, :ms, :s)")
    if 30000 < typical < 70000 and step < 9e-4:
        raise log.error(f"'{column.header}' looks like spreadsheet days; add {flag}:excel', or :s for seconds")
    if 1e4 < typical < 24e4 and (first % 100 < 60).all() and np.isclose(np.diff(first), 40 + step, atol=0.5).any():
        log.notes.append(
            f"'{column.header}' is read as seconds but looks like a time of day; if so, add {flag}:hhmmss'"
        )
    if step >= (50 if log.main_table == "gps" else 5):
        log.notes.append(f"'{column.header}' is read as seconds, so rows are {step:g} s apart; if not, add {flag}:ms'")
    return "s"


def without_queueing(arrival: Floats, digits: Floats, header: str, log: Log) -> Floats:
    """The logger's stamps less their changing delay, if `digits` are the same times as hhmmss and any decimals.

    A logger that stamps rows as it reads them runs late whenever they queue. The receiver's own clock shows how late.
    """
    known = np.flatnonzero(np.isfinite(arrival) & np.isfinite(digits) & (digits > 0))
    ticks = known[1:][np.diff(digits[known]) != 0]
    if len(ticks) < 3 or (np.diff(arrival[ticks]) <= 0).any():
        return arrival
    for scale in (1, 100, 1000):
        hours, rest = np.divmod(digits[ticks] / scale, 10000)
        minutes, seconds = np.divmod(rest, 100)
        clock = dates.unwrap_days(3600 * hours + 60 * minutes + seconds)
        delay, intervals = arrival[ticks] - clock, np.diff(clock)
        apart = abs(delay - ZONE_STEP * round(delay[0] / ZONE_STEP)).max()
        if apart < MOST_APART and intervals.min() > 0 and np.ptp(delay) > 2 * np.median(intervals):
            log.notes.append(
                f"the rows are stamped up to {np.ptp(delay):.1f} s late, by the clock in '{header}'; corrected"
            )
            return (arrival - np.interp(arrival, arrival[ticks], delay - delay.min())).round(6)
    return arrival
