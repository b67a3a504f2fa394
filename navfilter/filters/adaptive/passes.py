"""The passes over a run of nodes: forwards with the decisions as they stand, forwards deciding anew, and backwards."""

import numpy as np

from navfilter.arrays import Floats, Record, Records
from navfilter.compiled import kernel
from navfilter.filters.adaptive.elimination import absorb, copy_belief, predict, project, step_back
from navfilter.filters.adaptive.weights import LEAST_WEIGHT, belief, density, outlier_density, range_weight, suspicion
from navfilter.filters.nodes import describe, find_clock_jump, read_situation
from navfilter.models import state as s
from navfilter.models.measurements import linearise_measurements
from navfilter.models.motion import linearise_motion
from navfilter.models.stage import level, plane

SURPRISING = 3.0**2  # beyond this, any other row's pull falls off, in case the vehicle skids or the receiver errs
RANGE_ROUNDS = 4


@kernel
def ranges_of(steps: Records, ranges: Records, k: int) -> Records:
    first = steps[k].first_range - steps[0].first_range
    return ranges[first : first + steps[k].range_count]


@kernel
def _update(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats, P: Floats) -> None:
    for row in range(stage.rows):
        project(stage, row, node.state, x, P)
        if row >= stage.first_range_row:
            # An error that lasts for several epochs is information only once.
            repeats = max(model.range_time / step.dt, 1.0) if step.dt > 0 else 1.0
            padding = stage.row_variance[row] * (repeats / ranges[row - stage.first_range_row].weight - 1)
        elif stage.row_source[row] == s.FIX_NOISE:
            padding = stage.S[row] * (1 / max(node.weight * node.uses_fix, LEAST_WEIGHT) - 1)
        else:
            padding = max(stage.innovation[row] ** 2 / SURPRISING - stage.S[row], 0.0)
        absorb(stage, row, padding, x, P)


@kernel
def forward(
    stages: Records, steps: Records, nodes: Records, ranges: Records, first: int, end: int, tuning: Record,
    x: Floats, P: Floats,
) -> None:  # fmt: skip
    """Carry x and P from before node `first` to after node `end - 1`, filling stages from 0."""
    for k in range(first, end):
        stage, step, node, own = stages[k - first], steps[k], nodes[k], ranges_of(steps, ranges, k)
        before = nodes[max(k - 1, 0)].state
        linearise_motion(stage, step, node, tuning.model, before)
        predict(stage, before, x, P)
        linearise_measurements(stage, step, node, tuning.model, own, node.state)
        _update(stage, step, node, tuning.model, own, x, P)
        copy_belief(stage.size, x, P, stage.x, stage.P)


@kernel
def backward(
    stages: Records, steps: Records, nodes: Records, ranges: Records, first: int, end: int, tuning: Record,
    r: Floats, N: Floats, estimates: Records,
) -> None:  # fmt: skip
    """Carry the adjoint back over the stages that `forward` filled, and reweigh the ranges.

    `estimates` is empty, or receives the smoothed estimate of each node.
    """
    scratch = np.empty((s.FULL_SIZE, s.FULL_SIZE))
    for k in range(end - 1, first - 1, -1):
        stage, node = stages[k - first], nodes[k]
        step_back(stage, node, r, N, scratch, len(estimates) > 0)
        if len(estimates):
            describe(estimates[k - first], steps[k], node, tuning.model, node.state, stage.P)
        if steps[k].has_fix:
            node.miss = plane(stage.innovation, 0)
            node.miss_variance[0], node.miss_variance[1] = stage.S[0], stage.S[1]
        own = ranges_of(steps, ranges, k)
        if len(own):
            node.energy[s.RANGE_NOISE] = node.freedom[s.RANGE_NOISE] = 0.0
        for i in range(len(own)):
            row = stage.first_range_row + i
            _weigh_range(own[i], stage.innovation[row], stage.row_variance[row], stage.S[row], tuning)
            if own[i].residual < 0:  # no reflection made these, so they show the noise itself
                share = (
                    own[i].weight
                    * min(steps[k].dt / tuning.model.range_time, 1.0)
                    * stage.row_variance[row]
                    / stage.S[row]
                )
                node.energy[s.RANGE_NOISE] += share * level(node, s.RANGE_NOISE) * own[i].residual ** 2 / stage.S[row]
                node.freedom[s.RANGE_NOISE] += share


@kernel
def _weigh_range(satellite: Record, residual: float, noise: float, variance: float, tuning: Record) -> None:
    satellite.residual, satellite.weight = residual, range_weight(residual, noise, tuning)


@kernel
def decide(
    stages: Records, steps: Records, nodes: Records, ranges: Records, k: int, tuning: Record, now: Record, restart: bool
) -> None:
    """Carry `now` over node k, deciding from the past alone what happened at it and how far to believe it."""
    stage, saved, step, node, own = stages[0], stages[1], steps[k], nodes[k], ranges_of(steps, ranges, k)
    read_situation(now, step, node, own)
    node.event = s.RESTART if restart else s.CONTINUE
    copy_belief(node.size, now.x, now.P, saved.x, saved.P)
    for _ in range(2):
        linearise_motion(stage, step, node, tuning.model, saved.x)
        predict(stage, saved.x, now.x, now.P)
        for i in range(node.size):
            node.state[i] = now.x[i]
        linearise_measurements(stage, step, node, tuning.model, own, node.state)
        event, jump = node.event, node.clock_jump
        if step.has_fix:
            _judge_fix(stage, steps, nodes, k, tuning, now)
        if jump == 0:
            node.clock_jump = find_clock_jump(stage, now.P)
        if node.event == event and node.clock_jump == jump:
            break
        copy_belief(node.size, saved.x, saved.P, now.x, now.P)

    if len(own):
        _settle_ranges(stage, saved, step, node, own, tuning, now)
    _update(stage, step, node, tuning.model, own, now.x, now.P)
    for i in range(node.size):
        node.state[i] = now.x[i]


@kernel
def _judge_fix(stage: Record, steps: Records, nodes: Records, k: int, tuning: Record, now: Record) -> None:
    """A fix continues the track, or is an outlier, or shows that the lasting multipath has just ended."""
    node, P = nodes[k], now.P
    project(stage, 0, node.state, now.x, P)
    project(stage, 1, node.state, now.x, P)
    cross = 0.0
    for i in range(node.size):
        cross += stage.H[0, i] * stage.K[1, i]
    node.miss = plane(stage.innovation, 0)
    as_inlier = density(node.miss, stage.S[0], cross, stage.S[1])
    as_outlier = outlier_density(node.miss, (stage.S[0] + stage.S[1]) / 2, tuning)
    chance = suspicion(steps, nodes, k, -1, tuning)
    node.weight = belief(as_inlier, as_outlier, chance)
    if node.event != s.CONTINUE:
        node.weight = 1.0
    elif node.uses_fix and node.weight < 0.5 and node.clock_jump == 0:
        noise = stage.row_variance[0] + level(node, s.ROUGH_MULTIPATH)
        cleared = node.miss + plane(now.x, s.MULTIPATH)
        as_ending = density(cleared, P[0, 0] + noise, P[0, 1], P[1, 1] + noise)
        if abs(cleared) < abs(node.miss) and tuning.ending_chance * as_ending > chance * as_outlier:
            node.event = s.MULTIPATH_ENDS


@kernel
def _settle_ranges(
    stage: Record, trial: Record, step: Record, node: Record, ranges: Records, tuning: Record, now: Record
) -> None:
    """Iterate the ranges' weights, since they share a clock and can only be judged together."""
    for i in range(len(ranges)):
        row = stage.first_range_row + i
        project(stage, row, node.state, now.x, now.P)
        ranges[i].weight = range_weight(stage.innovation[row], stage.S[row], tuning)
    for _ in range(RANGE_ROUNDS):
        copy_belief(node.size, now.x, now.P, trial.x, trial.P)
        _update(stage, step, node, tuning.model, ranges, trial.x, trial.P)
        for i in range(len(ranges)):
            row = stage.first_range_row + i
            project(stage, row, node.state, trial.x, trial.P)
            _weigh_range(ranges[i], stage.innovation[row], stage.row_variance[row], stage.S[row], tuning)
