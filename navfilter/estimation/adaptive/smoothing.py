"""Takes a live run's decisions again, with the whole log in hand: the restarts, the weights and the variances."""

from itertools import zip_longest

import numpy as np

from navfilter.core.numerics.arrays import Integers, Record, Records
from navfilter.estimation.adaptive.decisions import report_ranges
from navfilter.estimation.adaptive.fix_weights import reweigh_fixes
from navfilter.estimation.adaptive.range_weights import reweigh_ranges
from navfilter.estimation.adaptive.variances import HISTORY_SHAPE, learn_variances
from navfilter.estimation.kalman.smoother import Belief, Smoother
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements import FIX, rows_of
from navfilter.estimation.models.measurements.kind import LEAST_WEIGHT
from navfilter.estimation.models.steps import ESTIMATE
from navfilter.estimation.models.tuning import Tuning

DEAD_RECKONING = [noise.DISTANCE, noise.LATERAL_VELOCITY, noise.TURN, noise.GYRO_WALK]


class RobustSmoother(Smoother):
    def __init__(self, steps: Records, nodes: Records, ranges: Records, model: Record, tuning: Tuning) -> None:
        super().__init__(steps, nodes, ranges, model)
        self._tuning, self._long_outage, self._gate = tuning.smoother, tuning.window.time, tuning.mode.gate
        self._undo_time = tuning.rejection.undo_time

    def refine(self) -> Records:
        """Estimates after a few rounds of expectation maximisation. It changes the model too."""
        steps, nodes, model, count = self.steps, self.nodes, self.model, len(self.steps)
        self._face_forward()
        self._review_restarts()
        model["prior"][s.DELAY] *= self._delay_factor() ** 2
        for _ in range(self._tuning.rounds):
            self.sweep(np.empty(0, ESTIMATE))
            reweigh_fixes(steps, nodes, model, 0, count)
            learn_variances(steps, nodes, model, 0, 0, count, np.zeros(HISTORY_SHAPE))
            reweigh_ranges(steps, nodes, self.ranges, model, 0, count)
        estimates = self.solve()
        report_ranges(self.ranges, model)
        return estimates

    def _delay_factor(self) -> float:
        """The smoother looks further for a delay, but less far where only an IMU times a receiver that smooths.

        Such a receiver shows each change of velocity late even when its positions are on time.
        """
        by_imu = self.steps["motion"]["has_imu"].any() and not self.steps["motion"]["has_wheel"].any()
        smoothness = np.median(self.steps["quality"]["smoothness"]) * by_imu
        return float(self._tuning.delay_widening ** (1 - 2 * smoothness))

    def _face_forward(self) -> None:
        """Where the heading was found to be back to front, it was so from the moment that it was first taken."""
        nodes = self.nodes
        for k in np.flatnonzero(nodes["turns_round"] & ~self.model["mounting_known"]):
            first = np.flatnonzero(~nodes["aligned"][:k] | ~self.steps["motion"]["has_imu"][:k])[-1] + 1
            nodes["turns_round"][k] = False
            nodes["turns_round"][first] ^= True
            nodes["state"][first:k, s.HEADING : s.HEADING + 2] *= -1

    def _review_restarts(self) -> None:
        """A restart makes the track jump. Look for a better account of each: bad fixes, or a bad outage before it."""
        nodes, time = self.nodes, self.steps["time"]
        accepted = np.flatnonzero(
            nodes["uses_fix"] & ~nodes["ranged"] & ((nodes["weight"] >= 0.5) | (nodes["event"] >= s.RESTART))
        )
        if not len(accepted):
            return
        breaks = (np.diff(time[accepted], prepend=-np.inf) > self._long_outage) | (
            nodes["event"][accepted] >= s.RESTART
        )
        runs = np.split(accepted, np.flatnonzero(breaks)[1:])
        belief, done, lost = self.no_belief, 0, 0
        for run, following in zip_longest(runs, runs[1:]):
            belief, done = self.forward(belief, done, lost), lost
            if following is not None and self._drop(belief, lost, run, following):
                continue
            if nodes["event"][run[0]] >= s.RESTART:
                self._soften(belief, lost, run[0])
            lost = run[-1] + 1

    def _drop(self, belief: Belief, lost: int, run: Integers, following: Integers) -> bool:
        """Fixes that the filter followed for a short while, and then left for a longer run, were multipath."""
        nodes, time = self.nodes, self.steps["time"]
        short = time[run[-1]] - time[run[0]] < self._undo_time and len(run) < len(following)
        if not short or nodes["event"][following[0]] < s.RESTART or nodes["after_fault"][following[0]]:
            return False
        if (
            time[run[-1] + 1 + nodes["uses_fix"][run[-1] + 1 : following[0] + 1].argmax()] - time[run[-1]]
            > self._long_outage
        ):
            return False  # no jump was seen, and the outage may be to blame
        span = slice(run[0], following[0] + 1)
        kept = nodes[span].copy()
        nodes["weight"][run], nodes["event"][span] = LEAST_WEIGHT, s.CONTINUE
        if not (plausible := self._is_plausible(belief, lost, following[0])):
            nodes[span] = kept
        return plausible

    def _soften(self, belief: Belief, lost: int, k: int) -> None:
        """Spread the restart at node k over the outage before it, or move it to where the fixes first disagreed."""
        nodes, time = self.nodes, self.steps["time"]
        event, nodes["event"][k] = nodes["event"][k], s.CONTINUE
        if self._is_plausible(belief, lost, k):
            return
        first_rejected = lost + np.flatnonzero(nodes["uses_fix"][lost : k + 1])[0]
        if time[first_rejected] - time[lost] > self._long_outage:
            nodes["short_term"][lost:first_rejected, DEAD_RECKONING] *= self._tuning.bad_outage
            if self._is_plausible(belief, lost, k):
                return
        nodes["event"][first_rejected] = event

    def _is_plausible(self, belief: Belief, first: int, k: int) -> bool:
        self.forward(self.forward(belief, first, k), k, k + 1)
        stage = self.stages[0]
        own = rows_of(stage, FIX)
        return bool(
            (stage["innovation"][own] ** 2 / (stage["S"][own] - stage["inflation"][own])).sum() < 3 * self._gate**2
        )
