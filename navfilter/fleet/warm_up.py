"""Compiles or loads the kernels that a set of runs will call."""

from collections.abc import Collection
from dataclasses import replace

from navfilter.core.config import Config
from navfilter.core.tables import Drive
from navfilter.engine.replay import replay_drive
from navfilter.simulation import load_scenario, simulate, with_setting

SECONDS = 30


def warm_up(configs: Collection[Config], sensor_sets: Collection[frozenset[str]]) -> None:
    """Filter a short simulated drive with each configuration and each set of sensors beside the GPS."""
    for sensors in sensor_sets:
        scenario = with_setting(load_scenario("paper"), "duration", SECONDS)
        for sensor, section in (("imu", "imu"), ("pseudoranges", "satellites")):
            if sensor in sensors:
                scenario = with_setting(scenario, section, {})
        whole = simulate(scenario).drive
        drive = Drive(whole.fixes, **{sensor: getattr(whole, sensor) for sensor in sensors})
        for config in {replace(config, window=Config.window) for config in configs}:
            replay_drive(drive, config)
