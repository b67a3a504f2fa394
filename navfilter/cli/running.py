"""Reads a drive and its truth, and runs methods over it, for `demo`, `replay` and `compare`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from navfilter.cli.console import announce_compilation, progress
from navfilter.cli.run_options import SensorFlags
from navfilter.core.config import Config
from navfilter.core.errors import InputError
from navfilter.core.tables import Drive
from navfilter.engine.fix_details import with_fix_details
from navfilter.engine.replay import Run, replay_drive
from navfilter.io import ReadOptions, write_track
from navfilter.io.writers.track import SOLUTION_FORMATS, with_plane
from navfilter.report.metrics import read_reference
from navfilter.report.outcome import Outcome, trip_starts

WARM_UP_FIXES = 30


def run_methods(
    gps_log: Path,
    sensors: SensorFlags,
    truth: Path | None,
    options: ReadOptions,
    configs: Sequence[Config],
    needs_ranges: str = "",
) -> Outcome:
    """`needs_ranges` is a flag that was given, and that a drive without pseudoranges cannot honour."""
    with progress("Reading"):
        drive = sensors.read(gps_log, options)
        if needs_ranges and drive.pseudoranges is None:
            raise InputError(f"{needs_ranges}: needs --pseudoranges, or a log with raw GNSS and its ephemerides")
        reference = None if truth is None else read_reference(truth, drive.fixes, configs[0].gps_delay, options)
    announce_compilation()
    results = []
    for config in configs:
        with progress(f"Filtering with {config.method}") as report:
            if len(configs) > 1:  # so that no method's time includes loading code
                replay_drive(_opening(drive), config)
            results.append(replay_drive(drive, config, report))
    inputs = {"gps" if role == "fixes" else role: name for role, name in drive.sources.items()}
    return Outcome(results, reference, inputs | ({"truth": str(truth)} if truth else {}))


def save_track(result: Run, path: Path, options: ReadOptions) -> None:
    track = with_fix_details(result) if path.suffix.lower() in SOLUTION_FORMATS else result.track
    write_track(with_plane(track, options.origin) if options.origin else track, path, trip_starts(result))


def _opening(drive: Drive) -> Drive:
    end = drive.fixes["time"].iloc[:WARM_UP_FIXES].max()
    tables = {name: table for name, table in vars(drive).items() if isinstance(table, pd.DataFrame)}
    return replace(
        drive,
        differences=drive.differences and (drive.differences[0], drive.differences[1][:WARM_UP_FIXES]),
        **{name: table[table["time"] <= max(end, table["time"].min())] for name, table in tables.items()},
    )
