"""`navfilter replay`: filter a logged drive."""

from pathlib import Path
from typing import Annotated

from navfilter.cli import run_options
from navfilter.cli.flag_groups import flag, output_flag, with_flag_groups
from navfilter.cli.presenting import ShowFlags
from navfilter.core.errors import InputError
from navfilter.core.files import refuse_overwrite

_OUTPUT = "The track: .csv, .gpx, .geojson, .kml, .tum, .pos or .nmea. May be repeated."


@with_flag_groups
def replay(
    *,
    gps_log: run_options.GpsLog,
    output: Annotated[list[Path], output_flag("FILE", _OUTPUT)],
    sensors: run_options.SensorFlags,
    truth: run_options.Truth = None,
    method: run_options.Method = None,
    run: run_options.RunFlags,
    protection: run_options.Protection = None,
    protected_fixes: run_options.ProtectedFixes = None,
    satellites: Annotated[Path | None, flag("--satellites", "FILE.csv", "Write each signal's verdict.")] = None,
    show: ShowFlags,
    reading: run_options.ReadFlags,
) -> None:
    """Filter a logged drive and write its track."""
    from navfilter.cli.running import run_methods, save_track
    from navfilter.io import check_track_path, write_table

    config = run.settings(method=method, protection=protection, protected_fixes=protected_fixes)
    options = reading.options()
    for path in output:
        check_track_path(path)
    if satellites and satellites.suffix.lower() != ".csv":
        raise InputError(f"{satellites}: the extension must be .csv")
    tables = [*output, satellites] if satellites else output
    refuse_overwrite([*tables, *show.files()], sensors.files(gps_log, truth, run.config))

    outcome = run_methods(gps_log, sensors, truth, options, [config], "--satellites" if satellites else "")
    for path in output:
        save_track(outcome.results[0], path, options)
    if satellites:
        write_table(outcome.results[0].satellites, satellites)
    show.show(outcome, tables)
