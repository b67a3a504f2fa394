"""A drive round town with an IMU that may move on the vehicle. Its samples are differences of the true motion."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from navfilter.core.geodesy import GRAVITY, LocalFrame

STEP = 0.02
TIME = np.arange(0, 200, STEP)
X, Y, Z = np.eye(3)
STOP = 103  # s; the vehicle stands from 99 to 110


def ramp(start, length, time=TIME):
    return (1 - np.cos(np.pi * np.clip((time - start) / length, 0, 1))) / 2


LAP = TIME % 47
SPEED = ramp(6, 10) * (14 - 9 * (ramp(28, 7, LAP) - ramp(40, 7, LAP))) * (1 - ramp(93, 6) + ramp(110, 8))
YAW = np.pi / 2 * (ramp(34, 7) - ramp(81, 7) + ramp(175, 7))


def turned(degrees, axis, start, length):
    """Rotation vectors of the sensor on the vehicle."""
    return np.outer(np.radians(degrees) * ramp(start, length), axis)


def handled(start, length):
    """Picked up, waved about, and put back another way."""
    waving = [0.6, 0.3, 0.5] + 0.5 * np.sin(np.outer(TIME, [1.1, 2.3, 3.1]))
    held = ramp(start, 1) - ramp(start + length, 1)
    return held[:, None] * waving + np.outer(ramp(start + length, 1), [0.2, 0.5, 1.5])


def town_drive(seed=0, on_mount=(0, 0, 0), pitch=0 * TIME, leans=False, speed=SPEED, yaw=YAW):
    """Fixes at 1 Hz with 2 m of noise, so that their RMSE is 2.8 m."""
    rng = np.random.default_rng(seed)
    yaw = yaw + rng.uniform(0, 2 * np.pi)
    roll = -np.arctan(speed * np.gradient(yaw, STEP) / GRAVITY) * leans
    sensor = Rotation.from_euler("ZYX", np.c_[yaw, pitch, roll]) * Rotation.from_rotvec(on_mount)
    velocity = speed * np.exp(1j * yaw)
    acceleration = np.gradient(velocity, STEP)
    force = sensor.inv().apply(np.c_[acceleration.real, acceleration.imag, GRAVITY + 0 * TIME])[1:-1]
    rate = (sensor[:-2].inv() * sensor[2:]).as_rotvec() / (2 * STEP)
    force += 0.03 + rng.normal(size=force.shape) * np.where(speed[1:-1, None] != 0, 0.2, 0.02)
    rate += 0.001 + rng.normal(0, 0.003, rate.shape)
    path, frame = np.cumsum(velocity)[::50] * STEP, LocalFrame(48.0, 11.0)

    def table(points):
        lat, lon, _ = frame.to_globe(points)
        return pd.DataFrame({"time": TIME[::50], "lat": lat, "lon": lon})

    drive = SimpleNamespace(
        fixes=table(path + rng.normal(0, 2, (len(path), 2)) @ [1, 1j]),
        imu=pd.DataFrame(np.c_[TIME[1:-1], force, rate], columns=["time", "ax", "ay", "az", "gx", "gy", "gz"]),
        odometry=pd.DataFrame({"time": TIME, "speed": speed})[::5],
        pseudoranges=None,
    )
    return SimpleNamespace(drive=drive, truth=table(path))
