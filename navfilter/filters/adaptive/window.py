"""The sliding window: each new node is decided at once, and every few seconds all are solved again with hindsight."""

import math

import numpy as np

from navfilter.arrays import Record, Records
from navfilter.compiled import kernel
from navfilter.filters.adaptive.elimination import copy_belief
from navfilter.filters.adaptive.levels import HISTORY_SHAPE, relevel
from navfilter.filters.adaptive.passes import backward, decide, forward, ranges_of
from navfilter.filters.adaptive.weights import report_ranges, reweigh_fixes
from navfilter.filters.nodes import describe
from navfilter.models import state as s
from navfilter.models.stage import plane
from navfilter.models.steps import ESTIMATE

WINDOW_TIME, SOLVE_INTERVAL = 30.0, 4.0  # s
MAX_NODES, SOLVE_NODES = 400, 50  # the same in nodes, which bind above 12 Hz
TRIAL_TIME, TRIAL_FIXES, TRIAL_SHARE = 10.0, 3, 0.7  # a restart must explain this share of the latest fixes
OUTAGE, SUPPORT_FADES = 3.0, 20.0  # s
UNDO_TIME = 300.0  # s for which a restart can be taken back at once

MEMORY = np.dtype(
    [
        ("first", "i8"),  # the oldest node in the window
        ("prior_x", "f8", s.FULL_SIZE),  # all before it, marginalised with the weights that it had
        ("prior_P", "f8", (s.FULL_SIZE, s.FULL_SIZE)),
        ("history", "f8", HISTORY_SHAPE),
        ("began", "f8"),  # times
        ("solved", "f8"),
        ("last_fix", "f8"),
        ("tried", "f8"),
        ("leapt", "f8"),
        ("unsolved", "i8"),  # nodes
        ("support", "f8"),  # s of fixes that bore the track out
        ("dissent", "f8"),  # s of fixes that have contradicted it since
        ("leap", "c16"),  # how far the last restart moved it
    ],
    align=True,
)


@kernel
def advance(
    stages: Records, steps: Records, nodes: Records, ranges: Records, estimates: Records, tuning: Record,
    now: Record, memory: Record,
) -> None:  # fmt: skip
    """Process the last len(estimates) steps. Those before them are the window so far."""
    start = len(steps) - len(estimates)
    for k in range(start, len(steps)):
        step, node = steps[k], nodes[k]
        if step.fresh:
            _begin(memory, now, step.time, k)
        for i in range(s.SOURCES + 1):
            node.base[i] = tuning.level[i] if step.fresh else nodes[k - 1].base[i]
            node.swell[i] = 1.0 if step.fresh else nodes[k - 1].swell[i]
        decide(stages, steps, nodes, ranges, k, tuning, now, False)
        restarted = _has_lost_patience(step, node, tuning, memory) and _restart(
            stages, steps, nodes, ranges, k, tuning, now, memory
        )
        memory.unsolved += 1
        interval = min(SOLVE_INTERVAL, 0.9 + (step.time - memory.began) / 20)  # the most is learned at the start
        if restarted or step.time - memory.solved >= interval or memory.unsolved >= SOLVE_NODES:
            _solve(stages, steps, nodes, ranges, k + 1, tuning, now, memory)
        describe(estimates[k - start], step, node, tuning.model, now.x, now.P)
        report_ranges(ranges_of(steps, ranges, k))


@kernel
def _begin(memory: Record, now: Record, time: float, k: int) -> None:
    memory.first, memory.began, memory.solved, memory.last_fix = k, time, time, time
    memory.support, memory.dissent, memory.tried, memory.leapt = 0.0, 0.0, -math.inf, -math.inf
    memory.history.fill(0.0)
    copy_belief(s.FULL_SIZE, now.x, now.P, memory.prior_x, memory.prior_P)


@kernel
def _replay(
    stages: Records,
    steps: Records,
    nodes: Records,
    ranges: Records,
    end: int,
    tuning: Record,
    now: Record,
    memory: Record,
) -> None:
    copy_belief(now.size, memory.prior_x, memory.prior_P, now.x, now.P)
    forward(stages, steps, nodes, ranges, memory.first, end, tuning, now.x, now.P)


@kernel
def _solve(
    stages: Records,
    steps: Records,
    nodes: Records,
    ranges: Records,
    end: int,
    tuning: Record,
    now: Record,
    memory: Record,
) -> None:
    first, time = memory.first, steps[end - 1].time
    keep = max(first, end - (MAX_NODES - SOLVE_NODES))
    while steps[keep].time < time - WINDOW_TIME and keep < end - 8:
        keep += 1
    _replay(stages, steps, nodes, ranges, end, tuning, now, memory)
    r, N = np.zeros(s.FULL_SIZE), np.zeros((s.FULL_SIZE, s.FULL_SIZE))
    backward(stages, steps, nodes, ranges, first, end, tuning, r, N, np.empty(0, ESTIMATE))
    reweigh_fixes(steps, nodes, first, end, tuning)
    relevel(steps, nodes, first, keep, end, memory.history, tuning)
    forward(stages, steps, nodes, ranges, first, keep, tuning, memory.prior_x, memory.prior_P)
    memory.first, memory.solved, memory.unsolved = keep, time, 0
    _replay(stages, steps, nodes, ranges, end, tuning, now, memory)


@kernel
def _has_lost_patience(step: Record, node: Record, tuning: Record, memory: Record) -> bool:
    """The track may outvote the fixes for as long as fixes have supported it, and its sensors can carry it."""
    gap = step.time - memory.last_fix
    if gap > OUTAGE:
        memory.support *= math.exp(-step.dt / SUPPORT_FADES)
    if not node.uses_fix:
        return False
    memory.last_fix, gap = step.time, min(gap, OUTAGE)
    longest = tuning.patience[0 if step.has_wheel else 1 if step.has_imu else 2]
    if node.weight >= 0.5:
        memory.support, memory.dissent = (
            min(memory.support + gap, tuning.patience[0]),
            max(memory.dissent - 2 * gap, 0.0),
        )
        return False
    memory.dissent += gap
    patience = min(max(memory.support, min((step.time - memory.began) / 4, TRIAL_TIME)), longest)
    if step.time - memory.leapt < UNDO_TIME and abs(node.miss + memory.leap) < 0.4 * abs(memory.leap):
        patience = 0.0
    return memory.dissent >= max(patience, 1.5) and step.time - memory.tried >= 0.9


@kernel
def _restart(
    stages: Records,
    steps: Records,
    nodes: Records,
    ranges: Records,
    k: int,
    tuning: Record,
    now: Record,
    memory: Record,
) -> bool:
    """Try the rival hypothesis that the latest fixes are right and the track is wrong. Keep it if they agree."""
    time, origin, fixes = steps[k].time, k, 0
    memory.tried = time
    for j in range(k, memory.first, -1):
        if time - steps[j].time > min(memory.dissent, TRIAL_TIME) and fixes >= TRIAL_FIXES:
            break
        if nodes[j].uses_fix and nodes[j].weight < 0.5:
            origin, fixes = j, fixes + 1
    if fixes < TRIAL_FIXES or time - steps[origin].time > 4 * memory.dissent:
        return False

    saved, before = nodes[origin : k + 1].copy(), plane(now.x, s.POSITION)
    _replay(stages, steps, nodes, ranges, origin, tuning, now, memory)
    agreeing, fixes = 0.0, 0
    for j in range(origin, k + 1):
        decide(stages, steps, nodes, ranges, j, tuning, now, j == origin)
        agreeing, fixes = agreeing + nodes[j].uses_fix * nodes[j].weight, fixes + nodes[j].uses_fix
    if agreeing < TRIAL_SHARE * fixes or nodes[k].weight < 0.5:
        for j in range(origin, k + 1):
            nodes[j] = saved[j - origin]
        _replay(stages, steps, nodes, ranges, k + 1, tuning, now, memory)
        return False
    memory.leap, memory.leapt = plane(now.x, s.POSITION) - before, time
    memory.support, memory.dissent = time - steps[origin].time, 0.0
    return True
