"""Carrier-phase solutions that use the whole log: a pass each way, combined."""

import numpy as np

from navfilter.core.numerics.arrays import Floats, Records
from navfilter.core.tables import Quality
from navfilter.estimation.models.tuning import Tuning
from navfilter.gnss.rtk.solver import Solver


def both_ways(differences: Records, base: Floats, tuning: Tuning) -> Records:
    """A fixed solution goes before a float one. Two of a kind are averaged by their covariances.

    Where two fixed solutions contradict each other, one is wrong, so the result is float and covers both.
    """
    forward, backward = Solver(base, tuning).solve(differences), Solver(base, tuning).solve(differences[::-1])[::-1]
    rank = np.zeros(max(Quality) + 1)
    rank[[Quality.RTK_FLOAT, Quality.RTK_FIXED]] = 1, 2
    solutions = np.where(rank[backward["quality"]] > rank[forward["quality"]], backward, forward)

    rows = np.flatnonzero((forward["quality"] == backward["quality"]) & (forward["quality"] > 0))
    first, second = forward["covariance"][rows], backward["covariance"][rows]
    gap, weight = backward["position"][rows] - forward["position"][rows], np.linalg.pinv(first + second)
    solutions["position"][rows] += np.einsum("nij,nj->ni", first @ weight, gap)
    # The passes share this epoch's errors, so their mean is no better than the better of the two.
    covariance = 2 * first @ weight @ second
    apart = np.einsum("ni,nij,nj->n", gap, weight, gap) > 3 * tuning.rtk.gate**2
    apart &= np.linalg.norm(gap, axis=1) > tuning.rtk.widest_fix
    solutions["covariance"][rows] = covariance + apart[:, None, None] * gap[:, :, None] * gap[:, None] / 4
    solutions["quality"][rows[apart]], solutions["integers"][rows[apart]] = Quality.RTK_FLOAT, 0
    return solutions
