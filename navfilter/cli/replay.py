"""`navfilter replay`: filter a logged drive."""

from pathlib import Path
from typing import Annotated

import typer

from navfilter.cli.flag_groups import flag, with_flag_groups
from navfilter.cli.presenting import ShowFlags
from navfilter.cli.run_options import (
    GpsLog,
    Method,
    ProtectedFixes,
    Protection,
    ReadFlags,
    RunFlags,
    SensorFlags,
    Truth,
)
from navfilter.core.errors import InputError
from navfilter.core.files import refuse_overwrite


@with_flag_groups
def replay(
    *,
    gps_log: GpsLog,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The track: .csv, .gpx, .geojson, .kml or .tum.")
    ],
    sensors: SensorFlags,
    truth: Truth = None,
    method: Method = None,
    run: RunFlags,
    protection: Protection = None,
    protected_fixes: ProtectedFixes = None,
    satellites: Annotated[Path | None, flag("--satellites", "FILE.csv", "Write each signal's verdict.")] = None,
    show: ShowFlags,
    reading: ReadFlags,
) -> None:
    """Filter a logged drive and write its track."""
    from navfilter.cli.running import run_methods, save_track
    from navfilter.io import check_track_path, write_table

    config, options = (
        run.settings(method=method, protection=protection, protected_fixes=protected_fixes),
        reading.options(),
    )
    check_track_path(output)
    if satellites and satellites.suffix.lower() != ".csv":
        raise InputError(f"{satellites}: the extension must be .csv")
    tables = [output, satellites] if satellites else [output]
    refuse_overwrite([*tables, *show.files()], sensors.files(gps_log, truth, run.config))

    outcome = run_methods(gps_log, sensors, truth, options, [config], "--satellites" if satellites else "")
    save_track(outcome.results[0], output, options)
    if satellites:
        write_table(outcome.results[0].satellites, satellites)
    show.show(outcome, tables)
