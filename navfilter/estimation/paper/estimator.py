"""The papers' window behind the streaming interface: poses, their radii, verdicts on the fixes, T* and smoothing."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from navfilter.core.config import Config
from navfilter.core.numerics.arrays import Floats, Integers, Records
from navfilter.core.numerics.records import joined
from navfilter.estimation.integrity.guarantees import tolerated_fixes
from navfilter.estimation.models.steps import ESTIMATE, Solution
from navfilter.estimation.models.tuning import Tuning
from navfilter.estimation.paper.fitting import WindowFit
from navfilter.estimation.paper.placements import Curve, Placement, Pose, Shape
from navfilter.estimation.paper.reckoning import Mark
from navfilter.estimation.paper.stack import StackFit
from navfilter.estimation.paper.window import Slide, Window
from navfilter.robust import breakdown_points
from navfilter.robust.groups import Tolerance

CIRCLE_95 = 2.448  # standard deviations per axis
MEDIAN_INEFFICIENCY = math.pi / 2  # the variance of an ℓ1 fit over that of least squares


class _Row(NamedTuple):
    """What is kept of a step: no matrices, since smoothing keeps every one."""

    mark: Mark
    refitted: bool
    fix: complex | None  # the receiver's
    placement: Placement
    variance: float  # m² per axis, within the window
    outlier_distance: float  # m from the track, beyond which a fix is an outlier
    height: float = math.nan  # m above the ellipsoid, where the window is of ranges


class PaperWindow:
    def __init__(self, config: Config, tuning: Tuning) -> None:
        self._config, self._window = config, Window(config, tuning)
        self._tuning, self._broadcast_error = tuning.paper, tuning.ranges.broadcast_error
        self._usual_sigma = tuning.ekf.usual_sigma
        threshold = tuning.paper.lss_threshold
        self._inefficiency = MEDIAN_INEFFICIENCY if config.method == "msod" else _huber_inefficiency(threshold)
        self._rows: list[_Row] = []
        self._solutions: list[Solution] = []

    def advance(self, steps: Records, ranges: Records) -> Solution:
        slides = list(self._window.slide(steps, ranges))
        fixes = [
            fix if has else None for fix, has in zip(steps["fix"]["point"].tolist(), steps["has_fix"], strict=True)
        ]
        rows = list(map(self._row, slides, fixes, *(steps["quality"][name].tolist() for name in ("scatter", "sigma"))))
        estimates = np.array([self._estimate(row, row, row.placement.pose(row.mark)) for row in rows], ESTIMATE)
        solution = Solution(estimates, ranges, window_limits([slide.fit for slide in slides], self._config.breakdown))
        if self._config.smooth:
            self._rows += rows
            self._solutions.append(solution)
        return solution

    def smooth(self) -> Solution:
        """Each fix by the window that has it nearest its middle, and each step between fixes by those on both sides."""
        rows = self._rows
        has_fix = np.array([row.refitted for row in rows])
        chosen = np.flatnonzero(has_fix)[_central_windows([row.placement for row in rows if row.refitted])]
        latest = np.cumsum(has_fix) - 1
        before, after = chosen[latest], chosen[np.minimum(latest + ~has_fix, len(chosen) - 1)]
        estimates = np.zeros(len(rows), ESTIMATE)
        for k, row in enumerate(rows):
            earlier, later = rows[before[k]], rows[after[k]]
            pose = earlier.placement.pose(row.mark)
            if later is not earlier:
                pose = _blend(pose, later.placement.pose(row.mark))
            estimates[k] = self._estimate(row, earlier, pose)
        geometry = np.concatenate([solution.geometry for solution in self._solutions])
        return Solution(estimates, joined(*(solution.ranges for solution in self._solutions)), geometry[before])

    def _row(self, slide: Slide, fix: complex | None, scatter: float, reported: float) -> _Row:
        fit, sigma, tuning = slide.fit, slide.sigma, self._tuning
        if isinstance(fit, StackFit):
            variance = self._inefficiency * fit.variance + self._broadcast_error**2
            outlier_distance = tuning.gate * max(math.sqrt(variance + scatter**2), self._usual_sigma)
            return _Row(slide.mark, slide.fix is not None, fix, fit.placement, variance, outlier_distance, fit.height)
        bias = tuning.least_bias**2 + tuning.bias_per_misfit**2 * max(
            0.0, min(fit.spread, sigma) ** 2 - (tuning.white_scatters * scatter) ** 2
        )
        bias = max(bias, reported**2 - sigma**2)  # a NaN is passed over
        variance = self._inefficiency * fit.variance * sigma**2 + bias
        outlier_distance = tuning.gate * max(sigma, self._usual_sigma)
        return _Row(slide.mark, slide.fix is not None, fix, fit.placement, variance, outlier_distance)

    def _estimate(self, row: _Row, window: _Row, pose: Pose) -> tuple[complex | float, ...]:
        antenna = pose.point + complex(*self._config.lever_arm) * pose.heading
        outlier = row.fix is not None and abs(row.fix - antenna) > window.outlier_distance
        radius95 = CIRCLE_95 * math.sqrt(window.variance + pose.drift)
        scale = 1 / window.placement.held.scale if isinstance(window.placement, Shape) else math.nan
        return pose.point, cmath.phase(pose.heading), pose.speed, row.height, radius95, outlier, math.nan, scale, 0.0


def _huber_inefficiency(threshold: float) -> float:
    """The variance of a Huber fit over that of least squares, on Gaussian noise: E[ψ²] / E[ψ']²."""
    inside, density = math.erf(threshold / math.sqrt(2)), math.exp(-(threshold**2) / 2) / math.sqrt(math.tau)
    return (inside - 2 * threshold * density + threshold**2 * (1 - inside)) / inside**2


def _central_windows(placements: list[Placement]) -> Integers:
    """For each fix, which window would place it best, by the variance of a fitted line. Window k ends at fix k."""
    newest = np.array([placement.newest.time for placement in placements])
    fixes = np.arange(len(newest))
    first = newest.searchsorted([placement.oldest.time for placement in placements])
    size, unknowns = fixes - first + 1, 1 + np.array([isinstance(placement, Curve) for placement in placements])
    best, least = fixes.copy(), np.full(len(fixes), np.inf)
    for lead in range(size.max()):
        k = np.minimum(fixes + lead, fixes[-1])
        variance = unknowns[k] * (1 + 3 * ((2 * fixes - first[k] - k) / size[k]) ** 2) / size[k]
        better = (first[k] <= fixes) & (variance < least)
        best[better], least[better] = k[better], variance[better]
    return best


def _blend(earlier: Pose, later: Pose) -> Pose:
    share = earlier.drift / (earlier.drift + later.drift or 1.0)
    turn = cmath.phase(later.heading / earlier.heading)
    return Pose(
        earlier.point + share * (later.point - earlier.point),
        earlier.heading * cmath.exp(1j * share * turn),
        earlier.speed + share * (later.speed - earlier.speed),
        share * later.drift,
    )


def window_limits(fits: list[WindowFit | StackFit], searches: bool) -> Floats:
    """For each fit: T*, whether it solved for heading, tolerated fixes, and whether T* is exact."""
    new = np.array([k == 0 or fit is not fits[k - 1] for k, fit in enumerate(fits)])
    distinct = [fit for fit, is_new in zip(fits, new, strict=True) if is_new]
    limits = np.full((len(distinct), 4), np.nan)
    limits[:, 1] = [fit.finds_heading for fit in distinct]
    if searches:
        of_fixes = [k for k, fit in enumerate(distinct) if isinstance(fit, WindowFit)]
        points = _breakdown_points([distinct[k].solved for k in of_fixes])
        limits[of_fixes, 0], limits[of_fixes, 2], limits[of_fixes, 3] = points, tolerated_fixes(points), 1.0
        for row, fit in zip(limits, distinct, strict=True):
            if isinstance(fit, StackFit):
                tolerance = Tolerance(fit.solved)
                (row[0], row[3]), row[2] = tolerance.breakdown(), tolerance.groups(fit.epoch)
    return limits[np.cumsum(new) - 1]


def _breakdown_points(matrices: list[Floats]) -> Floats:
    if not matrices:
        return np.zeros(0)
    stack = np.zeros((len(matrices), max(map(len, matrices)), 4))
    for padded, matrix in zip(stack, matrices, strict=True):
        padded[: len(matrix), : matrix.shape[1]] = matrix
    return breakdown_points(stack).astype(float)
