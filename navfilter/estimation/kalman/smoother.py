"""The fixed-interval smoother over a whole log, in time and memory linear in its length.

Only a block of stages exists at a time: the forward pass keeps the belief at each block's start, and the backward pass
recomputes each block from there.
"""

import numpy as np

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.estimation.kalman.passes import ADJOINT, MAX_NODES, backward, forward, workspace
from navfilter.estimation.models.steps import ESTIMATE

Belief = Floats


class Smoother:
    def __init__(self, steps: Records, nodes: Records, ranges: Records, model: Record) -> None:
        """The nodes hold a live run's decisions. They and the ranges are changed in place."""
        self.steps, self.nodes, self.ranges, self.model = steps, nodes, ranges, model
        size = int(nodes["size"][-1])
        self.stages, self._stores = workspace.lend(size)
        self._chain, self.no_belief = (
            (self.stages, self._stores, steps, nodes, ranges, model),
            np.zeros((size + 1, size)),
        )

    def solve(self) -> Records:
        """Estimates with the decisions as they stand."""
        estimates, motion = np.zeros(len(self.steps), ESTIMATE), self.steps["motion"]
        self.sweep(estimates)
        # A heading that was only found by moving off also held while the vehicle waited.
        known = np.flatnonzero(self.nodes["aligned"] | motion["has_wheel"])
        if len(known):
            early = slice(1, known[0] + 1)
            turns = np.nan_to_num(motion["turn"][early] - estimates["gyro_bias"][early] * self.steps["dt"][early])
            estimates["yaw"][: known[0]] = estimates["yaw"][known[0]] - np.cumsum(turns[::-1])[::-1]
        return estimates

    def forward(self, belief: Belief, first: int, end: int) -> Belief:
        belief = belief.copy()
        for start in range(first, end, MAX_NODES):
            stop = int(min(start + MAX_NODES, end))
            forward(*self._chain, start, stop, belief)
        return belief

    def sweep(self, out: Records) -> None:
        """Both passes over all the nodes. `out` is empty, or receives their estimates."""
        count = len(self.steps)
        blocks = [(first, min(first + MAX_NODES, count)) for first in range(0, count, MAX_NODES)]
        beliefs = [self.no_belief]
        for block in blocks[:-1]:
            beliefs.append(self.forward(beliefs[-1], *block))
        self._stores[ADJOINT] = 0
        for (first, end), belief in zip(reversed(blocks), reversed(beliefs), strict=True):
            self.forward(belief, first, end)
            backward(*self._chain, first, end, out[first:end])
