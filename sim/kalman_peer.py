"""A constant-velocity Kalman filter on fixes, and its Rauch-Tung-Striebel smoother, tuned with the truth in hand.

The axes share a covariance, so east + i·north is one state. It is compiled, because a study tries thousands of tunings.
"""

import math
from itertools import product
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd

from navfilter.core.geodesy import LocalFrame
from navfilter.core.numerics.arrays import Complexes, Floats
from sim.fit.scoring import SAME_TIME, Reference

DIFFUSE = 1e8  # variance of the first position and velocity
ACCELERATIONS = (0.0001, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0)  # m/s/√s
SIGMAS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)  # m
VELOCITY_SIGMAS = (0.1, 0.5, 2.0)  # m/s
GATES = (math.inf, 9.0, 2.0)  # of the normalised innovation squared


class Rmses(NamedTuple):
    live: float
    smoothed: float


@numba.njit
def filter_and_smooth(
    times: Floats, measured: Complexes, variances: Floats, acceleration: float, gate: float
) -> tuple[Complexes, Complexes]:
    """Live and smoothed positions. `measured` and `variances` have a position and a velocity a row, or NaN for none.

    An innovation beyond the gate has its variance raised until it is on it. Unlike rejection, that cannot lock out.
    """
    count, q = len(times), acceleration**2
    states, gains = np.empty((count, 2), np.complex128), np.zeros((count, 2, 2))
    p, v, pp, pv, vv = measured[0, 0], 0j, DIFFUSE, 0.0, DIFFUSE
    for k in range(count):
        if k:
            dt = times[k] - times[k - 1]
            cross = ((pp + dt * pv, pv), (pv + dt * vv, vv))  # P Fᵀ
            p += dt * v
            pp, pv, vv = pp + dt * (2 * pv + dt * vv) + q * dt**3 / 3, pv + dt * vv + q * dt**2 / 2, vv + q * dt
            for row, (a, b) in enumerate(cross):
                gains[k - 1, row, 0] = (a * vv - b * pv) / (pp * vv - pv**2)
                gains[k - 1, row, 1] = (b * pp - a * pv) / (pp * vv - pv**2)
        for kind in range(2):
            innovation, a, b = (measured[k, 1] - v, pv, vv) if kind else (measured[k, 0] - p, pp, pv)
            if not math.isnan(innovation.real):
                s = max((b if kind else a) + variances[k, kind], abs(innovation) ** 2 / gate)
                p, v = p + a / s * innovation, v + b / s * innovation
                pp, pv, vv = pp - a * a / s, pv - a * b / s, vv - b * b / s
        states[k, 0], states[k, 1] = p, v
    smoothed = states[:, 0].copy()
    for k in range(count - 2, -1, -1):
        dp, dv = p - states[k, 0] - (times[k + 1] - times[k]) * states[k, 1], v - states[k, 1]
        p = smoothed[k] = states[k, 0] + gains[k, 0, 0] * dp + gains[k, 0, 1] * dv
        v = states[k, 1] + gains[k, 1, 0] * dp + gains[k, 1, 1] * dv
    return states[:, 0], smoothed


def tuned_kalman(fixes: pd.DataFrame, reference: Reference) -> Rmses:
    """The least RMSE of any tuning, each on its own, at all the scored times, whether or not there is a fix.

    The tunings include using the fixes' velocity, and weighing them by their own `sigma`, where they have those.
    """
    scored = reference.times
    fixes = fixes.reindex(columns=["time", "lat", "lon", "sigma", "speed", "course"])
    stamps = _snapped(fixes["time"].to_numpy(), scored)
    if stamps[0] > scored[0]:
        return Rmses(math.inf, math.inf)
    frame, times = LocalFrame(*fixes[["lat", "lon"]].iloc[0]), np.union1d(stamps, scored)
    rows, scored_rows = times.searchsorted(stamps), times.searchsorted(scored)
    points, east_yaw = frame.locate(fixes["lat"].to_numpy(), fixes["lon"].to_numpy())
    velocities = fixes["speed"].to_numpy() * np.exp(1j * (east_yaw + np.radians(90 - fixes["course"].to_numpy())))
    measured, even, stated = np.full((len(times), 2), np.nan, complex), *np.ones((2, len(times)))
    measured[rows] = np.column_stack([points, np.where(fixes["speed"] == 0, 0, velocities)])
    sigmas = fixes["sigma"].where(fixes["sigma"] > 0)
    stated[rows] = (sigmas / sigmas.median()).fillna(1) if sigmas.nunique() > 1 else 1

    known = reference.truth["time"].to_numpy()
    true = np.interp(scored, known, frame.to_plane(reference.truth["lat"], reference.truth["lon"]))
    shapes = [even, stated] if sigmas.nunique() > 1 else [even]
    velocity_sigmas = [math.inf, *(VELOCITY_SIGMAS if np.isfinite(velocities).any() else ())]
    rmses = []
    for shape, sigma, velocity_sigma in product(shapes, SIGMAS, velocity_sigmas):
        variances = np.column_stack([sigma * shape, velocity_sigma * shape]) ** 2
        for acceleration, gate in product(ACCELERATIONS, GATES):
            tracks = filter_and_smooth(times, measured, variances, acceleration, gate)
            rmses.append([np.sqrt(np.mean(abs(track[scored_rows] - true) ** 2)) for track in tracks])
    return Rmses(*np.nanmin(rmses, axis=0))


def _snapped(stamps: Floats, times: Floats) -> Floats:
    """Two solvers stamp one epoch some milliseconds apart, and the later must not miss its own fix."""
    nearest = times[((times[1:] + times[:-1]) / 2).searchsorted(stamps)]
    return np.where(abs(nearest - stamps) < SAME_TIME, nearest, stamps)
