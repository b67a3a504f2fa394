"""The passes over a run of nodes, with the decisions as they stand: forwards, and backwards."""

import threading

import numpy as np

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import inlined, kernel, part
from navfilter.estimation.kalman.algebra import (
    absorb,
    copy_belief,
    gain,
    predict,
    project,
    smooth_covariance,
    step_back,
    symmetrise,
)
from navfilter.estimation.kalman.output import write_output
from navfilter.estimation.models.measurements import inflate, linearise_measurements, review
from navfilter.estimation.models.stage import MAX_ROWS, STAGE
from navfilter.estimation.models.state import VEHICLE_END
from navfilter.estimation.models.transition import linearise_transition

MAX_NODES = 400  # in one pass
SPARE, OTHER_SPARE, ADJOINT = -1, -2, -3  # stages beyond those


class Workspace(threading.local):
    """Stages and their stores, for any estimator of this thread. So copies of an estimator need none of their own."""

    def __init__(self) -> None:
        self._stages, self._stores = np.zeros(MAX_NODES - ADJOINT, STAGE), np.zeros((0, 0, 0))
        self._stages["no_slot"] = -1
        self.reusable = np.zeros(1, np.int64)  # how many of the stages are as their last user left them
        self._user: object = None

    def lend(self, size: int, user: object = None) -> tuple[Records, Floats]:
        """With room for `size` states."""
        if too_narrow := self._stores.shape[2] < size:
            self._stores = np.zeros((len(self._stages), size + 1 + MAX_ROWS, size))
        if too_narrow or user is not self._user:
            self._user, self.reusable[0] = user, 0
        return self._stages, self._stores


workspace = Workspace()


@inlined
def ranges_of(steps: Records, ranges: Records, k: int) -> Records:
    first = steps[k].first_range - steps[0].first_range
    return ranges[first : first + steps[k].range_count]


@part
def update(
    stage: Record, store: Floats, step: Record, node: Record, model: Record, ranges: Records, now: Floats
) -> None:
    """The Kalman update, a row at a time, each with the variance that its kind's robust loss adds."""
    for row in range(stage.rows):
        project(stage, node, row, now, gain(store, row))
        stage.inflation[row] = 0.0
        inflate(stage, step, node, model, ranges, row)
        absorb(stage, row, now, gain(store, row), node.size)


@part
def review_row(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    review(stage, step, node, model, ranges, row)


@kernel(allocates=False)
def forward(
    stages: Records,
    stores: Floats,
    steps: Records,
    nodes: Records,
    ranges: Records,
    model: Record,
    first: int,
    end: int,
    now: Floats,
) -> None:
    """Carry the belief `now` from before node `first` to after node `end - 1`, filling stages from 0."""
    if first < end:
        symmetrise(now, nodes[first].size)
    for k in range(first, end):
        stage, store, step, node = stages[k - first], stores[k - first], steps[k], nodes[k]
        own = ranges_of(steps, ranges, k)
        before = nodes[max(k - 1, 0)].state[:]  # a slice has the type that the EKF passes, so one compilation serves
        linearise_transition(stage, step, node, model, own, before)
        predict(stage, node, model.prior[:], before, now, store)
        linearise_measurements(stage, step, node, model, own, node.state[:])
        update(stage, store, step, node, model, own, now)
        copy_belief(now, store, node.size)


@kernel(allocates=False)
def backward(
    stages: Records,
    stores: Floats,
    steps: Records,
    nodes: Records,
    ranges: Records,
    model: Record,
    first: int,
    end: int,
    out: Records,
) -> None:
    """Carry the adjoint, which is in its own store, back over the stages that `forward` filled.

    That updates the nodes' states and evidence, and the ranges' weights. `out` is empty, or receives their estimates.
    """
    adjoint, scratch, smoothed = stores[ADJOINT], stores[SPARE], stores[OTHER_SPARE]
    symmetrise(adjoint, nodes[end - 1].size)
    for k in range(end - 1, first - 1, -1):
        stage, store, step, node = stages[k - first], stores[k - first], steps[k], nodes[k]
        own = ranges_of(steps, ranges, k)
        if len(out):
            smooth_covariance(store, adjoint, smoothed, node.size if node.ranged else VEHICLE_END, node.size)
        step_back(stage, node, store, adjoint, scratch)
        if len(out):
            write_output(out[k - first], step, node, model, node.state[:], smoothed)
        for row in range(stage.rows):
            review_row(stage, step, node, model, own, row)
