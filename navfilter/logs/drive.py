"""Read the inputs of one drive, and check that they belong together."""

import pandas as pd

from navfilter.errors import InputError
from navfilter.logs.clocks import DAY, GPS_EPOCH, UNIX_RANGE, iso_text
from navfilter.logs.log import Log
from navfilter.logs.options import ReadOptions
from navfilter.logs.registry import LogInput, read_log
from navfilter.logs.tidy import tidy
from navfilter.tables import Drive

_DEFAULTS = ReadOptions()
_CONTENT = {"gps": "timed fix", "odometry": "odometry", "imu": "IMU data", "pseudoranges": "pseudoranges"}


def read_drive(
    gps: LogInput,
    odometry: LogInput | None = None,
    imu: LogInput | None = None,
    pseudoranges: LogInput | None = None,
    options: ReadOptions = _DEFAULTS,
) -> Drive:
    """Read files, export folders or DataFrames. Motion data in the GPS log is used unless given separately."""
    inputs = {"odometry": odometry, "imu": imu, "pseudoranges": pseudoranges}
    apart = {role: given for role, given in inputs.items() if given is not None}
    logs = [gps_log := read_log(gps, "gps", options, tuple(apart))]
    drive = Drive(_main_table(gps_log), sources={"fixes": gps_log.name})
    for role in inputs:
        if role in apart:
            logs.append(log := read_log(apart[role], role, options, tuple(apart)))
            table = _main_table(log)
        else:
            log, table = gps_log, tidy(gps_log, role)
        if table is None:
            continue
        if mismatch := time_mismatch(table, drive.fixes, gps_log.name):
            if log is not gps_log:
                raise log.error(mismatch)
            log.notes.append(f"its {_CONTENT[role]} is left out: {mismatch}")
        else:
            setattr(drive, role, table)
            drive.sources[role] = log.name
    drive.warnings = [line for log in logs for line in log.warnings()] + _unused_rules(logs, options)
    return drive


def read_truth(truth: LogInput, options: ReadOptions = _DEFAULTS) -> pd.DataFrame:
    """A reference trajectory in any format that holds fixes. `attrs["warnings"]` says what was skipped or assumed."""
    log = read_log(truth, "truth", options)
    table = _main_table(log)
    table.attrs["warnings"] = log.warnings()
    return table


def _main_table(log: Log) -> pd.DataFrame:
    table = tidy(log, log.main_table)
    if table is None:
        reasons = [f"has no {_CONTENT[log.main_table]}", log.holds and f"it holds {log.holds}", log.skip_summary()]
        raise log.error("; ".join(filter(None, reasons)))
    return table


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


def _is_dated(seconds: float) -> bool:
    return UNIX_RANGE[0] <= seconds <= UNIX_RANGE[1]


def _span(start: float, end: float) -> str:
    if _is_dated(start):
        return f"{iso_text(round(start))} to {iso_text(round(end))}"
    return f"{start:.1f} s to {end:.1f} s"


def _likely_cause(start: float, fix_start: float) -> str:
    gap = abs(start - fix_start)
    if _is_dated(start) != _is_dated(fix_start):
        return "one has dates and the other counts from midnight or from its own start, so put both on one clock"
    if not _is_dated(start):
        return "they count from different starts, or in different units (--columns time=:ms states one)"
    if abs(gap - GPS_EPOCH) < DAY:
        return "one counts from 1980 (GPS time) and the other from 1970 (Unix time)"
    if 1500 < gap < 14.1 * 3600 and abs(gap - round(gap / 1800) * 1800) < 300:
        return f"they start {round(gap / 1800) / 2:g} h apart, so one may be in local time (see --timezone)"
    return "they seem to come from different drives"
