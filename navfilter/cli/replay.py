from pathlib import Path
from typing import Annotated

import typer

from navfilter.cli import run_options as run
from navfilter.cli.console import announce_compilation, progress, warn


def replay(
    gps_log: Annotated[Path, typer.Argument(metavar="GPS_LOG")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE")],
    odometry: run.Odometry = None,
    imu: run.Imu = None,
    pseudoranges: run.Pseudoranges = None,
    method: run.Method = None,
    solver: run.Solver = None,
    window: run.Window = None,
    smooth: run.Smooth = None,
    gps_delay: run.GpsDelay = None,
    lever_arm: run.LeverArm = None,
    breakdown: run.Breakdown = None,
    config: run.ConfigFile = None,
) -> None:
    """Filter a logged drive and write its track."""
    from navfilter.config import make_config
    from navfilter.files import refuse_overwrite
    from navfilter.logs import check_track_path, read_drive, write_track
    from navfilter.replaying import replay_drive

    settings = make_config(
        config,
        method=method,
        solver=solver,
        window=window,
        smooth=smooth,
        gps_delay=gps_delay,
        lever_arm=run.lever_arm_of(lever_arm),
        breakdown=breakdown,
    )
    check_track_path(output)
    refuse_overwrite([output], [gps_log, odometry, imu, pseudoranges, config])
    drive = read_drive(gps_log, odometry, imu, pseudoranges)
    announce_compilation()
    with progress("Filtering") as report:
        result = replay_drive(drive, settings, report)
    for line in result.warnings:
        warn(line)
    write_track(result.track, output)
