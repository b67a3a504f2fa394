"""The adaptive method behind the streaming interface: the fixes alone, until another sensor starts the window."""

import math

import numpy as np

from navfilter.core.config import Config
from navfilter.core.numerics.arrays import Records
from navfilter.core.numerics.records import blank, joined
from navfilter.estimation.adaptive.hypothesis import Chain, Hypothesis
from navfilter.estimation.adaptive.model_average import apply_smoothed
from navfilter.estimation.adaptive.restart import try_restart
from navfilter.estimation.adaptive.smoothing import RobustSmoother
from navfilter.estimation.imm.track import write_estimates
from navfilter.estimation.imm.two_filter import TwoFilters
from navfilter.estimation.models.assumptions import make_model
from navfilter.estimation.models.steps import ESTIMATE, Solution
from navfilter.estimation.models.tuning import Tuning


class AdaptiveWindow:
    def __init__(self, config: Config, tuning: Tuning) -> None:
        self._hypothesis = Hypothesis.at_start(make_model(config, tuning))
        self._tuning, self._smoothing, self._lever_arm = tuning, config.smooth, complex(*config.lever_arm)
        self._yaw = math.nan
        self._before: list[Records] = []  # the steps before the window started
        self._past: list[Chain] = []

    def advance(self, steps: Records, ranges: Records) -> Solution:
        if len(self._hypothesis.steps):
            return self._advance_window(steps, ranges)
        motion = steps["motion"]
        aided = (steps["has_fix"] & (motion["has_wheel"] | motion["has_imu"])) | (steps["range_count"] > 0)
        aided |= steps["has_fix"] & steps["aiding"]["count"].any(axis=1)
        start = int(aided.argmax()) if aided.any() else len(steps)
        estimates = np.zeros(start, ESTIMATE)
        self._yaw = write_estimates(steps[:start], self._lever_arm, self._yaw, estimates)
        estimates["yaw"][np.isnan(estimates["yaw"])] = 0.0
        if self._smoothing:
            self._before.append(steps[:start])
        if start == len(steps):
            return Solution(estimates, ranges)
        steps = joined(steps[start:])
        steps["reset"][0] = True
        if not steps["has_fix"][0]:
            steps["fix"]["point"][0] = steps["gnss_only"]["point"][0]
        solution = self._advance_window(steps, ranges)
        return Solution(joined(estimates, solution.estimates), solution.ranges)

    def smooth(self) -> Solution:
        best, start = self._hypothesis, sum(map(len, self._before))
        chains = [*self._past, (best.steps, best.nodes, best.ranges)]
        steps = joined(*self._before, *(chain[0] for chain in chains))
        nodes, ranges = (joined(*(chain[part] for chain in chains)) for part in (1, 2))
        chains.clear()
        self._past.clear()
        shifts, estimates = TwoFilters(steps, self._tuning).smooth(steps), np.zeros(len(steps), ESTIMATE)
        write_estimates(steps, self._lever_arm, math.nan, estimates)
        if len(nodes):
            estimates[start:] = RobustSmoother(steps[start:], nodes, ranges, best.model[0], self._tuning).refine()
            shifts[start:] *= apply_smoothed(steps[start:], nodes, best.model[0], estimates[start:])
        estimates["point"] += shifts
        known = np.flatnonzero(~np.isnan(yaw := estimates["yaw"]))
        yaw[np.isnan(yaw)] = yaw[known[0]] if len(known) else 0.0
        return Solution(estimates, ranges)

    def _advance_window(self, steps: Records, ranges: Records) -> Solution:
        best = self._hypothesis
        start, first_range = len(best.steps), len(best.ranges)
        best.extend(steps, ranges)
        estimates = blank(start + len(steps), ESTIMATE)
        k = best.advance(estimates, start)
        while k < len(estimates):
            best = self._hypothesis = try_restart(best, k, self._tuning)
            k = best.advance(estimates, k, decided=True)
        solution = Solution(estimates[start:], best.ranges[first_range:])
        past = best.release()
        if past and self._smoothing:
            self._past.append(past)
        return solution
