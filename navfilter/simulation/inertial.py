"""The motion sensors. Each returns its readings, and the true errors that a filter might estimate."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from navfilter.core.numerics.arrays import Floats
from navfilter.core.tables import IMU_COLUMNS
from navfilter.simulation.randomness import Streams, random_walk
from navfilter.simulation.route import Route, sample_times
from navfilter.simulation.scenario import Imu, Odometry

VIBRATION_BAND = (8.0, 22.0)  # Hz, below the Nyquist frequency of the slowest IMU
IDLE_VIBRATION = 0.15  # the share that remains at rest
FULL_VIBRATION_SPEED = 10.0  # m/s


def measure_odometry(
    odometry: Odometry, duration: float, route: Route, streams: Streams
) -> tuple[pd.DataFrame, pd.DataFrame]:
    times = sample_times(duration, odometry.rate)
    motion = route.motion(times)
    speed_draw, yaw_rate_draw, bias_draw = streams("odometry calibration").standard_normal(3)
    speed_noise, yaw_rate_noise = streams("odometry noise").standard_normal((len(times), 2)).T

    speed_scale = odometry.speed_scale * (1 + odometry.speed_scale_sigma * speed_draw)
    speed = speed_scale * motion.wheel_speed + odometry.speed_sigma * speed_noise
    if odometry.zero_at_rest:
        speed[motion.speed == 0] = 0.0

    yaw_rate_scale = 1 + odometry.yaw_rate_scale_sigma * yaw_rate_draw
    bias = np.radians(
        odometry.yaw_rate_bias_deg
        + odometry.yaw_rate_bias_sigma_deg * bias_draw
        + odometry.yaw_rate_bias_walk_deg * random_walk(streams("odometry bias"), times)
    )
    yaw_rate = (
        yaw_rate_scale * motion.body_rates[:, 2] + bias + np.radians(odometry.yaw_rate_sigma_deg) * yaw_rate_noise
    )
    errors = {"time": times, "speed_scale": speed_scale, "yaw_rate_scale": yaw_rate_scale, "yaw_rate_bias": bias}
    return pd.DataFrame({"time": times, "speed": speed, "yaw_rate": yaw_rate}), pd.DataFrame(errors)


def measure_imu(imu: Imu, duration: float, route: Route, streams: Streams) -> tuple[pd.DataFrame, pd.DataFrame]:
    from scipy.spatial.transform import Rotation  # slow to import, and most drives have no IMU

    times = sample_times(duration, imu.rate)
    motion = route.motion(times)
    to_vehicle = Rotation.from_euler("xyz", imu.mounting_deg, degrees=True).as_matrix()
    ideal = [*(motion.specific_force @ to_vehicle).T, *(motion.body_rates @ to_vehicle).T]
    shaking = IDLE_VIBRATION + (1 - IDLE_VIBRATION) * np.minimum(np.abs(motion.speed) / FULL_VIBRATION_SPEED, 1)
    accel = (imu.accel_noise_density, imu.accel_bias_sigma, imu.accel_bias_walk, imu.accel_vibration)
    gyro = np.radians(
        [imu.gyro_noise_density_deg, imu.gyro_bias_sigma_deg, imu.gyro_bias_walk_deg, imu.gyro_vibration_deg]
    )

    readings, errors = {"time": times}, {"time": times}
    for axis, signal in zip(IMU_COLUMNS[1:], ideal, strict=True):
        density, bias_sigma, bias_walk, vibration = accel if axis.startswith("a") else gyro
        noise_rng, bias_rng, vibration_rng = streams(f"imu {axis}").spawn(3)
        bias = bias_sigma * bias_rng.standard_normal() + bias_walk * random_walk(bias_rng, times)
        noise = density * np.sqrt(imu.rate) * noise_rng.standard_normal(len(times))
        readings[axis] = signal + bias + noise + vibration * shaking * _tone(vibration_rng, times)
        errors[f"{axis}_bias"] = bias
    return pd.DataFrame(readings), pd.DataFrame(errors)


def _tone(rng: Generator, times: Floats) -> Floats:
    """A resonance of unit root mean square with a wandering phase. Unlike white noise, it mostly integrates away."""
    cycles = rng.uniform(*VIBRATION_BAND) * times + rng.random()
    return np.sqrt(2) * np.sin(2 * np.pi * cycles + random_walk(rng, times))
