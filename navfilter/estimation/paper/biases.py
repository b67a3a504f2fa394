"""The receiver's inter-system biases. They are held, since as unknowns one lone satellite would break each."""

from collections import deque

import numpy as np

from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.estimation.paper.epochs import Rows, median
from navfilter.estimation.paper.fitting import Fitter


class Biases:
    def __init__(self, fitter: Fitter, settling: int) -> None:
        """A constellation's bias is solved for until it has been in `settling` fits."""
        self._fitter, self._settling = fitter, settling
        self._values = np.zeros(0)  # m, by constellation
        self._estimates: dict[int, deque[float]] = {}

    def of(self, systems: Integers) -> Floats:
        if (new := systems.max() + 1 - len(self._values)) > 0:
            self._values = np.pad(self._values, (0, new))
        return self._values[systems]

    def meet(self, ranges: Rows, A: Floats, y: Floats) -> None:
        """Solve the ranges' y = Ax with a column more for each constellation, if one is new. It can be 1 km off."""
        present = np.unique(ranges.system)
        seen = np.array([len(self._estimates.get(name, ())) for name in present])
        if len(present) < 2 or seen.min() >= self._settling:
            return
        members = ranges.system[:, None] == present
        others = np.arange(len(present)) != np.lexsort((ranges.weight @ members, seen))[-1]
        widened = np.column_stack([A, members[:, others]]) * ranges.weight[:, None]
        changes = self._fitter.solve(widened, (y - self.of(ranges.system)) * ranges.weight, 1.0).x[A.shape[1] :]
        self._values[present[others]] += changes * (seen[others] < self._settling)

    def learn(self, ranges: Rows, excess: Floats) -> None:
        for name in np.unique(ranges.system).tolist():
            estimates = self._estimates.setdefault(name, deque(maxlen=self._fitter.tuning.paper.bias_epochs))
            own = ranges.system == name
            estimates.append(float(self._values[name]) + median(excess[own], ranges.weight[own]))
            self._values[name] = sorted(estimates)[len(estimates) // 2]
