"""The streaming interface that every method implements."""

from typing import Protocol

from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Records
from navfilter.estimation.models.steps import Solution


class Divergence(InputError):
    def __init__(self, time: float) -> None:
        super().__init__(time)

    def __str__(self) -> str:
        return f"at time {self.args[0]:.3f} s the sensors contradict each other beyond what the filter can compute"


class Estimator(Protocol):
    def advance(self, steps: Records, ranges: Records) -> Solution:
        """Take the next steps. Each estimate rests on no later step, however the steps are split between calls."""

    def smooth(self) -> Solution:
        """Estimates for all steps so far, from all of them. It needs `smooth` in the config."""
