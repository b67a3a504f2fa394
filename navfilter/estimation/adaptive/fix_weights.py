"""How far to believe each fix, given what the other data predict for it."""

import math

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.kalman.algebra import gain, project, row_times
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements import FIX
from navfilter.estimation.models.measurements.kind import LEAST_WEIGHT


@part
def judge_fix(stage: Record, store: Floats, steps: Records, nodes: Records, model: Record, k: int, now: Floats) -> None:
    """From the past alone: the probability that the fix is no outlier."""
    node, row, tuning = nodes[k], stage.first_row[FIX], model.tuning.fix_weights
    for axis in range(2):
        project(stage, node, row + axis, now, gain(store, row + axis))
    node.residual = complex(stage.innovation[row], stage.innovation[row + 1])
    node.residual_variance[0], node.residual_variance[1] = stage.S[row], stage.S[row + 1]
    chance = _outlier_prior(steps, nodes, k, 0, k + 1, model)
    node.weight = _weight(steps[k], node, row_times(stage, node, row, gain(store, row + 1)), chance, tuning)
    if steps[k].reset or (node.event != s.CONTINUE and not node.ranged):
        node.weight = 1.0


@kernel(allocates=False)
def reweigh_fixes(steps: Records, nodes: Records, model: Record, first: int, end: int) -> None:
    """With later data too, after a backward pass."""
    tuning = model.tuning.fix_weights
    for k in range(first, end):
        if steps[k].has_fix:
            node, chance = nodes[k], _outlier_prior(steps, nodes, k, first, end, model)
            node.weight = _weight(steps[k], node, 0.0, chance, tuning)


@part
def _weight(step: Record, node: Record, cross: float, chance: float, tuning: Record) -> float:
    """Bayes' rule, for two Gaussians (the usual residual, and multipath setting in) against an outlier."""
    east, north = node.residual_variance[0], node.residual_variance[1]
    usual = gaussian(node.residual, east, cross, north)
    onset = tuning.onset_size**2
    sudden = gaussian(node.residual, east + onset, cross, north + onset)
    inlier = (1 - chance) * ((1 - tuning.onset_chance) * usual + tuning.onset_chance * sudden)
    return max(inlier / (inlier + chance * _as_outlier(node, tuning)), LEAST_WEIGHT)


@part
def gaussian(residual: complex, east: float, cross: float, north: float) -> float:
    determinant = max(east * north - cross**2, 1e-9 * east * north)
    distance = (
        north * residual.real**2 - 2 * cross * residual.real * residual.imag + east * residual.imag**2
    ) / determinant
    return math.exp(-distance / 2) / (2 * math.pi * math.sqrt(determinant))


@part
def _as_outlier(node: Record, tuning: Record) -> float:
    """A plane Cauchy density: any size of error is possible."""
    scale = tuning.outlier_size**2 + 2 * (node.residual_variance[0] + node.residual_variance[1])
    return (1 + (node.residual.real**2 + node.residual.imag**2) / scale) ** -1.5 / (2 * math.pi * scale)


@part
def _outlier_prior(steps: Records, nodes: Records, k: int, first: int, end: int, model: Record) -> float:
    """The chance that fix k is an outlier, judged by the fixes on either side of it.

    Outliers come in runs, and a run that is held at one offset ends with a jump, not by sinking into the noise.
    """
    tuning = model.tuning.fix_weights
    chance = tuning.lone_chance
    for direction in (-1, 1):
        j = k + direction
        while first <= j < end and not steps[max(j, j - direction)].reset:
            if abs(steps[j].time - steps[k].time) >= tuning.neighbour_time:
                break
            if steps[j].has_fix:
                held = abs(nodes[k].residual - nodes[j].residual) < tuning.held_match * abs(nodes[j].residual)
                chance = max(chance, (1 - nodes[j].weight) * (tuning.held_chance if held else 0.5))
                break
            j += direction
    return chance
