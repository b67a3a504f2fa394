"""The protection level of each row of a track."""

from dataclasses import replace

import numpy as np

from navfilter.core.config import Config
from navfilter.core.numerics.arrays import Complexes, Floats, Records
from navfilter.estimation.integrity.protection import noise_budget, protection_level
from navfilter.estimation.integrity.separation import SolutionSeparation
from navfilter.estimation.models.steps import RANGE
from navfilter.estimation.models.tuning import Tuning
from navfilter.estimation.paper.fitting import WindowFit
from navfilter.estimation.paper.placements import Curve
from navfilter.estimation.paper.window import Window


class Protection:
    """By solution separation where there are ranges, and otherwise by an MSoD window of the fixes."""

    def __init__(self, config: Config, tuning: Tuning) -> None:
        self._config, self._tuning = replace(config, method="msod", solver="native", row_weights=False), tuning
        self._window: Window | None = None  # of the fixes since the ranges last stopped
        self._separation, self._last_ranges = SolutionSeparation(tuning), -np.inf

    def levels(self, steps: Records, ranges: Records, estimates: Records, heights: Floats) -> Floats:
        """(steps, 2): horizontal and vertical, in metres around the estimates. NaN where no level can be given."""
        levels, time = self._separation.levels(steps, ranges, estimates, heights), steps["time"]
        last_ranges = np.maximum.accumulate(np.where(steps["range_count"] > 0, time, self._last_ranges))
        self._last_ranges, on_fixes = last_ranges[-1], time - last_ranges > self._tuning.rejection.outage
        for run in np.split(np.arange(len(steps)), np.flatnonzero(np.diff(on_fixes)) + 1):
            if not on_fixes[run[0]]:
                self._window = None
                continue
            if self._window is None:
                run = run[np.logical_or.accumulate(steps["has_fix"][run])]
            if len(run):
                levels[run, 0] = np.fmin(self._by_fixes(steps[run], estimates["point"][run]), levels[run, 0])
        return levels

    def _by_fixes(self, steps: Records, points: Complexes) -> Floats:
        self._window = self._window or Window(self._config, self._tuning)
        levels, bad = np.full(len(steps), np.inf), self._config.protected_fixes
        for k, (_, fix, fit, sigma) in enumerate(self._window.slide(steps, np.empty(0, RANGE))):
            if fix is not None and isinstance(fit, WindowFit) and (good := len(fit.A) // 2 - bad) > 0:
                assumed = self._config.gps_sigma or max(
                    sigma, self._tuning.ekf.usual_sigma, np.nan_to_num(steps["quality"]["sigma"][k])
                )
                budget = noise_budget(good, assumed, self._tuning.integrity.risk)
                levels[k] = protection_level(fit.A, fit.residual, bad, budget, points[k] - fit.placement.point)
                if isinstance(fit.placement, Curve):  # which places the antenna
                    levels[k] += abs(fit.placement.arm)
        return np.where(np.isfinite(levels), levels, np.nan)
