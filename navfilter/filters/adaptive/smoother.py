"""The window's solution over a whole log, in time and memory linear in its length.

Only a block of stages exists at a time: the forward pass keeps the belief at each block's start, and the backward pass
recomputes each block from there.
"""

import numpy as np

from navfilter.arrays import Floats, Record, Records
from navfilter.filters.adaptive.levels import HISTORY_SHAPE, relevel
from navfilter.filters.adaptive.passes import backward, forward
from navfilter.filters.adaptive.weights import LEAST_WEIGHT, report_ranges, reweigh_fixes
from navfilter.models import state as s
from navfilter.models.steps import ESTIMATE

ROUNDS = 6
LONG_OUTAGE = 20.0  # s
PATIENCE_GAIN = 3.0  # hindsight may overrule a run of fixes this much longer than the live window does
PLAUSIBLE = 5.0**2  # the squared, normalised miss up to which a track needs no restart
DEAD_RECKONING = [s.DISTANCE_NOISE, s.SIDESLIP, s.TURN_NOISE, s.GYRO_WALK]
BAD_STRETCH = 1000.0  # the swell of those sources through an outage that ended far off

Belief = tuple[Floats, Floats]


class Smoother:
    def __init__(self, stages: Records, steps: Records, nodes: Records, ranges: Records, tuning: Record) -> None:
        """The nodes hold a live run's decisions, and are changed in place."""
        self._stages, self._steps, self._nodes, self._ranges, self._tuning = stages, steps, nodes, ranges, tuning

    def refine(self) -> Records:
        """Estimates after deciding the weights, the levels and the restarts again with all the data."""
        steps, nodes, count = self._steps, self._nodes, len(self._steps)
        self._face_forward()
        self._review_restarts()
        for _ in range(ROUNDS):
            self._sweep(None)
            reweigh_fixes(steps, nodes, 0, count, self._tuning)
            relevel(steps, nodes, 0, 0, count, np.zeros(HISTORY_SHAPE), self._tuning)
        estimates = self.solve()
        report_ranges(self._ranges)
        return estimates

    def solve(self) -> Records:
        """Estimates with the decisions as they stand."""
        estimates = np.zeros(len(self._steps), ESTIMATE)
        self._sweep(estimates)
        return estimates

    def _first_belief(self) -> Belief:
        return np.zeros(s.FULL_SIZE), np.diag(self._tuning["model"]["prior"])

    def _forward(self, belief: Belief, first: int, end: int) -> Belief:
        x, P = belief[0].copy(), belief[1].copy()
        for start in range(first, end, len(self._stages)):
            stop = min(start + len(self._stages), end)
            forward(self._stages, self._steps, self._nodes, self._ranges, start, stop, self._tuning, x, P)
        return x, P

    def _sweep(self, estimates: Records | None) -> None:
        count, size = len(self._steps), len(self._stages)
        blocks = [(first, min(first + size, count)) for first in range(0, count, size)]
        beliefs = [self._first_belief()]
        for block in blocks[:-1]:
            beliefs.append(self._forward(beliefs[-1], *block))
        r, N = np.zeros(s.FULL_SIZE), np.zeros((s.FULL_SIZE, s.FULL_SIZE))
        for (first, end), belief in zip(reversed(blocks), reversed(beliefs), strict=True):
            self._forward(belief, first, end)
            own = np.empty(0, ESTIMATE) if estimates is None else estimates[first:end]
            backward(self._stages, self._steps, self._nodes, self._ranges, first, end, self._tuning, r, N, own)

    def _face_forward(self) -> None:
        """Where the heading was found to be back to front, it was so from the moment that it was first taken."""
        nodes = self._nodes
        for k in np.flatnonzero(nodes["turns_round"] & ~self._tuning["model"]["mounting_known"]):
            first = np.flatnonzero(~nodes["aligned"][:k] | ~self._steps["has_imu"][:k])[-1] + 1
            nodes["turns_round"][k] = False
            nodes["turns_round"][first] ^= True
            nodes["state"][first:k, s.HEADING : s.HEADING + 2] *= -1

    def _review_restarts(self) -> None:
        """A restart makes the track jump. Look for a better account of each: bad fixes, or a bad outage before it."""
        nodes, time = self._nodes, self._steps["time"]
        self._drop_short_runs()
        trusted = np.flatnonzero(nodes["uses_fix"] & (nodes["weight"] >= 0.5))
        belief, done = self._first_belief(), 0
        for k in np.flatnonzero(nodes["event"] == s.RESTART):
            earlier = trusted[: trusted.searchsorted(k)]
            lost = max(earlier[-1] + 1 if len(earlier) else 0, done)
            belief, done = self._forward(belief, done, lost), lost
            nodes["event"][k] = s.CONTINUE
            if self._is_plausible(belief, lost, k):
                continue
            doubted = lost + np.flatnonzero(nodes["uses_fix"][lost : k + 1])[0]
            if time[doubted] - time[lost] > LONG_OUTAGE:
                nodes["swell"][lost:doubted, DEAD_RECKONING] *= BAD_STRETCH
                if self._is_plausible(belief, lost, k):
                    continue
            nodes["event"][doubted] = s.RESTART

    def _is_plausible(self, belief: Belief, first: int, k: int) -> bool:
        self._forward(self._forward(belief, first, k), k, k + 1)
        stage = self._stages[0]
        return bool((stage["innovation"][:2] ** 2 / (stage["S"][:2] - stage["padding"][:2])).sum() < PLAUSIBLE)

    def _drop_short_runs(self) -> None:
        """Fixes that the filter followed for a short while, and then left for a longer run, were multipath."""
        steps, nodes = self._steps, self._nodes
        trusted = np.flatnonzero(nodes["uses_fix"] & ((nodes["weight"] >= 0.5) | (nodes["event"] == s.RESTART)))
        if not len(trusted):
            return
        after_outage = np.diff(steps["time"][trusted], prepend=-np.inf) > LONG_OUTAGE
        runs = np.split(trusted, np.flatnonzero(after_outage | (nodes["event"][trusted] == s.RESTART))[1:])
        for run, following in zip(runs, runs[1:], strict=False):
            last = steps[run[-1]]
            patience = self._tuning["patience"][0 if last["has_wheel"] else 1 if last["has_imu"] else 2]
            short = last["time"] - steps["time"][run[0]] < PATIENCE_GAIN * patience and len(run) < len(following)
            if short and nodes["event"][following[0]] == s.RESTART:
                nodes["weight"][run], nodes["event"][run] = LEAST_WEIGHT, s.CONTINUE
