"""Read the inputs of one drive, and check that they belong together."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from navfilter.core.dates import DAY, GPS_EPOCH, is_dated, iso_text
from navfilter.core.errors import InputError
from navfilter.core.tables import Drive
from navfilter.engine.loading.base_station import PositionInput, options_for_rover, parse_position, read_base
from navfilter.engine.loading.raw_gnss import UnusableRawError, corrected_tables, too_few
from navfilter.engine.loading.selected_ranges import RangeSelection
from navfilter.gnss.selection import Selector
from navfilter.gnss.single_point import solve_epochs
from navfilter.io.cleaning.tidy import tidy
from navfilter.io.cleaning.trips import mark_starts
from navfilter.io.log import NEEDS_NAV, Log
from navfilter.io.options import ReadOptions
from navfilter.io.registry import LogInput, read_log

NavInput: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None

_DEFAULTS = ReadOptions()
_CONTENT = {"gps": "timed fix", "odometry": "odometry", "imu": "IMU data", "pseudoranges": "pseudoranges"}


def read_drive(
    gps: LogInput | Log,
    odometry: LogInput | None = None,
    imu: LogInput | None = None,
    pseudoranges: LogInput | None = None,
    options: ReadOptions = _DEFAULTS,
    *,
    nav: NavInput = None,
    gnss: str | None = None,
    base: LogInput | None = None,
    base_position: PositionInput = None,
) -> Drive:
    """Read files, export folders or DataFrames. Motion and raw data in the GPS log are used unless given separately.

    `nav` names navigation files for raw observations. `gnss` overrides the option of that name.
    `base` is a base station's log, and `base_position` overrides the position that it states.
    """
    station = parse_position(base_position)
    if base is None and station is not None:
        raise InputError("--base-position: needs --base")
    options = options if gnss is None else replace(options, gnss=gnss)
    inputs = {"odometry": odometry, "imu": imu, "pseudoranges": pseudoranges}
    apart = {role: given for role, given in inputs.items() if given is not None}
    others = (*apart, "nav") if _paths(nav) or base is not None else tuple(apart)
    read_nav: Callable[[Any], Log] = cache(lambda path: read_log(path, "nav", options))  # only once it is needed
    gps_log = gps if isinstance(gps, Log) else read_log(gps, "gps", options, others, map(read_nav, _paths(nav)))
    logs = {"gps": gps_log}
    if options.vehicle is not None and not gps_log.has_vehicle:
        raise gps_log.error("has no column of vehicles for --vehicle; in a table, --columns vehicle=COLUMN names one")
    if pseudoranges is not None and options.gnss != "fixes":
        logs["pseudoranges"] = read_log(pseudoranges, "pseudoranges", options, tuple(apart))
    range_log, nav_paths = logs.get("pseudoranges", gps_log), _paths(nav)
    is_raw = options.gnss != "fixes" and any(map(len, range_log.observations))
    nav_logs = [read_nav(path) for path in nav_paths if is_raw]
    selector = options.selector()
    if base is None:
        drive = _read_gnss(gps_log, range_log, nav_logs, selector)
    elif not is_raw:
        cause = "--gnss fixes leaves them out" if options.gnss == "fixes" else f"{range_log.name} has none"
        raise InputError(f"--base: needs the rover's raw GNSS observations, and {cause}")
    else:
        logs["base"] = base_log = read_base(base, station, range_log, nav_logs)
        source = gps if pseudoranges is None else pseudoranges
        matched = options_for_rover(range_log, base_log)
        if matched and isinstance(source, str | os.PathLike) and Path(source).is_file():  # a pipe is read only once
            range_log.observations = read_log(source, range_log.role, matched, others, nav_logs).observations
        drive = _read_with_base(gps_log, range_log, nav_logs, selector, base_log)
    range_log.notes += selector.warnings()
    for role in ("odometry", "imu"):
        if role in apart:
            logs[role] = read_log(apart[role], role, options, tuple(apart))
            _attach(drive, role, _main_table(logs[role]), logs[role], is_apart=True)
        else:
            _attach(drive, role, tidy(gps_log, role), gps_log, is_apart=False)
    if nav_paths and not is_raw:  # to say why there is none
        range_log.account_for_raw()
    drive.warnings = [line for log in (*logs.values(), *nav_logs) for line in log.warnings()]
    drive.warnings += _unused_rules(list(logs.values()), options)
    if pseudoranges is not None and options.gnss == "fixes":
        drive.warnings.append("--pseudoranges is not used with --gnss fixes")
    if nav_paths and not is_raw and options.gnss != "fixes":
        drive.warnings.append(f"--nav is not used: {range_log.name} has no raw GNSS observations")
    return drive


def _paths(nav: NavInput) -> list[str | os.PathLike[str]]:
    paths = [] if nav is None else list(nav) if isinstance(nav, Sequence) and not isinstance(nav, str) else [nav]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("nav must be a path or a list of paths")
    return list(dict.fromkeys(paths))


def _read_gnss(gps_log: Log, range_log: Log, nav_logs: list[Log], selector: Selector) -> Drive:
    """The fixes and the pseudoranges, as `--gnss` asks. The two logs are one unless ranges are given apart."""
    kind, is_apart = gps_log.options.gnss, range_log is not gps_log
    fixes = None if kind == "raw" else tidy(gps_log, "gps")
    ranges = solved = unused = None
    if kind != "fixes" and any(map(len, range_log.observations)):
        try:
            ranges, solved, unused, _ = corrected_tables(range_log, [*nav_logs, range_log, gps_log], selector)
        except UnusableRawError as error:
            if fixes is None or is_apart:
                raise
            cause = str(error).removeprefix(f"{gps_log.name}: ") if nav_logs or selector.flags else NEEDS_NAV
            gps_log.notes.append(f"only its fixes are used: {cause}")
    elif kind != "fixes" and (ranges := tidy(range_log, "pseudoranges")) is not None:
        ranges, unused = RangeSelection(selector).split(ranges)
        if ranges.empty:
            raise range_log.error(selector.fault())
    if ranges is None and (is_apart or kind == "raw"):
        raise _lacks(range_log, "pseudoranges" if is_apart else "raw GNSS data for --gnss raw")
    if fixes is not None:
        mark_starts(fixes, gps_log.trip_starts)
        drive = Drive(fixes, sources={"fixes": gps_log.name}, unused_signals=unused)
        _attach(drive, "pseudoranges", ranges, range_log, is_apart=is_apart)
        return drive
    if ranges is None:
        has_raw = kind == "fixes" and (gps_log.observations or gps_log.role == "pseudoranges")
        raise _lacks(gps_log, "fixes of its own for --gnss fixes" if has_raw else _CONTENT[gps_log.main_table])
    if is_apart and kind == "auto":
        gps_log.notes.append(f"has no timed fix, so the track rests on {range_log.name}")
    solved = solve_epochs(ranges) if solved is None else solved
    if solved.empty:
        raise range_log.error(too_few(selector))
    sources = dict.fromkeys(("fixes", "pseudoranges"), range_log.name)
    return Drive(solved, pseudoranges=ranges, fixes_from_ranges=True, sources=sources, unused_signals=unused)


def _read_with_base(gps_log: Log, range_log: Log, nav_logs: list[Log], selector: Selector, base_log: Log) -> Drive:
    """The receiver's own fixes are not in the base's frame, so the track rests on the raw data alone."""
    if gps_log.options.gnss == "auto" and len(gps_log.tables.get("gps", ())):
        gps_log.notes.append("its own fixes are not used with --base")
    logs = [*nav_logs, range_log, gps_log, base_log]
    ranges, fixes, unused, differences = corrected_tables(range_log, logs, selector, base_log)
    sources = dict.fromkeys(("fixes", "pseudoranges"), range_log.name) | {"base": base_log.name}
    drive = Drive(fixes, pseudoranges=ranges, fixes_from_ranges=True, sources=sources, unused_signals=unused)
    drive.differences = np.array(base_log.station), differences
    return drive


def _attach(drive: Drive, role: str, table: pd.DataFrame | None, log: Log, *, is_apart: bool) -> None:
    if table is None:
        return
    if mismatch := time_mismatch(table, drive.fixes, drive.sources["fixes"]):
        if is_apart:
            raise log.error(mismatch)
        log.notes.append(f"its {_CONTENT[role]} is left out: {mismatch}")
    else:
        setattr(drive, role, table)
        drive.sources[role] = log.name


def read_truth(truth: LogInput, options: ReadOptions = _DEFAULTS) -> pd.DataFrame:
    """A reference trajectory in any format that holds fixes. `attrs["warnings"]` says what was skipped or assumed."""
    log = read_log(truth, "truth", options)
    table = _main_table(log)
    table.attrs["warnings"] = log.warnings()
    return table


def _main_table(log: Log) -> pd.DataFrame:
    table = tidy(log, log.main_table)
    if table is None:
        raise _lacks(log, _CONTENT[log.main_table])
    return table


def _lacks(log: Log, content: str) -> InputError:
    raw_notes = dict.fromkeys(log.raw_notes)
    log.account_for_raw()
    reasons = [f"has no {content}", log.holds and f"it holds {log.holds}", *raw_notes, log.skip_summary()]
    return log.error("; ".join(filter(None, reasons)))


def _unused_rules(logs: list[Log], options: ReadOptions) -> list[str]:
    unmatched = [log.unmatched_rules for log in logs if log.unmatched_rules is not None]
    rules = [rule for rule in options.column_rules() if rule.role != "truth"]
    unused = ",".join(rule.text for rule in rules if all(rule in missed for missed in unmatched))
    names = " or ".join(log.name for log in logs)
    if unused and unmatched:
        raise InputError(f"--columns {unused}: matches no column of {names}")
    return [f"--columns is not used: {names} has no named columns"] if unused else []


def time_mismatch(table: pd.DataFrame, fixes: pd.DataFrame, gps_name: str) -> str:
    (start, end), (fix_start, fix_end) = (rows["time"].iloc[[0, -1]] for rows in (table, fixes))
    if start <= fix_end and fix_start <= end:
        return ""
    return (
        f"its times ({_span(start, end)}) do not overlap the fixes in {gps_name} ({_span(fix_start, fix_end)}); "
        + _likely_cause(start, fix_start)
    )


def _span(start: float, end: float) -> str:
    if is_dated(start):
        return f"{iso_text(round(start))} to {iso_text(round(end))}"
    return f"{start:.1f} s to {end:.1f} s"


def _likely_cause(start: float, fix_start: float) -> str:
    gap = abs(start - fix_start)
    if is_dated(start) != is_dated(fix_start):
        return "one has dates and the other counts from midnight or from its own start, so put both on one clock"
    if not is_dated(start):
        return "they count from different starts, or in different units (--columns time=:ms states one)"
    if abs(gap - GPS_EPOCH) < DAY:
        return "one counts from 1980 (GPS time) and the other from 1970 (Unix time)"
    if 1500 < gap < 14.1 * 3600 and abs(gap - round(gap / 1800) * 1800) < 300:
        return f"they start {round(gap / 1800) / 2:g} h apart, so one may be in local time (see --timezone)"
    return "they seem to come from different drives"
