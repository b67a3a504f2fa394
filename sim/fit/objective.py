"""The one number that a fit lowers. docs/method/fitting.md gives the formula and its reasons."""

from collections.abc import Sequence

import numpy as np

from navfilter.core.numerics.arrays import Floats
from sim.fit.scoring import Score

WORST_WEIGHT, RADIUS_WEIGHT, MEAN_WEIGHT = 4.0, 2.0, 1.0
OVERSIZE_WEIGHT = 0.25  # within the radius's term
PULL = 0.005  # what a full step of one constant must gain
LARGEST_RATIO = 100.0
FAILED = Score(np.nan, LARGEST_RATIO, LARGEST_RATIO, 0.0, LARGEST_RATIO)  # no finished run costs more


def features(scores: Floats) -> Floats:
    """ln over_raw, ln ratio, in95 and ln size, from (..., 5) scores. Small changes add up in these."""
    _, over_raw, ratio, in95, size = np.moveaxis(scores, -1, 0)
    over_raw, ratio, size = np.log(np.clip([over_raw, ratio, size], 1 / LARGEST_RATIO, LARGEST_RATIO))
    return np.stack([over_raw, ratio, in95, size], axis=-1)


def objective(values: Floats, routes: Sequence[str] | np.ndarray) -> Floats:
    """The cost of (..., runs, 4) features, given each run's route. It lacks the pull towards today's values."""
    over_raw, ratio, in95, size = np.moveaxis(values, -1, 0)
    members = np.unique(routes)[:, None] == np.asarray(routes)
    weights = (members / members.sum(axis=1, keepdims=True)).mean(axis=0)
    excess = np.stack([over_raw[..., member].max(axis=-1) for member in members]).clip(0)
    worst = np.sqrt(np.mean(excess**2, axis=0))
    radius = (0.95 - in95).clip(0) + OVERSIZE_WEIGHT * size.clip(0)
    return WORST_WEIGHT * worst + (RADIUS_WEIGHT * radius + MEAN_WEIGHT * ratio) @ weights
