"""Turns a log's raw observations into tables, and says which satellites were left out and why."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import compress, groupby

import numpy as np
import pandas as pd

from navfilter.core.dates import BEIDOU_LAG, GPS_EPOCH, UNIX_RANGE, gps_to_utc, iso_text, leap_seconds
from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Floats, Records
from navfilter.core.numerics.records import joined
from navfilter.engine.loading.base_station import check_pairing, check_position
from navfilter.estimation.models.tuning import default_tuning
from navfilter.gnss.corrections import LeftOut, correct
from navfilter.gnss.ephemerides import Ephemerides
from navfilter.gnss.glonass_slots import CHANNEL_ZERO, name_slots
from navfilter.gnss.records import GLONASS, SYSTEM_NAMES, SYSTEMS, Navigation
from navfilter.gnss.rtk.base import Base
from navfilter.gnss.selection import Selector
from navfilter.gnss.time_offset import time_offset
from navfilter.io.log import DAMAGED, Log, counted

TOO_FEW = "no epoch has enough sound pseudoranges for a position (three, and one more for each constellation)"
UNKNOWN_DELAY = "range with only a second signal of unknown delay"


class UnusableRawError(InputError):
    """The observations give no position. The log's fixes, if it has any, still may."""


def too_few(selector: Selector) -> str:
    return TOO_FEW + (selector.flags and f" with {selector.flags}")


def corrected_tables(
    log: Log, logs: Sequence[Log], selector: Selector, base_log: Log | None = None
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, Records]:
    """The log's pseudoranges, single-point fixes, unused signals and differences, with the ephemerides of `logs`."""
    start, end = _span_of_dated_rows(log)
    sources = [source.navigation for source in logs]
    ephemerides = Ephemerides(sorted(sources, key=lambda source: _distance(source, (start + end) / 2)))
    given = [source.name for source in logs if source.role == "nav"]
    needed = f"give a broadcast navigation file for {_dates(start, end, days_only=True)} with --nav"
    if not len(ephemerides.toe):
        lack = f"no usable ephemeris in {' or '.join(given)}" if given else "no ephemerides"
        raise UnusableRawError(f"{log.name}: has raw GNSS observations, but {lack}; {needed}")

    for block in log.observations:
        name_slots(block, ephemerides)
    _mend_time_system(log, ephemerides, start)
    base = None if base_log is None else _base(base_log, ephemerides, log.name, start, end)
    columns, fixes, left_out, unused, differences = correct(log.observations, ephemerides, selector, base)
    if fault := selector.fault():
        raise log.error(fault)
    if fixes.empty:
        cause = "; ".join(filter(None, [too_few(selector), satellites_left_out(left_out)]))
        if left_out.bare_epochs == left_out.epochs and not _overlap(ephemerides.toe, start, end):
            origin = f"the ephemerides in {' and '.join(given)}" if given else "its ephemerides"
            held = _dates(*np.quantile(ephemerides.toe, [0.05, 0.95], method="nearest"))  # files hold a few strays
            cause = f"was recorded {_dates(start, end)}, but {origin} are for {held}"
        raise UnusableRawError(f"{log.name}: {cause}" + f"; {needed}" * bool(left_out.no_ephemeris))

    log.account_for_raw()
    if note := satellites_left_out(left_out):
        if left_out.bare_epochs:
            note += f"; {counted(left_out.bare_epochs, 'epoch')} of {left_out.epochs:,} had no ephemeris at all"
        log.notes.append(note)
    log.skipped[UNKNOWN_DELAY] += left_out.unknown_delays
    log.skipped["early epoch with no position yet"] += left_out.early_epochs
    log.skipped["repeated observation"] += left_out.repeats
    fixes["time"] = unix_time(fixes["time"].to_numpy())
    system = pd.Categorical.from_codes(unused["system"], list(SYSTEMS))
    others = pd.DataFrame(unused | {"time": unix_time(unused["time"]), "system": system}, copy=False)
    ranges, fixes = _in_order(range_table(columns), fixes, log)
    if base_log is not None:
        check_pairing(base_log, log.name, fixes)
        if (np.diff(differences["time"]) < 0).any():
            differences = differences[np.argsort(differences["time"], kind="stable")]
    return ranges, fixes, others, differences


def _base(log: Log, ephemerides: Ephemerides, rover: str, start: float, end: float) -> Base:
    """Its epochs from the time of the rover's."""
    first, last = _span_of_dated_rows(log)
    oldest = start - default_tuning().rtk.oldest_base
    log.observations = [block[(block["time"] >= oldest) & (block["time"] <= end + 1)] for block in log.observations]
    if not any(map(len, log.observations)):
        raise log.error(
            f"the base was recorded {_dates(first, last)}, but {rover} at another time, {_dates(start, end)}"
        )
    log.observations = [epochs := joined(*log.observations)]
    name_slots(epochs, ephemerides)
    _mend_time_system(log, ephemerides, start)
    check_position(log, epochs, ephemerides)
    log.account_for_raw()
    base = Base(np.array(log.station))
    base.add(log.observations.pop())
    return base


def range_table(columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """From the columns that `correct` gives, without those that were not measured."""
    unmeasured = [name for name in ("cn0", "refinement", "rate") if np.isnan(columns[name]).all()]
    unmeasured += ["sat_vx", "sat_vy", "sat_vz"] * ("rate" in unmeasured)
    present = np.bincount(columns["system"], minlength=len(SYSTEMS)) > 0
    codes = (present.cumsum() - 1).astype(np.int8)[columns["system"]]
    system = pd.Categorical.from_codes(codes, dtype=_system_type(tuple(compress(SYSTEMS, present))))
    table = columns | {"time": unix_time(columns["time"]), "system": system}
    return pd.DataFrame({name: values for name, values in table.items() if name not in unmeasured}, copy=False)


@cache
def _system_type(letters: tuple[str, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(list(letters))


def _span_of_dated_rows(log: Log) -> tuple[float, float]:
    """Drop the observations whose time is no date, and return the first and last time of the rest."""
    for place, block in enumerate(log.observations):
        dated = (block["time"] >= 0) & (block["time"] < UNIX_RANGE[1] - GPS_EPOCH)
        if not dated.all():
            log.skipped[DAMAGED] += int((~dated).sum())
            log.observations[place] = block[dated]
    ends = [(block["time"].min(), block["time"].max()) for block in log.observations if len(block)]
    if not ends:
        raise UnusableRawError(f"{log.name}: none of its raw GNSS observations has a date")
    return np.min(ends), np.max(ends)


def _mend_time_system(log: Log, ephemerides: Ephemerides, start: float) -> None:
    leap = int(leap_seconds(np.array(start + GPS_EPOCH)))
    causes = {BEIDOU_LAG: ", as BeiDou time is", leap: ", as UTC is", -leap: ", as if leap seconds were added twice"}
    if offset := time_offset(log.observations, ephemerides, list(causes)):
        for block in log.observations:
            block["time"] += offset
        side = "behind" if offset > 0 else "ahead of"
        log.raw_notes.append(
            f"its ranges show that its epochs are stamped {abs(offset)} s {side} GPS time{causes.get(offset, '')}; "
            "the stamps have been corrected"
        )


def _distance(navigation: Navigation, time: float) -> float:
    """Seconds from the middle of its ephemerides. The nearest source's ionosphere is the one to use."""
    toe = np.concatenate([navigation.kepler["toe"], navigation.glonass["toe"]])
    return float(abs(np.median(toe) - time)) if len(toe) else np.inf


def _overlap(toe: Floats, start: float, end: float) -> bool:
    """Whether the bulk of the ephemerides is for these times, so that it is satellites which they lack."""
    return bool(((toe > start - 1800) & (toe < end + 1800)).mean() > 0.02)


def unix_time(gps_seconds: Floats) -> Floats:
    return gps_to_utc(gps_seconds + GPS_EPOCH)


def _dates(start: float, end: float, *, days_only: bool = False) -> str:
    """'2021-05-17 02:33 to 02:46', in GPS time."""
    first, last = (iso_text(GPS_EPOCH + round(time))[:16].replace("T", " ") for time in (start, end))
    if days_only:
        return " to ".join(dict.fromkeys([first[:10], last[:10]]))
    return first if first == last else f"{first} to {last.removeprefix(first[:11])}"


def _in_order(ranges: pd.DataFrame, fixes: pd.DataFrame, log: Log) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sort by time. Of epochs that share a stamp, the first wins."""
    time = ranges["time"].to_numpy()
    satellite = ranges["system"].cat.codes.to_numpy(np.int16) * 256 + ranges["sat"].to_numpy(np.int16)
    if not ((time[1:] > time[:-1]) | (time[1:] == time[:-1]) & (satellite[1:] > satellite[:-1])).all():
        if (time[1:] < time[:-1]).any():
            log.notes.append("its rows were not in time order and have been sorted")
        keys = ["time", "system", "sat"]
        ranges = ranges.drop_duplicates(keys).sort_values(keys, ignore_index=True)
        log.skipped["repeated observation"] += len(time) - len(ranges)
    return ranges, fixes.drop_duplicates("time").sort_values("time", ignore_index=True)


def satellites_left_out(left_out: LeftOut) -> str:
    parts = [
        f"{counted(len(satellites), what)} {why} ({_named(satellites)})"
        for satellites, what, why in (
            (left_out.no_ephemeris, "satellite", "without an ephemeris"),
            (left_out.unhealthy, "satellite", "marked unhealthy"),
            (left_out.unhealthy_signal, "second signal", "marked unhealthy"),
        )
        if satellites
    ]
    return "left out " + " and ".join(parts) if parts else ""


def _named(satellites: Iterable[int]) -> str:
    """'GPS G05; Galileo E11, E12', from their `satellite_number`."""
    return "; ".join(
        f"{SYSTEM_NAMES[system]} {', '.join(_name(system, number % 256) for number in numbers)}"
        for system, numbers in groupby(sorted(satellites), lambda number: number // 256)
    )


def _name(system: int, sat: int) -> str:
    is_channel = system == GLONASS and abs(sat - CHANNEL_ZERO) <= 7
    return f"channel {sat - CHANNEL_ZERO}" if is_channel else f"{SYSTEMS[system]}{sat:02}"
