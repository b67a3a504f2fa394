"""`navfilter replay`: filter a logged drive."""

from pathlib import Path
from typing import Annotated

import typer

from navfilter.cli.console import announce_compilation, progress, warn
from navfilter.cli.flag_groups import with_flag_groups
from navfilter.cli.run_options import GpsLog, Method, ReadFlags, RunFlags, SensorFlags
from navfilter.files import refuse_overwrite


@with_flag_groups
def replay(
    *,
    gps_log: GpsLog,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE")],
    sensors: SensorFlags,
    method: Method = None,
    run: RunFlags,
    reading: ReadFlags,
) -> None:
    """Filter a logged drive and write its track."""
    from navfilter.logs import check_track_path, write_track
    from navfilter.replaying import replay_drive

    settings = run.settings(method=method)
    check_track_path(output)
    refuse_overwrite([output], [*sensors.files(gps_log), run.config])
    drive = sensors.read(gps_log, reading.options())
    announce_compilation()
    with progress("Filtering") as report:
        result = replay_drive(drive, settings, report)
    for line in result.warnings:
        warn(line)
    write_track(result.track, output)
