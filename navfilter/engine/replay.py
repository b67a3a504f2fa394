"""Runs a filter over a recorded drive."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from navfilter.core.config import Config
from navfilter.core.numerics.arrays import Floats
from navfilter.core.settings_file import prefixed
from navfilter.core.tables import IMU_COLUMNS, ODOMETRY_COLUMNS, Drive
from navfilter.engine.carrier_fixes import with_carrier_phase, with_details
from navfilter.engine.pipeline import Pipeline, Rows
from navfilter.engine.sensor_warnings import clock_warnings, sensor_warnings
from navfilter.engine.signal_table import with_unused_signals
from navfilter.engine.track_columns import COLUMNS, COUNTS, FIX_LABELS, SATELLITE_COUNTS, SOLUTIONS
from navfilter.estimation.frontend.odometry.check import ClockOffsets
from navfilter.estimation.frontend.range_table import RangeTable
from navfilter.estimation.frontend.timeline import FIX_FIELDS, TICK_SLACK
from navfilter.estimation.integrity.guarantees import refuse_long_search
from navfilter.estimation.models.tuning import Tuning, default_tuning

CHUNK_FIXES, CHUNK_SAMPLES, CHUNK_RANGES = 2_000, 200_000, 50_000  # fed at a time, which bounds the working memory

SENSORS = ("fixes", "odometry", "imu", "pseudoranges")
Progress = Callable[[float], None]


@dataclass(frozen=True, eq=False)
class Run:
    """What one method made of one drive."""

    track: pd.DataFrame
    """A DataFrame with [the track's columns](track.md)."""
    warnings: list[str]
    """What was skipped, assumed or found wrong, a line each. Nothing is printed, so read these."""
    satellites: pd.DataFrame | None
    """With raw GNSS, [a row a signal](track.md#satellites)."""
    fixes: pd.DataFrame
    """The fixes as they were read."""
    config: Config
    seconds: float  # of processor time in the filter
    fixes_from_ranges: bool = False
    """Whether `fixes` are navfilter's single-point solutions, for want of a receiver's."""


def replay_drive(
    drive: Drive, config: Config, progress: Progress = lambda share: None, tuning: Tuning | None = None
) -> Run:
    refuse_long_search(config, len(drive.fixes))
    began = time.process_time()
    fixes = drive.fixes
    if drive.differences is not None and config.method == "adaptive":
        drive = replace(drive, fixes=with_carrier_phase(drive, config, tuning or default_tuning()))
        fixes = with_details(fixes, drive.fixes)
    names = {name: drive.sources.get(name, name) for name in SENSORS if getattr(drive, name) is not None}
    range_table = RangeTable(names.get("pseudoranges", ""))
    if drive.pseudoranges is not None:
        range_table.refuse_too_many(drive.pseudoranges["system"].nunique())
    pipeline = Pipeline(config, tuning)
    warnings, fed = list(drive.warnings), config
    with prefixed(f"{drive.sources.get('fixes', 'fixes')}: "):
        rows = list(
            _feed(pipeline, drive, range_table, config, lambda share: progress(share / (3 if config.smooth else 1)))
        )
        if config.smooth and any(offsets := pipeline.check.offsets):
            warnings += clock_warnings(pipeline, names, "it is shifted onto their clock")
            # An estimated delay would move the track off the fixes' clock again.
            drive, fed = _on_the_fixes_clock(drive, offsets), replace(config, gps_delay=config.gps_delay or 0.0)
            pipeline = Pipeline(fed, tuning)
            list(_feed(pipeline, drive, range_table, config, lambda share: progress(1 / 3)))
    checked, late = pipeline, []
    if config.smooth:
        if len(runs := pipeline.excursions):
            late.append(
                f"{names['fixes']}: for {(runs[:, 1] - runs[:, 0]).sum():.0f} s, first from "
                f"{runs[0, 0] - pipeline.preparation.coverage.start:.0f} s into the drive, the fixes lie up to "
                f"{runs[:, 2].max():,.0f} m from those around them; the track does without them"
            )
        if pipeline.found_faults or len(pipeline.excursions):
            pipeline = Pipeline(fed, tuning, first_pass=pipeline)
            list(_feed(pipeline, drive, range_table, config, lambda share: progress((1 + share) / 3)))
        rows = list(pipeline.smooth())
        checked.guard = pipeline.guard  # which has seen the final track
    warnings += [*range_table.warnings(), *late, *sensor_warnings(checked, names, range_table.systems)]
    if config.method in ("msod", "lss") and "imu" in names and "odometry" not in names:
        warnings.append(
            f"{names['imu']}: {config.method} needs wheel speed to use an IMU; the track rests on GPS alone"
        )

    track = pd.DataFrame(np.concatenate([part.table for part in rows]), columns=list(COLUMNS), copy=False)
    if not config.protection:
        del track["protection"]
    if not config.protection or drive.pseudoranges is None:
        del track["vertical_protection"]
    track["fix"] = np.array(FIX_LABELS)[track["fix"].to_numpy(int)]
    track["solution"] = np.array(SOLUTIONS)[track["solution"].to_numpy(int)]
    track = track.astype(dict.fromkeys(COUNTS + SATELLITE_COUNTS, "Int64"))
    if drive.pseudoranges is None and "height" not in drive.fixes:
        del track["height"]
    if drive.pseudoranges is None:
        track, satellites = track.drop(columns=list(SATELLITE_COUNTS)), None
    else:
        satellites = range_table.table([part.verdicts for part in rows if part.verdicts])
        clock = track["time"].to_numpy(), config.gps_delay or 0.0, pipeline.timeline.same_epoch
        satellites = with_unused_signals(satellites, drive, range_table.surplus_rows or [], *clock)
    return Run(track, warnings, satellites, fixes, config, time.process_time() - began, drive.fixes_from_ranges)


def _on_the_fixes_clock(drive: Drive, offsets: ClockOffsets) -> Drive:
    def shifted(table: pd.DataFrame | None, offset: float) -> pd.DataFrame | None:
        return None if table is None else table.assign(time=table["time"] - offset)

    return replace(drive, odometry=shifted(drive.odometry, offsets.odometry), imu=shifted(drive.imu, offsets.imu))


def _feed(
    pipeline: Pipeline, drive: Drive, range_table: RangeTable, config: Config, progress: Progress
) -> Iterator[Rows]:
    timeline, delay = pipeline.timeline, config.gps_delay or 0.0
    fixes, gnss_lag = drive.fixes.assign(derived=drive.fixes_from_ranges), delay + timeline.same_epoch
    range_table.start_pass()

    def numbers(columns: tuple[str, ...], add: Callable[[Floats], None]) -> Callable[[pd.DataFrame], None]:
        return lambda rows: add(rows.reindex(columns=columns).to_numpy(float))

    inputs: tuple[tuple[pd.DataFrame | None, float, int, Callable[[pd.DataFrame], None]], ...] = (
        (fixes, gnss_lag, CHUNK_FIXES, numbers(FIX_FIELDS, timeline.add_fixes)),
        (drive.odometry, 0.0, CHUNK_SAMPLES, numbers(ODOMETRY_COLUMNS, timeline.add_odometry)),
        (drive.imu, 0.0, CHUNK_SAMPLES, numbers(IMU_COLUMNS, timeline.add_imu)),
        (drive.pseudoranges, gnss_lag, CHUNK_RANGES, lambda rows: timeline.add_ranges(range_table.records(rows))),
    )
    sensors = [(rows["time"].to_numpy() - lag, size, rows, add) for rows, lag, size, add in inputs if rows is not None]

    lags = (drive.fixes, delay), (drive.pseudoranges, delay), (drive.odometry, 0.0), (drive.imu, 0.0)
    last = max(table["time"].iloc[-1] - lag for table, lag in lags if table is not None and len(table))
    edges = np.unique(np.concatenate([times[chunk::chunk] for times, chunk, _, _ in sensors] + [[last]]))
    for count, (start, end) in enumerate(zip([-np.inf, *edges], edges, strict=False), 1):
        for times, _, table, add in sensors:
            add(table.iloc[slice(*times.searchsorted([start, end], "right"))])
        yield from pipeline.advance(end + TICK_SLACK + 1e-6 if end == last else end)
        progress(count / len(edges))
