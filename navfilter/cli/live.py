"""`navfilter live`: filter a receiver's output as it comes."""

import gc
import signal
from pathlib import Path
from typing import Annotated

import typer

from navfilter.cli import run_options
from navfilter.cli.console import announce_compilation, warn
from navfilter.cli.flag_groups import flag, output_flag, with_flag_groups
from navfilter.core.errors import InputError
from navfilter.core.files import refuse_overwrite

_SOURCES = "The receiver: - for standard input, a serial device, a file, tcp://HOST:PORT or gpsd://HOST:PORT."
_BASE = "A base station, for DGNSS and RTK: any source, or ntrip://HOST:PORT/MOUNT."


@with_flag_groups
def live(
    *,
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=_SOURCES)],
    odometry: Annotated[str | None, flag("--odometry", "SOURCE", "Wheel speed (m/s) and yaw rate (rad/s).")] = None,
    imu: Annotated[str | None, flag("--imu", "SOURCE", "Three-axis accelerometer and gyro, at any mounting.")] = None,
    baud: Annotated[int, flag("--baud", "N", "The rate of serial devices. Default: 9600.")] = 9600,
    form: Annotated[str, flag("--format", "jsonl|nmea", "For standard output. Default: jsonl.")] = "jsonl",
    output: Annotated[list[Path] | None, output_flag("FILE.csv", "Also add the rows to this track.")] = None,
    record: Annotated[Path | None, flag("--record", "FILE", "Add the bytes received to FILE, for replay.")] = None,
    method: run_options.Method = None,
    run: run_options.FilterFlags,
    protection: run_options.Protection = None,
    protected_fixes: run_options.ProtectedFixes = None,
    nav: run_options.Nav = None,
    base: Annotated[str | None, flag("--base", "SOURCE", _BASE)] = None,
    base_position: run_options.BasePosition = None,
    gnss: run_options.Gnss = None,
    columns: run_options.Columns = None,
    date_order: run_options.DateOrder = None,
    timezone: run_options.Timezone = None,
    origin: run_options.Origin = None,
    mask: run_options.Mask = None,
    systems: run_options.Systems = None,
    exclude: run_options.Exclude = None,
) -> None:
    """Filter a receiver's output as it comes, and write each row at once."""
    from navfilter.engine.loading.base_station import parse_position
    from navfilter.live.compiling import prepare, prepare_base
    from navfilter.live.loop import LiveRun
    from navfilter.live.outputs import FORMATS, record_paths
    from navfilter.live.sources import parse_sources

    if form not in FORMATS:
        raise InputError(f"--format {form}: must be {' or '.join(FORMATS)}")
    if output and len(output) > 1:
        raise InputError("-o: live writes one track; convert turns it into other formats")
    track = output[0] if output else None
    config = run.settings(method=method, protection=protection, protected_fixes=protected_fixes)
    options = run_options.ReadFlags(
        columns, date_order, timezone, origin=origin, gnss=gnss, mask=mask, systems=systems, exclude=exclude
    ).options()
    station = parse_position(base_position)
    if base is None and station is not None:
        raise InputError("--base-position: needs --base")
    if base is not None and options.gnss == "fixes":
        raise InputError("--base: needs the rover's raw GNSS observations, and --gnss fixes leaves them out")
    sources = parse_sources({"gnss": source, "odometry": odometry, "imu": imu, "base": base}, baud)
    recordings = record_paths(record, list(sources)).values() if record else ()
    refuse_overwrite([track, *recordings], [*(one.path for one in sources.values()), *(nav or ()), run.config])

    running = LiveRun(
        sources, config, options, warn, nav=nav or (), form=form, track=track, record=record, base_position=station
    )
    announce_compilation()
    prepare(config)
    if base is not None:
        prepare_base()
    gc.freeze()  # or a full collection, over all that numba and pandas have loaded, would delay a row by 50 ms
    usual = {number: signal.signal(number, lambda *_: running.stop()) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        running.run()
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
