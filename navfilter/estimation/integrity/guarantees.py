"""How many bad measurements each step's window could survive, and how many it seems to hold."""

import cmath

import numpy as np

from navfilter.core.config import Config
from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Booleans, Complexes, Floats, Records
from navfilter.core.numerics.compiled import kernel
from navfilter.estimation.models.steps import Solution
from navfilter.estimation.models.tuning import Tuning
from navfilter.estimation.models.window_matrix import HEADING_COLUMN, is_moving, mark_recent, window_matrix
from navfilter.robust import breakdown_points

SEARCH_SECONDS, LONGEST_SEARCH = 3.5e-10, 600.0  # s for a window, over its length to the fourth; s for a log


def tolerated_fixes(breakdown: np.ndarray) -> np.ndarray:
    """T* is the first number of rows that can break the fit, and a fix is two rows."""
    return np.maximum((breakdown - 1) // 2, 0)


def refuse_long_search(config: Config, fixes: int) -> None:
    """The search for T* grows with the fourth power of the window, so a long one on a long log is refused."""
    searches = {"breakdown": 1, "protection": 1, "row_weights": 2 * (config.method in ("msod", "lss"))}
    asked = {name: count for name, count in searches.items() if count and getattr(config, name)}
    seconds = fixes * sum(asked.values()) * SEARCH_SECONDS * config.window**4
    if config.window > Config.window and seconds > LONGEST_SEARCH:
        raise InputError(
            f"window: {config.window} would take about {seconds / 60:,.0f} min over {fixes:,} fixes, and the limit is "
            f"{LONGEST_SEARCH / 60:.0f}; choose a shorter window, or turn off {' and '.join(asked)}"
        )


class Guarantees:
    """For the papers' methods T* is that of the matrix solved. For the others it is that of their track's shape."""

    def __init__(self, config: Config, tuning: Tuning) -> None:
        self._config, self._tuning = config, tuning
        self._flags = np.full((2, config.window), np.nan)  # the time of each fix, and whether it is an outlier
        self._shape = np.zeros((2, config.window), complex)  # the path and sweep at each fix
        self._latest = np.zeros((1, 2))  # the last window's T*, and whether it shows the heading
        self._reached = np.zeros(2, complex)
        self._supports = np.full((config.window + 1, 4), np.nan)

    def assess(self, steps: Records, solution: Solution) -> dict[str, Floats]:
        """Columns of the track, less those left empty. A step without a fix keeps the window of the last one."""
        estimates, limits = solution.estimates, self._tuning.paper
        recent, flagged = np.empty((len(steps), self._config.window), bool), np.empty(len(steps))
        _count_flags(self._flags, steps, estimates, limits.oldest_fix, limits.oldest_fix_windows, recent, flagged)
        if not self._config.breakdown:
            return {"flagged_fixes": flagged}
        if solution.geometry is not None:
            breakdown, observable, tolerated, exact = solution.geometry.T
        else:
            fixes, found = steps["has_fix"], self._latest
            shapes = np.empty((2, np.count_nonzero(fixes), self._config.window), complex)
            _trace(self._reached, self._shape, steps, estimates, shapes)
            if shapes.size:
                matrices = shape_matrices(shapes[0], shapes[1], recent[fixes], self._tuning)
                shown = matrices[:, :, HEADING_COLUMN].any(axis=1)
                found = np.concatenate([found, np.array([breakdown_points(matrices), shown]).T])
            self._latest, (breakdown, observable) = found[-1:], found[fixes.cumsum()].T
            tolerated, exact = tolerated_fixes(breakdown), np.ones(len(steps))
        guard, supporters = self._tuning.guard, np.empty(len(steps))
        _count_supporters(self._supports, steps, estimates, recent, guard.fix_margin, guard.fastest, supporters)
        return {
            "breakdown": breakdown,
            "tolerated_fixes": np.minimum(tolerated, np.maximum(supporters - 1, 0)),
            "flagged_fixes": flagged,
            "heading_observable": observable,
            "breakdown_exact": exact,
        }


def shape_matrices(path: Complexes, sweep: Complexes, recent: Booleans, tuning: Tuning) -> Floats:
    """Equation 24 for (N, k) windows of a track, with a zero column for what a standstill hides."""
    path, sweep = (np.where(recent, values - values[:, -1:], 0) for values in (path, sweep))
    moving = is_moving(sweep, recent, tuning) & (abs(path).max(axis=1) >= tuning.ekf.usual_sigma)
    return window_matrix(path * moving[:, None], sweep * moving[:, None]) * recent.repeat(2, axis=1)[:, :, None]


@kernel(allocates=False)
def _count_flags(
    flags: Floats, steps: Records, estimates: Records, oldest: float, windows: float, recent: Booleans, flagged: Floats
) -> None:
    """Slide `flags` over the fixes, and write which fixes each step's window holds, and how many are outliers."""
    times, outliers = flags[0], flags[1]
    for k in range(len(steps)):
        if steps[k].has_fix:
            for i in range(len(times) - 1):
                times[i], outliers[i] = times[i + 1], outliers[i + 1]
            times[-1], outliers[-1] = steps[k].time, estimates[k].outlier
        mark_recent(times, oldest, windows, recent[k])
        flagged[k] = 0.0
        for i in range(len(times)):
            flagged[k] += outliers[i] if recent[k, i] else 0.0


@kernel(allocates=False)
def _count_supporters(
    past: Floats, steps: Records, estimates: Records, recent: Booleans, margin: float, fastest: float, counts: Floats
) -> None:
    """How many of its window's fixes each row is near. If fewer are wrong, one of them ties the row to the truth.

    `past` has a row for each fix and one for the present: the time, east, north and the distance driven.
    """
    now = past[-1]
    for k in range(len(steps)):
        step, point = steps[k], estimates[k].point
        now[3] = now[3] + min(abs(estimates[k].speed), fastest) * step.dt if now[3] >= 0 else 0.0
        if step.has_fix:
            now[0], now[1], now[2] = step.time, step.fix.point.real, step.fix.point.imag
            for i in range(len(past) - 1):
                for j in range(4):
                    past[i, j] = past[i + 1, j]
        counts[k] = 0.0
        for i in range(len(past) - 1):
            counts[k] += recent[k, i] and abs(complex(past[i, 1], past[i, 2]) - point) <= margin + now[3] - past[i, 3]


@kernel(allocates=False)
def _trace(reached: Complexes, shape: Complexes, steps: Records, estimates: Records, windows: Complexes) -> None:
    """Integrate the path and the sweep, slide `shape` over their values at the fixes, and write each fix's window."""
    count, length = 0, shape.shape[1]
    for k in range(len(steps)):
        sweep = 0j if steps[k].still else cmath.exp(1j * estimates[k].yaw) * steps[k].dt
        reached[0] += sweep * estimates[k].speed
        reached[1] += sweep
        if steps[k].has_fix:
            for series in range(2):
                for i in range(length):
                    shape[series, i] = shape[series, i + 1] if i + 1 < length else reached[series]
                    windows[series, count, i] = shape[series, i]
            count += 1
