"""The robust fit of one window: with odometry by equation 24, and without it by a parabola."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from navfilter.core.config import Config
from navfilter.core.numerics.arrays import Complexes, Floats, Records
from navfilter.estimation.models.tuning import Tuning
from navfilter.estimation.models.window_matrix import (
    HEADING_COLUMN,
    SPEED_COLUMN,
    curve_matrix,
    is_moving,
    window_matrix,
)
from navfilter.estimation.paper.placements import Curve, Shape
from navfilter.estimation.paper.reckoning import Held, Mark
from navfilter.robust import Fit, lss, msod, row_weights

MAD_TO_SIGMA = 1.4826
LINEARISATIONS = 3  # the most in any fit


class WindowFit(NamedTuple):
    placement: Shape | Curve
    A: Floats  # (2k, n), unweighted; the first two unknowns are the newest position, and a held one's column is zero
    residual: Floats  # (2k,) m, east and north of each fix in turn
    solved: Floats  # what T* is taken of: A with its row weights, or for a parabola one axis's share of that
    finds_heading: bool
    variance: float  # of the newest position per axis, by least squares with unit noise
    spread: float  # m: a robust standard deviation of the residuals; NaN if few rows are spare


class Fitter:
    def __init__(self, config: Config, tuning: Tuning) -> None:
        self._config, self.tuning, self._arm = config, tuning, complex(*config.lever_arm)

    def solve(self, A: Floats, y: Floats, sigma: float) -> Fit:
        if self._config.method == "msod":
            return msod(A, y, solver=self._config.solver)
        return lss(A, y, self.tuning.paper.lss_threshold * sigma, solver=self._config.solver)

    def shape(self, fixes: Records, sigma: float, held: Held) -> WindowFit:
        limits = self.tuning.paper
        count, origin = len(fixes), complex(fixes["point"][-1])
        points, sweep = fixes["point"] - origin, fixes["sweep"] - fixes["sweep"][-1]
        oldest, newest = _ends(fixes)
        moving = bool(is_moving(sweep, np.ones(count, bool), self.tuning))
        finds_speed = moving and count > 2
        scale = 1.0 if finds_speed else held.scale
        path = scale * (fixes["path"] - newest.path)
        arm = self._arm * np.exp(1j * fixes["yaw"])
        leverage = lever(path + arm)
        wanted = min(max(math.sqrt(held.variance), moving / limits.gate), limits.useless_heading)
        finds_heading = sigma < wanted * leverage

        point, rotation, speed_error, weights = 0j, held.rotation, 0.0, None
        if finds_heading:
            # With the heading as a free plane vector the fit is linear, so it needs no first guess and cannot lock out.
            east, north, sine, cosine = self.solve(window_matrix(path + arm, path + arm), points.view(float), sigma).x
            point, rotation = complex(east, north), cmath.exp(1j * math.atan2(sine, cosine))
        for _ in range(LINEARISATIONS):
            offsets = rotation * (path + speed_error * sweep + arm)
            A = window_matrix(offsets * finds_heading, sweep * (rotation * finds_speed))
            if weights is None:
                weights = self._weights(A, 2)
            solved = weights[:, None] * A
            fit = self.solve(solved, weights * (points - point - offsets).view(float), sigma)
            point += complex(*fit.x[:2])
            rotation *= cmath.exp(1j * fit.x[HEADING_COLUMN])
            speed_error += fit.x[SPEED_COLUMN]
            if limits.gate * abs(fit.x[HEADING_COLUMN]) * leverage < sigma:  # far below the heading's own error
                break

        residual = (points - point - rotation * (path + speed_error * sweep + arm)).view(float)
        spread = robust_spread(residual, fit.rank)
        variance = 1 / count + (abs(path.sum() / count) / leverage) ** 2 if finds_heading else 1 / count
        stretch = lever(path + speed_error * sweep + arm) / leverage if finds_heading else math.inf
        if 1 / limits.plausible_scale < stretch < limits.plausible_scale:
            # Each fix is in `count` windows, so one window's estimate counts with that many times its variance.
            angle_variance = count * (max(sigma, spread) / leverage) ** 2
            held = held.with_heading(rotation, angle_variance, (newest.driven - oldest.driven) / 2)
            if finds_speed:
                held = held.with_scale(scale * stretch, angle_variance)
        placement = Shape(oldest, newest, origin + point, rotation, scale, speed_error, held)
        return WindowFit(placement, A, residual, solved, finds_heading, variance, spread)

    def curve(self, fixes: Records, sigma: float, scatter: float, held: Held) -> WindowFit:
        limits = self.tuning.paper
        origin = complex(fixes["point"][-1])
        while True:
            block = curve_matrix(fixes["time"] - fixes["time"][-1], self.tuning)
            A, weights = _both_axes(block), self._weights(block, 1)
            solved, y = weights[:, None] * block, (fixes["point"] - origin).view(float)
            fit = self.solve(_both_axes(solved), y * weights.repeat(2), sigma)
            residual = y - A @ fit.x
            spread, fewer = robust_spread(residual, fit.rank), int(limits.curve_shortening * len(fixes))
            if fewer < limits.fewest_fixes or not spread > limits.gate * scatter:
                break
            fixes = fixes[-fewer:]

        variance, speed_variance, _ = np.square(np.linalg.pinv(block)).sum(axis=1).tolist()
        point, velocity, curve = fit.x.view(complex).tolist()
        oldest, newest = _ends(fixes)
        speed_sigma = sigma * math.sqrt(speed_variance) if len(fixes) > 1 else limits.unknown_speed
        # The mean velocity lags, but it is less noisy than the newest, and it does not flip as the vehicle stops.
        mean = velocity + curve * (oldest.time - newest.time)
        finds_heading = abs(mean) * lever(block[:, 1]) > limits.gate * sigma
        if finds_heading:
            ahead = (velocity / mean).real > 0 and abs(velocity) > limits.gate * speed_sigma
            rotation = cmath.exp(1j * (cmath.phase(velocity if ahead else mean) - newest.yaw))
            held = held._replace(rotation=rotation, variance=(speed_sigma / abs(mean)) ** 2, covariance=0.0)
        placement = Curve(oldest, newest, origin + point, velocity, curve, speed_sigma, self._arm, held)
        return WindowFit(placement, A, residual, solved, finds_heading, variance, spread)

    def _weights(self, A: Floats, rows_a_fix: int) -> Floats:
        return row_weights(A, group_size=rows_a_fix) if self._config.row_weights else np.ones(len(A))


def _both_axes(block: Floats) -> Floats:
    A = np.zeros((2 * len(block), 2 * block.shape[1]))
    A[::2, ::2] = A[1::2, 1::2] = block
    return A


def lever(points: Complexes | Floats) -> float:
    """The root sum of squares about their mean. Noise over this is the error of a fitted angle or rate."""
    centred = points - points.sum() / len(points)
    return math.sqrt(np.vdot(centred, centred).real)


def robust_spread(residual: Floats, rank: int) -> float:
    spare = np.sort(abs(residual))[rank:]  # an ℓ1 fit passes through `rank` rows
    return MAD_TO_SIGMA * float(spare[len(spare) // 2]) if len(spare) > rank else math.nan


def _ends(fixes: Records) -> tuple[Mark, Mark]:
    return Mark(*fixes[0].item()[:-1]), Mark(*fixes[-1].item()[:-1])
