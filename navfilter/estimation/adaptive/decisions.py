"""Decides from the past alone what happened at a new step, and how far to believe its measurements."""

import math

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.adaptive.fix_weights import gaussian, judge_fix
from navfilter.estimation.adaptive.range_weights import reweigh_ranges
from navfilter.estimation.kalman.algebra import by_key, copy_belief, gain, mean, predict, project, row_times
from navfilter.estimation.kalman.motion_mode import choose_mode, find_clock_jump
from navfilter.estimation.kalman.passes import OTHER_SPARE, SPARE, ranges_of, review_row, update
from navfilter.estimation.models.measurements import STANDSTILL, linearise_measurements
from navfilter.estimation.models.state import CLOCK, VELOCITY
from navfilter.estimation.models.transition import linearise_transition

UNKNOWNS = 4  # of one epoch: a position and a clock


@kernel(allocates=False)
def decide(
    stages: Records,
    stores: Floats,
    steps: Records,
    nodes: Records,
    ranges: Records,
    model: Record,
    k: int,
    mode: Record,
    now: Floats,
) -> None:
    """One step of an extended Kalman filter, which carries the belief `now` and the motion `mode` over node k."""
    stage, store, spare = stages[OTHER_SPARE], stores[OTHER_SPARE], stores[SPARE]
    step, node, own, before = steps[k], nodes[k], ranges_of(steps, ranges, k), stage.before[:]
    by_key(node, mean(now), node.known, before)
    choose_mode(mode, before, now, step, node, model)
    node.stopped = 0.0
    if node.ranged:
        _note_velocity_error(node, now)
    _inherit_residuals(ranges, step.first_range - steps[0].first_range, len(own))
    by_key(node, mean(now), node.known, node.state)
    reweigh_ranges(steps, nodes, ranges, model, k, k + 1)
    copy_belief(now, spare, node.size)
    while True:
        linearise_transition(stage, step, node, model, own, before)
        predict(stage, node, model.prior[:], before, now, store)
        by_key(node, mean(now), node.size, node.state)
        linearise_measurements(stage, step, node, model, own, node.state[:])
        jump = node.clock_jump
        if step.has_fix:
            judge_fix(stage, store, steps, nodes, model, k, now)
        if jump == 0 and len(own):
            node.clock_jump = find_clock_jump(stage, model, now[node.place[CLOCK], node.place[CLOCK]])
        if jump != 0 or node.clock_jump == 0:
            break
        copy_belief(spare, now, node.size)  # and predict again, knowing that

    # The satellites' signals share a clock, so they can only be judged together, by iterative reweighting.
    for done in range(model.tuning.ranges.rounds if len(own) else 0):
        copy_belief(now, spare, node.size)
        if done:
            update(stage, store, step, node, model, own, spare)
        for row in range(stage.rows):
            if stage.row_signal[row] >= 0:
                project(stage, node, row, spare, gain(store, row))
                review_row(stage, step, node, model, own, row)
        reweigh_ranges(steps, nodes, ranges, model, k, k + 1)
    if len(own) and stage.first_row[STANDSTILL] < stage.first_row[STANDSTILL + 1]:
        node.stopped = _chance_of_stop(stage, store, node, model, spare)
    node.agreement = _agreement(own, model) if len(own) else node.weight
    update(stage, store, step, node, model, own, now)
    by_key(node, mean(now), node.size, node.state)


@part
def _note_velocity_error(node: Record, P: Floats) -> None:
    east, north, root = VELOCITY, VELOCITY + 1, node.velocity_root
    root[0] = math.sqrt(max(P[east, east], 1e-9))
    root[1] = P[east, north] / root[0]
    root[2] = math.sqrt(max(P[north, north] - root[1] ** 2, 0.0))


@part
def _inherit_residuals(ranges: Records, first: int, count: int) -> None:
    """The reweighting starts from each satellite's last epoch."""
    for i in range(first, first + count):
        signal = ranges[i]
        signal.residual = signal.rate_residual = signal.uncertainty = 0.0
        if signal.slot >= 0 and 0 < signal.previous <= i:
            signal.residual = ranges[i - signal.previous].residual
            signal.rate_residual = ranges[i - signal.previous].rate_residual


@part
def _chance_of_stop(stage: Record, store: Floats, node: Record, model: Record, belief: Floats) -> float:
    """Bayes' rule, from a belief that has taken in the step's rates."""
    row = stage.first_row[STANDSTILL]
    for axis in range(2):
        project(stage, node, row + axis, belief, gain(store, row + axis))
    velocity = complex(stage.innovation[row], stage.innovation[row + 1])
    density = gaussian(velocity, stage.S[row], row_times(stage, node, row, gain(store, row + 1)), stage.S[row + 1])
    return density / (density + model.tuning.ranges.moving_density)


@part
def _agreement(ranges: Records, model: Record) -> float:
    """The share of the rates that fit, or of the ranges that are not too short, whichever is less.

    A wrong position makes about half of all too short, hence the 2. Long ranges say nothing against the track, unless
    an open sky leaves too few others to give a position, as when the clock has settled on the shortest.
    """
    rates = fitting = short = kept = count = 0.0
    for i in range(len(ranges)):
        if ranges[i].fault != 0:
            continue
        count += 1
        short += ranges[i].residual < 0 and ranges[i].normalised > model.tuning.ranges.rejected
        kept += ranges[i].normalised <= model.tuning.ranges.rejected
        if not math.isnan(ranges[i].rate):
            rates, fitting = rates + 1, fitting + math.sqrt(ranges[i].rate_weight)
    enough = kept / (2 * UNKNOWNS + 1) if count >= 2 * UNKNOWNS else 1.0
    return min(1 - 2 * short / max(count, 1), enough, 2 * fitting / rates if rates else 1.0)


@kernel(allocates=False)
def report_ranges(ranges: Records, model: Record) -> None:
    """A range that counts for little because its Doppler misfits has been rejected as well, if it is far off."""
    tuning = model.tuning.ranges
    for i in range(len(ranges)):
        signal = ranges[i]
        variance = signal.used_sigma**2 + signal.uncertainty - (tuning.misfit_gain * signal.rate_misfit) ** 2
        signal.rejected = signal.slot >= 0 and signal.excess**2 > tuning.rejected**2 * variance
        if math.isnan(signal.pseudorange):
            signal.excess = math.nan
