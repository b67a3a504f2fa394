"""The MSoD paper's filter: fit the dead-reckoned shape of the last few fixes to them, robustly, with no memory."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from navfilter.arrays import Complexes, Floats, Record, Records
from navfilter.config import Config
from navfilter.filters.epoch_fix import fix_from_ranges
from navfilter.filters.estimator import Solution
from navfilter.models.steps import ESTIMATE, joined
from navfilter.models.window_matrix import HEADING_COLUMN, SPEED_COLUMN, is_recent, window_matrix
from navfilter.robust import Fit, lss, msod

LSS_THRESHOLD, OUTLIER_THRESHOLD = 1.0, 4.0  # standard deviations
LEAST_SIGMA = 0.5  # m
MAD_TO_SIGMA, CIRCLE_95 = 1.4826, 2.448
SHORTEST_LEVER, GOOD_LEVER = 2.0, 20.0  # standard deviations that a window must span to give a heading, and a good one
LEVER_FADES = 30.0  # s of driving after which a held heading is worth less than that of a shorter window
FEWEST_WITH_WHEELS = 5  # fixes since a hole in the odometry, before it is used again
RELINEARISATIONS, SETTLED, LOST = 4, 0.02, 0.5  # rad of heading correction

# Where dead reckoning has got to at a step, in its own frame.
_MARK = np.dtype(
    [
        ("time", "f8"),
        ("path", "c16"),
        ("sweep", "c16"),
        ("yaw", "f8"),
        ("speed", "f8"),
        ("point", "c16"),
        ("wheels", "f8"),
    ]
)


@dataclass(frozen=True)
class _Placement:
    """One window's answer: where dead reckoning's frame lies in the plane."""

    newest: Record  # the mark of the newest fix
    point: complex  # the position there
    rotation: complex = 1 + 0j
    speed_error: float = 0.0
    velocity: complex | None = None  # with `curve`, a parabola in time that stands in for dead reckoning
    curve: complex = 0j
    radius95: float = math.nan
    sigma: float = math.nan

    def travel(self, marks: Records) -> Complexes:
        return self.rotation * (
            marks["path"] - self.newest["path"] + self.speed_error * (marks["sweep"] - self.newest["sweep"])
        )


class PaperWindow:
    def __init__(self, config: Config) -> None:
        self._config, self._arm = config, complex(*config.lever_arm)
        self._mark = np.zeros(1, _MARK)[0]
        self._fixes = np.full(config.window, np.nan, _MARK)
        self._placement = _Placement(self._mark.copy(), 0j)
        self._matrix = np.zeros((2 * config.window, 4))
        self._sigma, self._lever = math.nan, 0.0
        self._past: list[tuple[Record, bool, _Placement]] = []
        self._solutions: list[Solution] = []

    def advance(self, steps: Records, ranges: Records) -> Solution:
        estimates, matrices = np.zeros(len(steps), ESTIMATE), np.empty((len(steps), *self._matrix.shape))
        for k, step in enumerate(steps):
            self._dead_reckon(step)
            first = step["first_range"] - steps["first_range"][0]
            point = step["point"] if step["has_fix"] else None
            if step["range_count"]:
                near = step["point"] if step["has_fix"] else self._placement.point
                solved = fix_from_ranges(ranges[first : first + step["range_count"]], near, self._solve)
                point = point if solved is None else solved
            self._mark["point"] = np.nan if point is None else point
            if point is not None:
                self._fit(step["scatter"])
            self._describe(estimates[k], self._mark, step["has_fix"], self._placement)
            matrices[k] = self._matrix
            if self._config.smooth:
                self._past.append((self._mark.copy(), step["has_fix"], self._placement))
        solution = Solution(estimates, ranges, matrices)
        if self._config.smooth:
            self._solutions.append(solution)
        return solution

    def smooth(self) -> Solution:
        """Each step by the window in whose middle it lies."""
        estimates = np.zeros(len(self._past), ESTIMATE)
        marks = np.array([mark for mark, *_ in self._past])
        fixes = np.flatnonzero(~np.isnan(marks["point"]))
        own = fixes.searchsorted(np.arange(len(marks)), "right") - 1
        middle = np.minimum(own + self._config.window // 2, len(fixes) - 1)
        in_reach = marks["time"][fixes].searchsorted(marks["time"] + self._config.window, "right") - 1
        chosen, rows = fixes[np.maximum(np.minimum(middle, in_reach), own)], np.arange(len(marks))
        for k, (mark, has_fix, placement) in enumerate(self._past):
            later = self._past[chosen[k]][2]
            same_model = later.velocity is not None or later.newest["wheels"] == mark["wheels"]
            if later.velocity is not None and not has_fix:
                same_model = False
            rows[k] = chosen[k] if same_model else k
            self._describe(estimates[k], mark, has_fix, later if same_model else placement)
        matrices = np.concatenate([solution.matrices for solution in self._solutions])
        return Solution(estimates, joined(*(solution.ranges for solution in self._solutions)), matrices[rows])

    def _dead_reckon(self, step: Record) -> None:
        mark = self._mark
        mark["time"], mark["speed"] = step["time"], step["speed"]
        if step["fresh"]:
            self._fixes["time"], self._lever = np.nan, 0.0
        if not step["has_wheel"]:
            mark["wheels"] += 1
        elif not step["still"]:
            turn = step["turn"]
            direction = cmath.exp(1j * (mark["yaw"] + turn / 2)) / (1 + turn**2 / 24)
            mark["path"] += step["distance"] * direction
            mark["sweep"] += step["dt"] * direction
            mark["yaw"] += turn
            self._lever *= math.exp(-step["dt"] / LEVER_FADES)

    def _solve(self, A: Floats, y: Floats, sigma: float) -> Fit:
        if self._config.method == "msod":
            return msod(A, y, solver=self._config.solver)
        return lss(A, y, LSS_THRESHOLD * sigma, solver=self._config.solver)

    def _fit(self, scatter: float) -> None:
        self._fixes[:-1] = self._fixes[1:]
        self._fixes[-1] = self._mark
        fixes = self._fixes[is_recent(self._fixes["time"])]
        sigma = self._config.gps_sigma or float(np.nanmax([scatter, self._sigma, LEAST_SIGMA]))
        with_wheels = fixes[fixes["wheels"] == self._mark["wheels"]]
        if len(with_wheels) >= min(len(fixes), FEWEST_WITH_WHEELS):
            placement, A, fit = self._fit_shape(with_wheels, sigma)
        else:
            placement, A, fit = self._fit_parabola(fixes, sigma)
        spare = np.sort(abs(fit.residual))[fit.rank :]  # an ℓ1 fit passes through that many rows
        if len(spare) > self._config.window // 2:
            seen = MAD_TO_SIGMA * spare[len(spare) // 2]
            self._sigma = seen if math.isnan(self._sigma) else self._sigma * min(seen / self._sigma, 2.0) ** 0.05
            self._sigma = max(self._sigma, LEAST_SIGMA)
        inefficiency = math.pi / 2 if self._config.method == "msod" else 1.1  # against least squares, in variance
        variance = np.linalg.pinv(A.T @ A, hermitian=True).diagonal()[:2].max() * inefficiency * sigma**2
        self._placement = replace(placement, radius95=CIRCLE_95 * math.sqrt(variance), sigma=sigma)
        self._matrix = np.zeros_like(self._matrix)
        self._matrix[: len(A)] = A

    def _fit_shape(self, fixes: Records, sigma: float) -> tuple[_Placement, Floats, Fit]:
        newest, old = fixes[-1].copy(), self._placement
        sweep = fixes["sweep"] - newest["sweep"]
        arm = self._arm * np.exp(1j * fixes["yaw"])
        shape = fixes["path"] - newest["path"] + arm
        lever = abs(shape - shape[-1]).max()
        # Near standstill the window says little of the heading, and a better one is held instead.
        finds_heading = lever > max(SHORTEST_LEVER * sigma, min(GOOD_LEVER * sigma, self._lever))
        finds_speed = len(fixes) > 2 and abs(sweep).max() > 0.5
        known = self._lever > 0 and old.velocity is None and old.newest["wheels"] == newest["wheels"]
        start = old.point + complex(old.travel(newest)) if known else newest["point"]
        placement = _Placement(newest, start, old.rotation, old.speed_error if known else 0.0)
        for _ in range(RELINEARISATIONS):
            if finds_heading and not known:
                # With the heading as a free plane vector the fit is linear, and needs no first guess.
                x = self._solve(window_matrix(shape, shape), _rows(fixes["point"] - newest["point"]), sigma).x
                placement = _Placement(
                    newest, newest["point"] + complex(*x[:2]), cmath.exp(1j * math.atan2(x[2], x[3]))
                )
            offsets = placement.travel(fixes) + placement.rotation * arm
            A = window_matrix(offsets - offsets[-1], placement.rotation * sweep)
            A[:, HEADING_COLUMN] *= finds_heading
            A[:, SPEED_COLUMN] *= finds_speed
            fit = self._solve(A, _rows(fixes["point"] - placement.point - offsets), sigma)
            turn = cmath.exp(1j * fit.x[HEADING_COLUMN])
            point = placement.point + complex(*fit.x[:2]) + offsets[-1] * (1 - turn)
            placement = _Placement(
                newest, point, placement.rotation * turn, placement.speed_error + fit.x[SPEED_COLUMN]
            )
            if abs(fit.x[HEADING_COLUMN]) < SETTLED:
                break
            known = not known or abs(fit.x[HEADING_COLUMN]) < LOST
        if finds_heading:
            self._lever = lever
        return placement, A, fit

    def _fit_parabola(self, fixes: Records, sigma: float) -> tuple[_Placement, Floats, Fit]:
        """Without odometry the axes are independent, and one axis's matrix has the T* of both."""
        newest, old = fixes[-1].copy(), self._placement
        age = fixes["time"] - newest["time"]
        block = np.column_stack([np.ones(len(age)), 0 * age, age, age**2 * (len(age) >= 8)])
        fit = self._solve(np.kron(block, np.eye(2)), _rows(fixes["point"] - newest["point"]), sigma)
        point, _, velocity, curve = fit.x.view(complex)
        rotation = old.rotation
        if abs(velocity * age[0]) > 2 * SHORTEST_LEVER * sigma:
            rotation = velocity / abs(velocity) * cmath.exp(-1j * newest["yaw"])
        point += newest["point"] - rotation * self._arm * cmath.exp(1j * newest["yaw"])
        return _Placement(newest, point, rotation, velocity=velocity, curve=curve), block, fit

    def _describe(self, estimate: Record, mark: Record, has_fix: bool, placement: _Placement) -> None:
        age = mark["time"] - placement.newest["time"]
        heading = placement.rotation * cmath.exp(1j * mark["yaw"])
        if placement.velocity is None:
            point = placement.point + complex(placement.travel(mark))
            speed = mark["speed"] + placement.speed_error * (mark["speed"] != 0)
        else:
            past = min(age, 0.0)  # a parabola is no use for looking ahead
            point = placement.point + placement.velocity * age + placement.curve * past**2
            velocity = placement.velocity + 2 * placement.curve * past
            speed = abs(velocity)
            heading = velocity if past < 0 and speed > 1 else heading
        estimate["point"], estimate["yaw"], estimate["speed"] = point, cmath.phase(heading), speed
        # The error of a fitted line grows in step with the distance from the window's middle.
        estimate["radius95"] = placement.radius95 * (1 + 2 * max(age, 0.0) / self._config.window)
        miss = mark["point"] - point - self._arm * heading / abs(heading)
        estimate["outlier"] = has_fix and abs(miss) > OUTLIER_THRESHOLD * placement.sigma
        estimate["gyro_bias"] = estimate["speed_scale"] = math.nan


def _rows(points: Complexes) -> Floats:
    return np.ascontiguousarray(points).view(float)
