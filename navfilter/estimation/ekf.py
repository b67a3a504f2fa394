"""The baselines: filterpy's extended Kalman filter with fixed noise, plain or with a χ² gate.

They share the adaptive method's motion and measurement models, less its multipath, slip, lag and delay states.
"""

import math

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy.linalg import block_diag
from scipy.special import chdtri, fdtri

from navfilter.core.config import Config
from navfilter.core.numerics.arrays import Booleans, Floats, Record, Records
from navfilter.core.numerics.records import joined
from navfilter.estimation.interface import Divergence
from navfilter.estimation.kalman.layout import Layout
from navfilter.estimation.kalman.motion_mode import choose_mode, find_clock_jump, first_mode
from navfilter.estimation.kalman.output import write_output
from navfilter.estimation.kalman.passes import workspace
from navfilter.estimation.kalman.smoother import Smoother
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.assumptions import make_model
from navfilter.estimation.models.measurements import FIX, PSEUDORANGE, RANGE_RATE, linearise_measurements, rows_of
from navfilter.estimation.models.measurements.kind import LEAST_WEIGHT
from navfilter.estimation.models.steps import ESTIMATE, Solution
from navfilter.estimation.models.transition import linearise_transition
from navfilter.estimation.models.tuning import Tuning


class Ekf:
    def __init__(self, config: Config, tuning: Tuning) -> None:
        self._gated = config.method == "ekf-gated"
        self._model = _fixed_model(config, tuning)
        self._starting_fixes, self._starting_rejections = tuning.paper.fewest_fixes, tuning.ekf.starting_rejections
        self._range_gate, self._fix_gate = chdtri([1, 2], tuning.integrity.risk).round(2)  # as χ² tables give them
        self._layout, self._mode = Layout(), first_mode()
        self._x, self._P = np.zeros(s.KEYS), np.zeros((0, 0))  # by key, and by place
        self._risk = tuning.integrity.risk
        self._fixes = self._accepted = self._rejected_in_a_row = 0
        self._smoothing = config.smooth
        self._past: list[tuple[Records, Records, Records]] = []

    def advance(self, steps: Records, ranges: Records) -> Solution:
        estimates, nodes = np.zeros(len(steps), ESTIMATE), np.zeros(len(steps), s.NODE)
        nodes["long_term"], nodes["short_term"] = self._model[0]["variances"], 1.0
        steps = steps.copy()
        steps["fix"]["velocity"] = np.nan
        self._widen_young_scatter(steps)
        self._layout.assign(steps, nodes, ranges)
        ekf = ExtendedKalmanFilter(s.VEHICLE_END, 2)
        for step, node, estimate in zip(steps, nodes, estimates, strict=True):
            first = step["first_range"] - steps["first_range"][0]
            try:
                ekf = self._step(ekf, step, node, ranges[first : first + step["range_count"]])
            except ValueError as error:  # how NumPy and SciPy report a singular or non-finite covariance
                raise Divergence(step["time"]) from error
            write_output(estimate, step, node, self._model[0], self._x, self._P)
        if self._smoothing:
            self._past.append((steps, nodes, ranges))
        return Solution(estimates, ranges)

    def smooth(self) -> Solution:
        """The fixed-interval smoother, with the gate's decisions as they were."""
        steps, nodes, ranges = (joined(*parts) for parts in zip(*self._past, strict=True))
        return Solution(Smoother(steps, nodes, ranges, self._model[0]).solve(), ranges)

    def _widen_young_scatter(self, steps: Records) -> None:
        """A scatter from few fixes may be far too small, and a gate that believed it would reject the good ones.

        So it grows by the ratio of the gate for an estimated variance, 2 F(2, fixes), to that for a known one, χ²(2).
        """
        fixes = self._fixes + steps["has_fix"].cumsum()
        self._fixes += int(steps["has_fix"].sum())
        gate = 2 * fdtri(2, fixes.clip(self._starting_fixes), 1 - self._risk)
        steps["quality"]["scatter"] *= np.sqrt(gate / self._fix_gate)

    def _step(self, ekf: ExtendedKalmanFilter, step: Record, node: Record, ranges: Records) -> ExtendedKalmanFilter:
        stage, x, model = workspace.lend(0)[0][0], self._x, self._model[0]
        if step["reset"]:
            self._accepted = 0
        if (
            step["has_fix"]
            and self._accepted < self._starting_fixes
            and self._rejected_in_a_row >= self._starting_rejections
        ):
            step["reset"], self._accepted = True, 0
        placed = np.flatnonzero(node["place"] >= 0)
        keys, n = placed[node["place"][placed].argsort()], len(placed)  # of the state vector, in order
        if len(self._P) < n:
            self._P = block_diag(self._P, np.diag(model["prior"][keys[len(self._P) :]]))
        if ekf.dim_x != n:
            ekf = ExtendedKalmanFilter(n, 2)
        choose_mode(self._mode[0], x, self._P, step, node, model)

        linearise_transition(stage, step, node, model, ranges, x)
        G = stage["G"][: stage["noises"], keys]
        ekf.x, ekf.P, ekf.F, ekf.B = np.zeros(n), self._P, stage["F"][keys][:, keys], 1.0
        ekf.Q = (G.T * stage["noise_variance"][: len(G)]) @ G + np.diag(stage["Q"][keys])
        ekf.predict(stage["predicted"][keys])
        x[keys], clock = ekf.x, node["place"][s.CLOCK]
        linearise_measurements(stage, step, node, model, ranges, x)
        if len(ranges) and (jump := find_clock_jump(stage, model, ekf.P[clock, clock])):
            node["clock_jump"] = jump
            x[s.CLOCK] = ekf.x[clock] = x[s.CLOCK] + jump
            ekf.P[clock, clock] += model["prior"][s.CLOCK]
            linearise_measurements(stage, step, node, model, ranges, x)

        residual, variance = (stage[name][: stage["rows"]] for name in ("residual", "row_variance"))
        H = stage["H"][: stage["rows"], keys]
        used = self._gate(stage, step, node, ranges, residual, H @ ekf.P @ H.T + np.diag(variance))
        if used.any():
            ekf.dim_z = int(used.sum())
            ekf.update(residual[used], lambda _: H[used], lambda _: 0.0, R=np.diag(variance[used]))
        own = rows_of(stage, PSEUDORANGE)
        ranges["excess"] = np.nan
        ranges["excess"][stage["row_signal"][own]] = residual[own] - H[own] @ (ekf.x - x[keys])
        x[keys], self._P = ekf.x, np.ascontiguousarray(ekf.P)
        node["state"] = x
        return ekf

    def _gate(
        self, stage: Record, step: Record, node: Record, ranges: Records, residual: Floats, S: Floats
    ) -> Booleans:
        """Which rows to use: those whose normalised innovation squared, vᵀ S⁻¹ v, is within the gate."""
        used = np.ones(len(residual), bool)
        if step["has_fix"]:
            own = rows_of(stage, FIX)
            accepted = not self._gated or residual[own] @ np.linalg.solve(S[own, own], residual[own]) <= self._fix_gate
            node["weight"], used[own] = accepted, accepted and node["uses_fix"]
            self._accepted += bool(accepted)
            self._rejected_in_a_row = 0 if accepted or not node["uses_fix"] else self._rejected_in_a_row + 1
        for kind, weight in ((PSEUDORANGE, "weight"), (RANGE_RATE, "rate_weight")) if len(ranges) else ():
            own = rows_of(stage, kind)
            used[own] = ~(self._gated & (residual**2 > self._range_gate * np.diag(S))[own])
            ranges[weight][stage["row_signal"][own]] = np.where(used[own], 1.0, LEAST_WEIGHT)
        ranges["rejected"] = ranges["weight"] == LEAST_WEIGHT
        return used


def _fixed_model(config: Config, tuning: Tuning) -> Records:
    models = make_model(config, tuning)
    model, variances = models[0], models[0]["variances"]
    variances[[noise.MULTIPATH, noise.OFFSET, noise.SLIP]] = 0.0
    model["prior"][[s.SLIP, s.DELAY, s.WHEEL_LAG]] = 0.0
    told, fix_sigma = config.ekf, config.ekf.fix_sigma or config.gps_sigma
    variances[noise.FIX] = (fix_sigma or tuning.ekf.usual_sigma) ** 2
    variances[noise.RANGE] = 1.0  # all of a range's expected error is taken to be white
    variances[noise.DISTANCE] = told.speed_sigma**2 / 10  # stated for a second at 10 m/s, and so for 10 m
    variances[noise.TURN] = math.radians(told.yaw_rate_sigma_deg) ** 2
    if told.speed_scale_sigma is not None:
        model["prior"][s.SPEED_SCALE] = told.speed_scale_sigma**2
    if told.yaw_rate_bias_sigma_deg is not None:
        variances[noise.GYRO_BIAS] = math.radians(told.yaw_rate_bias_sigma_deg) ** 2
    if told.yaw_rate_bias_walk_deg is not None:
        variances[noise.GYRO_WALK] = math.radians(told.yaw_rate_bias_walk_deg) ** 2
    model["lasting_errors"], model["scatter_share"] = False, 0.0 if fix_sigma else 1.0
    return models
