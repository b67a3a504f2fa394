"""The adaptive window behind the streaming interface."""

import threading

import numpy as np

from navfilter.arrays import Records
from navfilter.config import Config
from navfilter.filters.adaptive.smoother import Smoother
from navfilter.filters.adaptive.tuning import make_tuning
from navfilter.filters.adaptive.window import MAX_NODES, MEMORY, advance
from navfilter.filters.estimator import Solution
from navfilter.filters.nodes import first_situation
from navfilter.models.stage import STAGE
from navfilter.models.state import NODE
from navfilter.models.steps import ESTIMATE, RANGE, STEP, joined

_scratch = threading.local()


def scratch_stages() -> Records:
    """Working space that holds nothing between calls, so copies of an estimator need none of their own."""
    if not hasattr(_scratch, "stages"):
        _scratch.stages = np.zeros(MAX_NODES, STAGE)
    return _scratch.stages


class AdaptiveWindow:
    def __init__(self, config: Config) -> None:
        self._tuning = make_tuning(config)
        self._now, self._memory = first_situation(self._tuning[0]["model"]), np.zeros(1, MEMORY)
        self._window = np.empty(0, STEP), np.empty(0, NODE), np.empty(0, RANGE)
        self._past: list[tuple[Records, Records, Records]] | None = [] if config.smooth else None

    def advance(self, steps: Records, ranges: Records) -> Solution:
        estimates, new_ranges = np.zeros(len(steps), ESTIMATE), len(ranges)
        steps, nodes, ranges = map(joined, self._window, (steps, np.zeros(len(steps), NODE), ranges))
        advance(scratch_stages(), steps, nodes, ranges, estimates, self._tuning[0], self._now[0], self._memory[0])
        cut = max(int(self._memory["first"][0]) - 1, 0)  # the node before the window is linearised about
        range_cut = steps["first_range"][cut] - steps["first_range"][0]
        self._memory["first"] -= cut
        self._window = steps[cut:], nodes[cut:], ranges[range_cut:]
        if self._past is not None:
            self._past.append((steps[:cut], nodes[:cut], ranges[:range_cut]))
        return Solution(estimates, ranges[len(ranges) - new_ranges :])

    def smooth(self) -> Solution:
        assert self._past is not None
        steps, nodes, ranges = (joined(*parts) for parts in zip(*self._past, self._window, strict=True))
        self._past = None
        return Solution(Smoother(scratch_stages(), steps, nodes, ranges, self._tuning[0]).refine(), ranges)
