"""How many bad measurements each step's window could survive, and how many it seems to hold."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from navfilter.arrays import Booleans, Floats, Records
from navfilter.config import Config
from navfilter.filters.estimator import Solution
from navfilter.models.satellites import epoch_geometry
from navfilter.models.window_matrix import HEADING_COLUMN, SPEED_COLUMN, is_recent, window_matrix
from navfilter.robust import breakdown_points

SHORTEST_PATH, SHORTEST_SWEEP = 2.0, 0.5  # m, s: a window that spans less is at a standstill


class Guarantees:
    """For the papers' methods T* is that of the matrix solved. For the others it is that of their track's shape."""

    def __init__(self, config: Config) -> None:
        self._config = config
        # Time, path, sweep and outlier flag of the latest fixes.
        self._fixes = np.full((4, config.window), complex(np.nan))
        self._reached = np.zeros((2, 1), complex)

    def assess(self, steps: Records, solution: Solution) -> dict[str, Floats]:
        """Columns of the track. A step without a fix keeps the window of the last one."""
        windows, which = self._windows(steps, solution.estimates)
        recent = is_recent(windows[0].real)
        columns = {"flagged_fixes": np.where(recent, windows[3].real, 0).sum(axis=1)[which]}
        breakdown, observable = np.full((2, len(steps)), np.nan)
        if self._config.breakdown:
            matrices = solution.matrices
            if matrices is None:
                matrices = _matrices(windows[1], windows[2], recent)
            else:
                which = np.arange(len(steps))
            breakdown = breakdown_points(matrices)[which].astype(float)
            observable = matrices[:, :, HEADING_COLUMN].any(axis=1)[which].astype(float)
        tolerated = np.maximum((breakdown - 1) // 2, 0)
        return {"breakdown": breakdown, "tolerated_fixes": tolerated, **columns, "heading_observable": observable}

    def satellite_breakdown(self, steps: Records, solution: Solution) -> Floats:
        """T* of each epoch's satellites, for a position and one clock."""
        breakdown = np.full(len(steps), np.nan)
        epochs = np.flatnonzero(steps["range_count"])
        if self._config.breakdown and len(epochs):
            matrices = np.zeros((len(epochs), steps["range_count"].max(), 4))
            for matrix, k, ranges in zip(
                matrices, epochs, np.split(solution.ranges, np.cumsum(steps["range_count"][epochs])), strict=False
            ):
                matrix[: len(ranges)] = epoch_geometry(ranges, solution.estimates["point"][k])[1]
            breakdown[epochs] = breakdown_points(matrices)
        return breakdown

    def _windows(self, steps: Records, estimates: Records) -> tuple[Floats, Floats]:
        sweep = np.exp(1j * estimates["yaw"]) * steps["dt"] * ~steps["still"]
        reached = np.cumsum(np.hstack([self._reached, [sweep * estimates["speed"], sweep]]), axis=1)
        new = np.vstack([steps["time"], reached[:, 1:], estimates["outlier"]])[:, steps["has_fix"]]
        fixes = np.hstack([self._fixes, new])
        self._reached, self._fixes = reached[:, -1:], fixes[:, -self._config.window :]
        return sliding_window_view(fixes, self._config.window, axis=1), np.cumsum(steps["has_fix"])


def _matrices(path: Floats, sweep: Floats, recent: Booleans) -> Floats:
    path, sweep = (np.where(recent, values - values[:, -1:], 0) for values in (path, sweep))
    matrices = window_matrix(path, sweep) * np.repeat(recent, 2, axis=1)[:, :, None]
    matrices[abs(path).max(axis=1) < SHORTEST_PATH, :, HEADING_COLUMN] = 0
    matrices[abs(sweep).max(axis=1) < SHORTEST_SWEEP, :, SPEED_COLUMN] = 0
    return matrices
