"""The protection level of each row of a track."""

from dataclasses import replace

import numpy as np

from navfilter.core.config import Config
from navfilter.core.numerics.arrays import Complexes, Floats, Records
from navfilter.estimation.integrity.protection import noise_budget, protection_level
from navfilter.estimation.models.tuning import Tuning
from navfilter.estimation.paper.fitting import WindowFit
from navfilter.estimation.paper.placements import Curve
from navfilter.estimation.paper.window import Window


class Protection:
    """Runs an MSoD window of its own, so that a level owes nothing to the method whose track it bounds."""

    def __init__(self, config: Config, tuning: Tuning) -> None:
        self._config, self._tuning = config, tuning
        self._window = Window(replace(config, method="msod", solver="native", row_weights=False), tuning, stacks=False)

    def levels(self, steps: Records, ranges: Records, points: Complexes) -> Floats:
        """Metres around each of `points`. NaN at a step without a fix, and where no level can be given."""
        levels, bad = np.full(len(steps), np.inf), self._config.protected_fixes
        for k, (_, fix, fit, sigma) in enumerate(self._window.slide(steps, ranges)):
            if fix is not None and isinstance(fit, WindowFit) and (good := len(fit.A) // 2 - bad) > 0:
                assumed = self._config.gps_sigma or max(
                    sigma, self._tuning.ekf.usual_sigma, np.nan_to_num(steps["quality"]["sigma"][k])
                )
                budget = noise_budget(good, assumed, self._tuning.integrity.risk)
                levels[k] = protection_level(fit.A, fit.residual, bad, budget, points[k] - fit.placement.point)
                if isinstance(fit.placement, Curve):  # which places the antenna
                    levels[k] += abs(fit.placement.arm)
        return np.where(np.isfinite(levels), levels, np.nan)
