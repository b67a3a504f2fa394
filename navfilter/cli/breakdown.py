"""`navfilter breakdown`: how many bad measurements a drive's windows, or any matrix, can survive."""

import json
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from navfilter.cli.console import announce_compilation, progress, say, warn
from navfilter.cli.flag_groups import flag, output_flag, with_flag_groups
from navfilter.cli.run_options import ReadFlags, RunFlags, SensorFlags, Truth
from navfilter.core.errors import InputError
from navfilter.core.files import refuse_overwrite
from navfilter.core.settings_file import prefixed, read_toml

if TYPE_CHECKING:
    import pandas as pd

    from navfilter.estimation.integrity.average_case import Multipath

USUAL_RISK = 0.01
MOST_COLUMNS, MOST_ENTRIES = 500, 2_000_000  # of a matrix


@with_flag_groups
def breakdown(
    *,
    gps_log: Annotated[Path | None, typer.Argument(metavar="[GPS_LOG]", help="A log file or export folder.")] = None,
    matrix: Annotated[Path | None, flag("--matrix", "A.csv", "Examine this matrix in place of a drive.")] = None,
    output: Annotated[Path | None, output_flag("FILE.csv", "Write a line a window, or a matrix row.")] = None,
    as_json: Annotated[bool, flag("--json", "", "Print the summary as JSON.")] = False,
    sensors: SensorFlags,
    truth: Truth = None,
    method: Annotated[str | None, flag("--method", "msod|lss|adaptive|ekf|ekf-gated", "Default: msod.")] = None,
    run: RunFlags,
    protection: Annotated[
        bool | None, flag("--protection/--no-protection", "", "Bound each window's position error. Default: on.")
    ] = None,
    protected_fixes: Annotated[
        int | None, flag("--protected-fixes", "K", "Bad fixes a window that the bound allows for. Default: 2.")
    ] = None,
    gps_sigma: Annotated[float | None, flag("--gps-sigma", "M", "Noise of a good fix. Default: estimated.")] = None,
    multipath: Annotated[
        str | None, flag("--multipath", "ENTER,LEAVE", "Chances a fix that multipath starts and ends. Default: fitted.")
    ] = None,
    risk: Annotated[
        float | None, flag("--risk", "P", "Share of windows that may be past their tolerance. Default: 0.01.")
    ] = None,
    reading: ReadFlags,
) -> None:
    """Report how many bad fixes a drive's windows can survive, or the breakdown point of a matrix."""
    refuse_overwrite([output], sensors.files(gps_log, matrix, truth, run.config))
    if output and output.suffix.lower() not in (".csv", ""):
        raise InputError(f"{output}: the extension must be .csv")
    settings = {"method": method, "protection": protection, "protected_fixes": protected_fixes, "gps_sigma": gps_sigma}
    if matrix and not gps_log:
        others = {"truth": truth, "multipath": multipath, "risk": risk}
        for name, value in (asdict(sensors) | asdict(run) | asdict(reading) | settings | others).items():
            if value is not None:
                raise InputError(f"--{name.replace('_', '-')}: is for a drive, and does not go with --matrix")
        _examine_matrix(matrix, output, as_json)
        return
    if matrix or not gps_log:
        raise InputError("give either a GPS_LOG or --matrix A.csv")
    if run.breakdown is False:
        raise InputError("--no-breakdown: would leave this command nothing to report")
    if risk is not None and not 0 < risk < 1:
        raise InputError(f"--risk {risk:g}: must be between 0 and 1, as in 0.01")

    from navfilter.cli.running import run_methods
    from navfilter.report.breakdown import drive_text, summarise_drive, window_table

    in_file = read_toml(run.config) if run.config else {}
    if protection is None and protected_fixes is not None:
        settings["protection"] = True
    for name, default in (("method", "msod"), ("protection", True)):
        if settings[name] is None and name not in in_file:
            settings[name] = default
    config, chain = run.settings(breakdown=True, **settings), _multipath(multipath)
    outcome = run_methods(gps_log, sensors, truth, reading.options(), [config])
    summary = summarise_drive(outcome, chain, risk or USUAL_RISK)
    for line in outcome.warnings:
        warn(line)
    _show(summary, drive_text(summary), window_table(outcome.results[0].track), output, as_json)


def _examine_matrix(path: Path, output: Path | None, as_json: bool) -> None:
    from navfilter import robust
    from navfilter.io import read_matrix
    from navfilter.report.breakdown import matrix_text, row_table, summarise_matrix

    A = read_matrix(path)
    if A.shape[1] > MOST_COLUMNS or A.size > MOST_ENTRIES:
        limits = f"{MOST_COLUMNS} columns and {MOST_ENTRIES:,} entries"
        raise InputError(f"{path}: is {len(A):,} x {A.shape[1]:,}; the limits are {limits}")
    announce_compilation()
    with progress("Searching"), prefixed(f"{path}: "):
        found = robust.breakdown(A)
        summary = summarise_matrix(A, found)
    _show(summary, matrix_text(summary), row_table(A, found), output, as_json)


def _show(
    summary: dict[str, Any], text: Iterable[str], table: "pd.DataFrame", output: Path | None, as_json: bool
) -> None:
    from navfilter.io import write_table

    if output:
        write_table(table, output)
    stream = sys.stderr if output and not output.suffix else sys.stdout  # the table may be going to standard output
    if as_json:
        print(json.dumps(summary, indent=2, allow_nan=False), file=stream)
        return
    for line in text:
        say(line, stream)
    if output:
        say(f"Wrote {output}", stream)


def _multipath(text: str | None) -> "Multipath | None":
    from navfilter.estimation.integrity.average_case import Multipath

    if text is None:
        return None
    with suppress(ValueError):
        enter, leave = map(float, text.split(","))
        if 0 <= enter <= 1 and 0 < leave <= 1:
            return Multipath(enter, leave)
    raise InputError(f"--multipath {text}: write ENTER,LEAVE as chances up to 1, with LEAVE above 0, as in 0.06,0.5")
