"""`navfilter convert`: the fixes of any log, unfiltered, in any track format, or its corrected pseudoranges."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from navfilter.cli.console import warn
from navfilter.cli.read_options import (
    Columns,
    DateOrder,
    Encoding,
    Exclude,
    Gnss,
    Mask,
    Nav,
    Origin,
    Systems,
    Timezone,
    Topic,
    Vehicle,
    read_options,
)
from navfilter.core.files import open_descriptor, refuse_overwrite


def convert(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A log file or export folder; its format is detected.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv, .gpx, .geojson, .kml or .tum file.")
    ],
    nav: Nav = None,
    gnss: Gnss = None,
    columns: Columns = None,
    date_order: DateOrder = None,
    timezone: Timezone = None,
    encoding: Encoding = None,
    origin: Origin = None,
    topic: Topic = None,
    vehicle: Vehicle = None,
    mask: Mask = None,
    systems: Systems = None,
    exclude: Exclude = None,
) -> None:
    """Write a log's fixes, unfiltered, as CSV, GPX, GeoJSON, KML or TUM; or raw GNSS, corrected, as CSV."""
    from navfilter.engine.loading.drive import read_drive
    from navfilter.io import check_track_path, write_table, write_track
    from navfilter.io.cleaning.trips import marked_starts
    from navfilter.io.log import counted
    from navfilter.io.writers.track import with_plane

    check_track_path(output)
    refuse_overwrite([output], [*(log.rglob("*") if log.is_dir() else [log]), *(nav or ())])
    options = read_options(
        columns, date_order, timezone, encoding, origin, topic, gnss, vehicle, mask, systems, exclude
    )
    drive = read_drive(log, options=options, nav=nav)
    for line in drive.warnings:
        warn(line)
    rows, suffix = drive.fixes, output.suffix.lower()
    if drive.pseudoranges is not None and drive.fixes_from_ranges and suffix in (".csv", ""):
        rows, what = drive.pseudoranges, "corrected pseudorange"
        write_table(rows, output)
    else:
        what = "single-point fix" if drive.fixes_from_ranges else "fix"
        write_track(with_plane(rows, options.origin) if suffix == ".tum" else rows, output, marked_starts(rows))
    report = (
        sys.stdout if output.suffix and open_descriptor(output) != 1 else sys.stderr
    )  # the rows themselves may be going to standard output
    span = rows["time"].iloc[-1] - rows["time"].iloc[0]
    print(f"Wrote {counted(len(rows), what)} over {span:,.1f} s to {output}", file=report)
    if drive.pseudoranges is not None and not drive.fixes_from_ranges:
        print("The log also holds raw GNSS, which replay will use and --gnss raw converts.", file=report)
    for name, table in (("odometry", drive.odometry), ("IMU", drive.imu)):
        if table is not None:
            print(f"The log also holds {counted(len(table), f'{name} row')}, which replay will use.", file=report)
