"""A scenario's true sensor noise, as settings for the EKF baselines. No other method reads them."""

import math
from collections.abc import Collection
from dataclasses import asdict, replace

from navfilter.core.config import Config, EkfNoise
from navfilter.simulation.scenario import Scenario

# A filter that is told of no noise at all stops listening to the fixes.
LEAST_SIGMA = 0.001
MOST_FIX_SIGMA, MOST_SIGMA = 10_000.0, 100.0  # that the settings take


def told_the_noise(config: Config, scenario: Scenario, given: Collection[str]) -> Config:
    """`config`, with the scenario's noise for each key of `ekf` that is not among those `given`.

    It is what a data sheet would say: the size of each error, and nothing of multipath or of one seed's draws.
    """
    odometry, imu = scenario.odometry, scenario.imu
    white = odometry.yaw_rate_sigma_deg / math.sqrt(odometry.rate)
    bias = math.hypot(odometry.yaw_rate_bias_deg, odometry.yaw_rate_bias_sigma_deg)
    walk = odometry.yaw_rate_bias_walk_deg
    if imu:  # its gyro takes the place of the odometry's
        white, bias, walk = imu.gyro_noise_density_deg, imu.gyro_bias_sigma_deg, imu.gyro_bias_walk_deg
    noise = {
        "speed_sigma": max(odometry.speed_sigma / math.sqrt(odometry.rate), LEAST_SIGMA),
        "speed_scale_sigma": math.hypot(odometry.speed_scale - 1, odometry.speed_scale_sigma),
        "yaw_rate_sigma_deg": max(white, LEAST_SIGMA),
        "yaw_rate_bias_sigma_deg": bias,
        "yaw_rate_bias_walk_deg": walk,
    }
    noise = {key: min(value, MOST_SIGMA) for key, value in noise.items()}
    noise["fix_sigma"] = min(
        max(math.hypot(scenario.gps.sigma, scenario.gps.wander_sigma), LEAST_SIGMA), MOST_FIX_SIGMA
    )
    told = {key: float(f"{value:.3g}") for key, value in noise.items() if key not in given}
    return replace(config, ekf=replace(config.ekf, **told))


def given_noise(*configs: Config) -> set[str]:
    """The keys of `ekf` that any of these sets to other than the default."""
    defaults = asdict(EkfNoise())
    keys = {key for config in configs for key, value in asdict(config.ekf).items() if value != defaults[key]}
    return keys | {"fix_sigma" for config in configs if config.gps_sigma}
