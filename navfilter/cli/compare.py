"""`navfilter compare`: every method on one drive, side by side."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from navfilter.cli.flag_groups import flag, output_flag, with_flag_groups
from navfilter.cli.presenting import ShowFlags
from navfilter.cli.run_options import GpsLog, ReadFlags, RunFlags, SensorFlags, Truth
from navfilter.core.config import METHODS
from navfilter.core.errors import InputError
from navfilter.core.files import refuse_overwrite


@with_flag_groups
def compare(
    *,
    gps_log: GpsLog,
    output: Annotated[Path | None, output_flag("DIR", "Write each track as DIR/METHOD.csv.")] = None,
    sensors: SensorFlags,
    truth: Truth = None,
    method: Annotated[
        list[str] | None, flag("--method", "NAME,...", "Of adaptive, msod, lss, ekf and ekf-gated. Default: all.")
    ] = None,
    ekf_noise: Annotated[
        str | None, flag("--ekf-noise", "NAME|FILE.toml", "Tell the EKFs, and no other method, a scenario's noise.")
    ] = None,
    run: RunFlags,
    show: ShowFlags,
    reading: ReadFlags,
) -> None:
    """Run every method on a logged drive, side by side."""
    from navfilter.cli.running import run_methods, save_track

    names = dict.fromkeys(name.strip() for name in ",".join(method or METHODS).split(","))
    configs, options = [run.settings(method=name) for name in names], reading.options()
    if ekf_noise is not None:
        from navfilter.simulation import load_scenario
        from navfilter.simulation.ekf_noise import given_noise, told_the_noise

        scenario, given = load_scenario(ekf_noise), given_noise(*configs)
        configs = [told_the_noise(config, scenario, given) for config in configs]
    if output and output.exists() and not output.is_dir():
        raise InputError(f"{output}: is a file; name a folder")
    tracks = [output / f"{name}.csv" for name in names] if output else []
    inputs = sensors.files(gps_log, truth, run.config)
    refuse_overwrite([*tracks, *show.files()], [*inputs, Path(ekf_noise) if ekf_noise else None])

    outcome = run_methods(gps_log, sensors, truth, options, configs)
    if ekf_noise is not None:
        source = f"{ekf_noise} and {run.config}" if given else ekf_noise
        outcome = replace(outcome, inputs=outcome.inputs | {"ekf_noise": source})
    for result, path in zip(outcome.results, tracks, strict=False):
        save_track(result, path, options)
    show.show(outcome, [output] if output else [])
