"""From single differences to a float or fixed position an epoch.

A live stream keeps one `Solver`. After each `Corrector.correct` it passes `Corrector.take_differences()` to `solve`,
and the result with that epoch's fix to `improved`. The fix then goes to the engine as any derived fix does: its
`quality` tells the engine what it is, and its other columns serve the writers.
"""

import math

import numpy as np

from navfilter.core.geodesy import enu_axes, from_ecef
from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.numerics.records import blank, boxed
from navfilter.core.tables import Quality
from navfilter.estimation.kalman.algebra import mean
from navfilter.estimation.models.tuning import Tuning, default_tuning
from navfilter.gnss.atmosphere import zenith_delays
from navfilter.gnss.rtk import state as s
from navfilter.gnss.rtk.fixing import fix
from navfilter.gnss.rtk.float_filter import predict, restart, update
from navfilter.gnss.rtk.measurements import WIDE, linearise
from navfilter.gnss.single_point import Runs

_FIXED, _FLOAT = int(Quality.RTK_FIXED), int(Quality.RTK_FLOAT)
_FEWEST_SATELLITES = 4
SOLUTION = np.dtype(
    [
        ("time", "f8"),
        ("quality", "i8"),  # RTK_FIXED, RTK_FLOAT, or 0 for no solution
        ("position", "f8", 3),  # ECEF m
        ("covariance", "f8", (3, 3)),
        ("satellites", "i8"),
        ("integers", "i8"),  # double differences that are fixed
        ("age", "f8"),
    ]
)
# What a carrier-phase solution adds to the columns of a fix, in metres. `correlation` is of east with north.
ERROR_COLUMNS = ("sigma_east", "sigma_north", "sigma_up", "correlation")


class Solver:
    """Takes whole epochs in order of time, or all in reverse. How they are split between calls makes no difference."""

    def __init__(self, base: Floats, tuning: Tuning | None = None) -> None:
        """`base` is the station's position. If that changes, make a new solver."""
        self._tuning = boxed((tuning or default_tuning()).record("rtk"))
        self._state, self._belief = blank(1, s.FILTER), np.zeros((s.PLACES + 1, s.PLACES))
        lat, lon, height = from_ecef(base[None])
        low, high = zenith_delays(np.radians(lat), height.clip(0, 9000) + np.array([0, 100])).sum(axis=0)
        state = self._state[0]
        state["base"], state["up"], state["scale_height"] = base, enu_axes(lat[0], lon[0])[2], 100 / np.log(low / high)
        state["time"], state["key"] = math.nan, -1

    def solve(self, differences: Records) -> Records:
        """A SOLUTION for each epoch."""
        edges = np.append(Runs(differences["time"]).starts, len(differences))
        solutions = blank(len(edges) - 1, SOLUTION)
        _solve(self._state, self._belief, np.ascontiguousarray(differences), edges, self._tuning, solutions)
        return solutions


@kernel
def _solve(
    states: Records, belief: Floats, differences: Records, edges: np.ndarray, tunings: Records, solutions: Records
) -> None:
    state, tuning, x = states[0], tunings[0].rtk, mean(belief)
    for k in range(len(solutions)):
        epoch, solution = differences[edges[k] : edges[k + 1]], solutions[k]
        first = epoch[0]
        solution.time, solution.age = first.time, first.age
        if first.time == state.time:
            continue
        if abs(first.time - state.time) <= tuning.longest_gap:
            predict(state, belief, first.time, tuning)
        else:
            restart(state, belief, first, tuning)
        predicted = x[:3].copy()
        linearise(state, belief, epoch, tuning)
        kept, moved = update(state, belief, tuning), math.sqrt(((x[:3] - predicted) ** 2).sum())
        if not (moved < 5 * WIDE and (kept >= 0.5 or not state.rows)):  # the filter is lost
            state.time = math.nan
            continue
        solution.satellites = _satellites_with_phase(state)
        if solution.satellites >= _FEWEST_SATELLITES:
            position, covariance = x[:3].copy(), belief[:3, :3].copy()
            if (position**2).sum() <= tuning.longest_baseline**2:
                solution.integers = fix(state, belief, epoch, tuning, position, covariance)
            solution.quality = _FIXED if solution.integers else _FLOAT
            unseen = tuning.antenna_error**2 + (tuning.ageing * first.age) ** 2  # the second builds up and is no noise
            for i in range(3):
                solution.position[i] = state.base[i] + position[i] + first.rounding * x[s.VELOCITY + i]
                for j in range(3):
                    solution.covariance[i, j] = covariance[i, j] + (i == j) * unseen


@part
def _satellites_with_phase(state: Record) -> int:
    count, last = 0, -1
    for row in range(state.rows):
        if state.kind[row] == s.PHASE and state.source[row] != last:
            count, last = count + 1, state.source[row]
    return count


def improved(fixes: dict[str, Floats], solutions: Records) -> dict[str, Floats]:
    """The columns of some epochs' fixes, in order of GPS time, with the carrier-phase solutions in their places."""
    fixes = {name: values.copy() for name, values in fixes.items()}
    fixes |= {name: np.full(len(fixes["time"]), np.nan) for name in ERROR_COLUMNS}
    solutions = solutions[(solutions["quality"] > 0) & np.isin(solutions["time"], fixes["time"])]
    if not len(solutions):
        return fixes
    lat, lon, height = from_ecef(solutions["position"])
    phi, lam = np.radians([lat, lon])
    east = np.array([-np.sin(lam), np.cos(lam), 0 * lam])
    north = np.array([-np.sin(phi) * east[1], np.sin(phi) * east[0], np.cos(phi)])
    axes = np.array([east, north, [np.cos(phi) * east[1], -np.cos(phi) * east[0], np.sin(phi)]]).transpose(2, 0, 1)
    covariance = axes @ solutions["covariance"] @ axes.mT
    sigmas = np.sqrt(covariance.diagonal(axis1=1, axis2=2).T.clip(1e-6))
    columns = {"lat": lat, "lon": lon, "height": height, "sigma": np.hypot(*sigmas[:2]) / math.sqrt(2)}
    columns |= dict(zip(ERROR_COLUMNS, (*sigmas, covariance[:, 0, 1] / (sigmas[0] * sigmas[1])), strict=True))
    rows = fixes["time"].searchsorted(solutions["time"])
    for name, values in (columns | {name: solutions[name] for name in ("quality", "satellites", "age")}).items():
        fixes[name][rows] = values
    return fixes
