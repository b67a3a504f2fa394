"""One account of the drive: a belief, the decisions behind it, and its estimates of the noise."""

from dataclasses import dataclass

import numpy as np

from navfilter.core.numerics.arrays import Floats, Records
from navfilter.core.numerics.copying import clone
from navfilter.core.numerics.records import Tape, joined
from navfilter.estimation.adaptive import window
from navfilter.estimation.adaptive.decisions import decide
from navfilter.estimation.kalman.algebra import widened
from navfilter.estimation.kalman.layout import Layout
from navfilter.estimation.kalman.motion_mode import first_mode
from navfilter.estimation.kalman.passes import forward, workspace
from navfilter.estimation.models import state as s
from navfilter.estimation.models.steps import RANGE, STEP

Chain = tuple[Records, Records, Records]  # steps, nodes and ranges


@dataclass
class Hypothesis:
    """It owns its chain and its `state`. The model is shared, and it never writes to that or to the steps."""

    model: Records
    state: Records  # of one window.STATE
    beliefs: Floats  # see window.NEWEST
    _layout: Layout
    _steps: Tape
    _nodes: Tape
    _ranges: Tape

    @classmethod
    def at_start(cls, model: Records) -> "Hypothesis":
        state = np.zeros(1, window.STATE)
        state["mode"] = first_mode()
        return cls(
            model,
            state,
            np.zeros((2, 1, 0)),
            Layout(model[0]["tuning"]["ranges"]["longest_loss"]),
            *(Tape(np.empty(0, kind)) for kind in (STEP, s.NODE, RANGE)),
        )

    @property
    def steps(self) -> Records:
        return self._steps.rows

    @property
    def nodes(self) -> Records:
        return self._nodes.rows

    @property
    def ranges(self) -> Records:
        return self._ranges.rows

    def copy(self) -> "Hypothesis":
        # A tape of just these steps moves them before it adds any, so they can be shared.
        tapes = Tape(self.steps), self._nodes.copy(), self._ranges.copy()
        return Hypothesis(self.model, joined(self.state), self.beliefs.copy(), clone(self._layout), *tapes)

    def extend(self, steps: Records, ranges: Records) -> None:
        self._steps.extend(steps)
        self._ranges.extend(ranges)
        self._layout.assign(steps, self._nodes.grow(len(steps)), self.ranges[len(self.ranges) - len(ranges) :])
        self.beliefs = widened(self.beliefs, self._layout.size)

    def advance(self, estimates: Records, start: int, decided: bool = False) -> int:
        """See `window.advance`."""
        known = self.model, self.state, self.beliefs
        return window.advance(*self._chain(), *known, workspace.reusable, estimates, start, decided)

    def restarted(self, origin: int, newest: int, event: int) -> "Hypothesis":
        """A copy in which the track began again at node `origin`, with the nodes up to `newest` decided anew."""
        alternative = self.copy()
        state, arguments = alternative.state[0], (*alternative._chain(), self.model[0])
        now = alternative.beliefs[window.NEWEST]
        now[:] = alternative.beliefs[window.BEFORE_WINDOW]
        forward(*arguments, int(state["first"]), origin, now)
        anew = alternative.nodes[origin : newest + 1]
        anew["event"], anew["suspicion"], anew["persistent_residual"] = s.CONTINUE, 0.0, 0.0
        anew["event"][0], state["average"]["suspicion"], state["average"]["residual"] = event, 0.0, 0.0
        for k in range(origin, newest + 1):
            decide(*arguments, k, state["mode"], now)
        return alternative

    def agreement(self, first: int, end: int) -> Floats:
        """From 0 to 1, how well it explains the satellites or else the fix at each node; NaN where there is neither."""
        nodes, has_ranges = self.nodes[first:end], self.steps["range_count"][first:end] > 0
        by_fix = np.where(nodes["uses_fix"] & ~nodes["ranged"], nodes["weight"], np.nan)
        return np.minimum(np.where(has_ranges, nodes["agreement"], by_fix), 1 - nodes["suspicion"])

    def offset_from(self, other: "Hypothesis") -> complex:
        return complex(*(self.beliefs - other.beliefs)[window.NEWEST, -1, s.POSITION : s.POSITION + 2])

    def release(self) -> Chain | None:
        """Give up what has left the window, apart from the last node, which is still linearised about."""
        first = self.state["first"]
        if (cut := first.item() - 1) <= 0:
            return None
        first[0], first_ranges = 1, self.steps["first_range"]
        return self._steps.drop(cut), self._nodes.drop(cut), self._ranges.drop(int(first_ranges[cut] - first_ranges[0]))

    def _chain(self) -> tuple[Records, Floats, Records, Records, Records]:
        return *workspace.lend(self.beliefs.shape[-1], self.state), self.steps, self.nodes, self.ranges
