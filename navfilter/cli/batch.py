"""`navfilter batch`: filter every drive under a folder, or every vehicle of a table."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from navfilter.cli.console import progress, say, warn
from navfilter.cli.flag_groups import output_flag, with_flag_groups
from navfilter.cli.fleet_options import WorkerFlags, exit_on_failures
from navfilter.cli.run_options import Base, BasePosition, Method, Nav, ReadFlags, RunFlags
from navfilter.core.config import Config
from navfilter.core.errors import InputError
from navfilter.core.files import refuse_overwrite

if TYPE_CHECKING:
    import pandas as pd

    from navfilter.fleet.batch import Batch
    from navfilter.fleet.drive_task import Station
    from navfilter.io import ReadOptions


@with_flag_groups
def batch(
    *,
    folder: Annotated[
        Path,
        typer.Argument(metavar="FOLDER|TABLE", help="Logs and drive folders at any depth, or one table of vehicles."),
    ],
    output: Annotated[Path, output_flag("DIR", "Gets DRIVE/track.csv and summary.csv.")],
    nav: Nav = None,
    base: Base = None,
    base_position: BasePosition = None,
    where: WorkerFlags,
    method: Method = None,
    run: RunFlags,
    reading: ReadFlags,
) -> None:
    """Filter every drive under a folder, or every vehicle of a table. A rerun resumes."""
    from navfilter.engine.loading.base_station import parse_position
    from navfilter.fleet.discovery import SUMMARY_NAME
    from navfilter.fleet.drive_task import Station

    config, options = run.settings(method=method), reading.options()
    if parse_position(base_position) is not None and base is None:
        raise InputError("--base-position: needs --base")
    station = None if base is None else Station(base.absolute(), base_position)
    refuse_overwrite([output / SUMMARY_NAME], [run.config])
    with where.start() as workers:
        is_table = os.path.exists(folder) and not folder.is_dir()  # noqa: PTH110, as Path.exists may raise
        work = (_plan_table if is_table else _plan_folder)(folder, output, config, options, nav or [], station)
        for name in work.orphans():
            warn(f"{output / name}: is left from an earlier run; {folder} has no drive of that name now")
        with progress(f"Filtering with {config.method}") as report:
            work.run(workers, report)
    _conclude(work.summary(), work.reused, output / SUMMARY_NAME)


def _plan_folder(
    folder: Path, output: Path, config: Config, options: "ReadOptions", nav: list[Path], base: "Station | None"
) -> "Batch":
    from navfilter.fleet.batch import Batch
    from navfilter.fleet.discovery import find_drives

    drives, warnings = find_drives(folder, output, options, nav, base.path if base else None)
    for line in warnings:
        warn(line)
    if not drives:
        raise InputError(f"{folder}: holds no log, and no folder with a gps.* file")
    with progress("Checking the inputs"):
        return Batch(folder, drives, output, config, options, nav, base)


def _plan_table(
    path: Path, output: Path, config: Config, options: "ReadOptions", nav: list[Path], base: "Station | None"
) -> "Batch":
    from navfilter.fleet.table_batch import FleetTable, TableBatch

    if options.vehicle is not None:
        raise InputError("--vehicle: batch filters every vehicle of a table; use navfilter replay for one")
    with progress("Reading"):
        table = FleetTable(path, options)
    unused = [flag for flag, given in (("--nav", nav), ("--base", base)) if given]
    for line in [*table.warnings, *(f"{flag} is not used: {path} has no raw GNSS observations" for flag in unused)]:
        warn(line)
    with progress("Checking the inputs"):
        return TableBatch(table, output, config, options)


def _conclude(summary: "pd.DataFrame", reused: int, path: Path) -> None:
    from navfilter.io.log import counted

    failed, scored = summary[summary["status"] == "failed"], summary.dropna(subset="rmse")
    noun = "vehicle" if "vehicle" in summary else "drive"
    if warned := int((summary["warnings"] != "").sum()):
        warn(f"{counted(warned, f'{noun} with warnings')}; see that column of {path}")
    filtered = len(summary) - reused - len(failed)
    print(f"{counted(len(summary), noun)}: {filtered:,} filtered, {reused:,} up to date, {len(failed):,} failed")
    if len(scored):
        rmse, raw = scored["rmse"].median(), scored["raw_rmse"].median()
        print(f"Median RMSE of {counted(len(scored), 'drive with truth')}: {rmse:.1f} m (raw fixes: {raw:.1f} m)")
    say(f"Wrote {path}", sys.stdout)
    causes = zip(failed["drive"], failed["error"], strict=True)
    exit_on_failures(
        [cause if noun == "drive" and cause.startswith(name) else f"{name}: {cause}" for name, cause in causes]
    )
