"""Drives on a flat plane with perfect odometry, as the steps that an estimator takes, for exact experiments."""

from typing import NamedTuple

import numpy as np

from navfilter.estimation.models.steps import STEP


class PlanarDrive(NamedTuple):
    steps: np.ndarray
    points: np.ndarray  # the true positions, east + i·north
    yaws: np.ndarray


def planar_drive(speeds, yaw_rates, *, dt=1.0, heading=0.7, arm=0j, sigma=0.0, seed=0):
    """A fix at each step, with Gaussian noise of `sigma` per axis. Each step is an arc of a circle."""
    steps = np.zeros(len(speeds), STEP)
    steps["dt"] = dt
    steps["dt"][0], steps["reset"][0] = 0.0, True
    steps["time"], steps["motion"]["speed"], steps["quality"]["scatter"] = np.cumsum(steps["dt"]), speeds, sigma
    steps["motion"]["distance"], steps["motion"]["turn"] = speeds * steps["dt"], yaw_rates * steps["dt"]
    steps["has_fix"] = steps["motion"]["has_wheel"] = steps["motion"]["has_turn"] = True
    steps["still"] = (speeds == 0) & (yaw_rates == 0)
    yaws = heading + np.cumsum(steps["motion"]["turn"])
    chords = (
        steps["motion"]["distance"]
        * np.sinc(steps["motion"]["turn"] / (2 * np.pi))
        * np.exp(1j * (yaws - steps["motion"]["turn"] / 2))
    )
    points = np.cumsum(chords)
    noise = np.random.default_rng(seed).normal(0, sigma, 2 * len(steps)).view(complex)
    steps["fix"]["point"] = points + arm * np.exp(1j * yaws) + noise
    return PlanarDrive(steps, points, yaws)
