"""Drive a scenario: sample every sensor along one route, and keep the truth apart."""

from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

import numpy as np
import pandas as pd

from navfilter.core.errors import InputError
from navfilter.core.geodesy import compass
from navfilter.core.settings_file import prefixed
from navfilter.core.tables import Drive
from navfilter.simulation.gps import carry_antenna, measure_fixes
from navfilter.simulation.inertial import measure_imu, measure_odometry
from navfilter.simulation.randomness import Streams
from navfilter.simulation.route import Route, sample_times
from navfilter.simulation.satellites import measure_pseudoranges
from navfilter.simulation.scenario import Scenario, load_scenario

TRUTH_RATE = 10.0  # Hz


@dataclass(frozen=True)
class Simulation:
    """`drive` is all that a filter may see. `SimulatedTables` lists the columns. `errors` has true values by sensor.

    "gps": `outlier` and `multipath` (m). "imu": `ax_bias` to `gz_bias`, in sensor axes.
    "odometry": `speed_scale`, `yaw_rate_scale` and `yaw_rate_bias` (rad/s); a reading is scale × truth + bias + noise.
    "clock": `clock_bias` (m), `clock_drift` (m/s), and `bias_G` and so on for each system.
    """

    scenario: Scenario
    drive: Drive
    truth: pd.DataFrame
    satellite_truth: pd.DataFrame | None  # row for row with `drive.pseudoranges`
    errors: dict[str, pd.DataFrame]  # at that sensor's stamps
    route: Route  # height, attitude and rates at any time from the start


def simulate(scenario: Scenario | str | Path = "paper", seed: int = 0) -> Simulation:
    """Run a scenario, a preset or a TOML file. The same scenario and seed give the same drive."""
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: must be a whole number from 0 up, not {seed!r}")
    if isinstance(scenario, Scenario):
        return _run(scenario, Streams(seed))
    loaded = load_scenario(scenario)
    with prefixed(f"{scenario}: "):
        return _run(loaded, Streams(seed))


def _run(scenario: Scenario, streams: Streams) -> Simulation:
    duration = scenario.duration
    route = Route(scenario, streams)
    antenna = carry_antenna(scenario.gps, duration, route)

    errors = {}
    imu = pseudoranges = satellite_truth = None
    fixes, errors["gps"] = measure_fixes(scenario.gps, antenna, route, streams)
    odometry, errors["odometry"] = measure_odometry(scenario.odometry, duration, route, streams)
    if scenario.imu:
        imu, errors["imu"] = measure_imu(scenario.imu, duration, route, streams)
    if scenario.satellites:
        pseudoranges, satellite_truth, errors["clock"] = measure_pseudoranges(
            scenario.satellites, scenario.gps.rate, antenna, route, streams
        )
    truth = _truth(duration, route, errors["gps"])

    for table in (fixes, odometry, imu, pseudoranges, truth, satellite_truth, *errors.values()):
        if table is not None:
            table["time"] += scenario.start.time
    return Simulation(scenario, Drive(fixes, odometry, imu, pseudoranges), truth, satellite_truth, errors, route)


def _truth(duration: float, route: Route, labels: pd.DataFrame) -> pd.DataFrame:
    times = np.union1d(sample_times(duration, TRUTH_RATE), labels["time"])
    lat, lon, east_yaw = route.locate(times)
    motion = route.motion(times)
    outlier = np.full(len(times), np.nan)
    outlier[np.searchsorted(times, labels["time"])] = labels["outlier"]
    heading = compass(motion.yaw - east_yaw)
    return pd.DataFrame(
        {"time": times, "lat": lat, "lon": lon, "heading": heading, "speed": motion.speed, "outlier": outlier}
    )
