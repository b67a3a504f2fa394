"""The sliding window: each new node is decided at once, and every few seconds all are solved again together."""

import cmath

import numpy as np

from navfilter.core.numerics.arrays import Floats, Integers, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.adaptive.decisions import decide, report_ranges
from navfilter.estimation.adaptive.fix_weights import reweigh_fixes
from navfilter.estimation.adaptive.model_average import AVERAGE, apply_live, weigh
from navfilter.estimation.adaptive.range_weights import reweigh_ranges
from navfilter.estimation.adaptive.rejection import REJECTION, alternative_distance, has_timed_out, start_counting
from navfilter.estimation.adaptive.variances import HISTORY_SHAPE, learn_variances
from navfilter.estimation.kalman.algebra import by_key, clear_belief, copy_belief, mean
from navfilter.estimation.kalman.motion_mode import MODE
from navfilter.estimation.kalman.output import write_output
from navfilter.estimation.kalman.passes import ADJOINT, MAX_NODES, backward, forward, ranges_of
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.fix import expected_without_errors
from navfilter.estimation.models.stage import plane

FEWEST_EPOCHS = 4  # three to try a restart on, and one before them
NEWEST, BEFORE_WINDOW = 0, 1  # beliefs; the second sums up the nodes that have left, with the weights that they had
MOST_UNSOLVED = 50  # nodes, of the MAX_NODES that a pass has room for

# All that a hypothesis knows, apart from its beliefs, its nodes and its ranges.
STATE = np.dtype(
    [
        ("mode", MODE),
        ("first", "i8"),  # the oldest node in the window
        ("history", "f8", HISTORY_SHAPE),  # the evidence of all earlier nodes on the variances
        ("solved", "f8"),  # a time
        ("unsolved", "i8"),  # nodes since then
        ("measured", "?"),  # one of them had a fix or ranges
        ("rejection", REJECTION),
        ("average", AVERAGE),
    ],
    align=True,
)


@kernel(allocates=False)
def advance(
    stages: Records,
    stores: Floats,
    steps: Records,
    nodes: Records,
    ranges: Records,
    models: Records,
    states: Records,
    beliefs: Floats,
    reusable: Integers,
    estimates: Records,
    start: int,
    decided: bool,
) -> int:
    """A fixed-lag smoother over the steps from `start`; `decided` says that the first has been through `decide`.

    It stops early, and returns the step's index, where the fixes call for a restart to be tried. `reusable`
    counts the stages that the last solve left, which the next need not compute again.
    """
    model, state, filled = models[0], states[0], reusable[0]
    now, prior, tuning = beliefs[NEWEST], beliefs[BEFORE_WINDOW], model.tuning.window
    for k in range(start, len(steps)):
        step, node = steps[k], nodes[k]
        filled *= not step.reset
        if k > start or not decided:
            _open_node(steps, nodes, k, model, state, plane(mean(now), s.HEADING))
            if step.reset:
                copy_belief(now, prior, node.size)
            decide(stages, stores, steps, nodes, ranges, model, k, state.mode, now)
            weigh(state.average, step, node, model, expected_without_errors(step, model, node.state[:]), 1)
            # Wheels that run backwards with the heading reversed fit as well as the truth, and must not be settled on.
            reversed_ = step.motion.has_wheel and node.state[s.SPEED_SCALE] + node.state[s.SLIP] < -0.5
            node.suspicion = max(state.average.suspicion, 1.0 * reversed_)
            if has_timed_out(state.rejection, step, node, model):
                reusable[0] = 0
                return k
        state.unsolved, state.measured = state.unsolved + 1, state.measured or step.has_fix or step.range_count > 0
        if _is_due(state, step, node, model):
            first, end = state.first, k + 1
            keep = _oldest_to_keep(steps, max(first, end - (MAX_NODES - MOST_UNSOLVED)), k, tuning, node.ranged)
            copy_belief(prior, now, node.size)
            if filled:
                copy_belief(stores[filled - 1], now, nodes[first + filled - 1].size)
            forward(stages[filled:], stores[filled:], steps, nodes, ranges, model, first + filled, end, now)
            clear_belief(stores[ADJOINT], node.size)
            backward(stages, stores, steps, nodes, ranges, model, first, end, estimates[:0])
            reweigh_fixes(steps, nodes, model, first, end)
            learn_variances(steps, nodes, model, first, keep, end, state.history)
            reweigh_ranges(steps, nodes, ranges, model, first, end)
            forward(stages, stores, steps, nodes, ranges, model, first, keep, prior)
            copy_belief(prior, now, node.size)
            forward(stages, stores, steps, nodes, ranges, model, keep, end, now)
            state.first, state.solved, state.unsolved, filled = keep, step.time, 0, end - keep
            state.measured = False
        x = stages[ADJOINT].before[:]
        by_key(node, mean(now), node.size, x)
        write_output(estimates[k], step, node, model, x, now)
        apply_live(state.average, estimates[k], step, model)
        estimates[k].radius95 = max(estimates[k].radius95, alternative_distance(state.rejection, model, step.time))
        report_ranges(ranges_of(steps, ranges, k), model)
    reusable[0] = filled
    return len(steps)


@part
def _open_node(steps: Records, nodes: Records, k: int, model: Record, state: Record, heading: complex) -> None:
    step, node = steps[k], nodes[k]
    for i in range(noise.SLOTS):
        node.long_term[i] = model.variances[i] if step.reset else nodes[k - 1].long_term[i]
        node.short_term[i] = 1.0 if step.reset else nodes[k - 1].short_term[i]
    recent = not step.reset and step.time - state.average.time < model.tuning.rejection.outage
    astray = state.average.shift * state.average.suspicion * recent
    node.persistent_residual = astray * cmath.exp(-1j * cmath.phase(heading))
    if step.reset:
        state.first, state.solved, state.unsolved = k, step.time, 0
        start_counting(state.rejection, step.time)
        state.history.fill(0.0)


@part
def _oldest_to_keep(steps: Records, first: int, newest: int, tuning: Record, ranged: bool) -> int:
    """Satellites judge each other within an epoch, so they need a shorter window than fixes do."""
    keep, epochs, oldest = newest, 0, steps[newest].time - (tuning.ranged_time if ranged else tuning.time)
    while keep > first and (steps[keep - 1].time >= oldest or epochs < FEWEST_EPOCHS):
        keep -= 1
        epochs += steps[keep].has_fix or steps[keep].range_count > 0
    return keep


@part
def _is_due(state: Record, step: Record, node: Record, model: Record) -> bool:
    """Every few seconds, and every second at the start and after a surprising fix."""
    tuning, variance = model.tuning.window, node.residual_variance[0] + node.residual_variance[1]
    surprised = node.uses_fix and 2 * node.weight * abs(node.residual) ** 2 > model.tuning.mode.gate**2 * variance
    hurried = surprised or step.time - state.rejection.began < tuning.time
    due = step.time - state.solved > (0.9 if hurried else tuning.ranged_interval if node.ranged else tuning.interval)
    return (due and state.measured) or state.unsolved >= MOST_UNSOLVED
