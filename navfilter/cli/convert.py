"""`navfilter convert`: the fixes of any log, unfiltered, in any track format, or its corrected pseudoranges."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from navfilter.cli.console import warn
from navfilter.cli.flag_groups import output_flag, with_flag_groups
from navfilter.cli.run_options import Nav, ReadFlags
from navfilter.core.files import open_descriptor, refuse_overwrite


@with_flag_groups
def convert(
    *,
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A log file or export folder; its format is detected.")],
    output: Annotated[
        list[Path], output_flag("FILE", ".csv, .gpx, .geojson, .kml, .tum, .pos or .nmea. May be repeated.")
    ],
    nav: Nav = None,
    reading: ReadFlags,
) -> None:
    """Write a log's fixes, unfiltered, in any format of tracks; or raw GNSS, corrected, as CSV."""
    from navfilter.engine.loading.drive import read_drive
    from navfilter.io import check_track_path, write_table, write_track
    from navfilter.io.cleaning.trips import marked_starts
    from navfilter.io.log import counted
    from navfilter.io.writers.track import with_plane

    for path in output:
        check_track_path(path)
    refuse_overwrite(output, [*(log.rglob("*") if log.is_dir() else [log]), *(nav or ())])
    options = reading.options()
    drive = read_drive(log, options=options, nav=nav)
    for line in drive.warnings:
        warn(line)
    # The rows themselves may be going to standard output.
    report = sys.stdout if all(path.suffix and open_descriptor(path) != 1 for path in output) else sys.stderr
    for path in output:
        rows, suffix = drive.fixes, path.suffix.lower()
        if drive.pseudoranges is not None and drive.fixes_from_ranges and suffix in (".csv", ""):
            rows, what = drive.pseudoranges, "corrected pseudorange"
            write_table(rows, path)
        else:
            what = "single-point fix" if drive.fixes_from_ranges else "fix"
            write_track(with_plane(rows, options.origin) if suffix == ".tum" else rows, path, marked_starts(rows))
        span = rows["time"].iloc[-1] - rows["time"].iloc[0]
        print(f"Wrote {counted(len(rows), what)} over {span:,.1f} s to {path}", file=report)
    if drive.pseudoranges is not None and not drive.fixes_from_ranges:
        print("The log also holds raw GNSS, which replay will use and --gnss raw converts.", file=report)
    for name, table in (("odometry", drive.odometry), ("IMU", drive.imu)):
        if table is not None:
            print(f"The log also holds {counted(len(table), f'{name} row')}, which replay will use.", file=report)
