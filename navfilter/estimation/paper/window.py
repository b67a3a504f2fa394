"""The sliding window: which fixes it holds, which model it fits to them, and how noisy it takes them to be."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from navfilter.core.config import Config
from navfilter.core.numerics.arrays import Record, Records
from navfilter.estimation.models.tuning import Tuning
from navfilter.estimation.models.window_matrix import is_recent
from navfilter.estimation.paper.fitting import Fitter, WindowFit
from navfilter.estimation.paper.reckoning import FIX, Held, Mark
from navfilter.estimation.paper.stack import Stack, StackFit


class Slide(NamedTuple):
    """The window after one step."""

    mark: Mark
    fix: complex | None  # what GPS gave at the step, if the window took it
    fit: WindowFit | StackFit  # the latest
    sigma: float  # m per axis: the noise on good fixes that it assumed


class Window:
    def __init__(self, config: Config, tuning: Tuning) -> None:
        self._stack = Stack(config, tuning)
        self._stacked_at = -math.inf
        self._fitter, self._given_sigma = Fitter(config, tuning), config.gps_sigma
        self._tuning = tuning
        self._mark, self._held = Mark(), Held.at_start(tuning)
        self._fixes = np.full(config.window, np.nan, FIX)
        self._spread = self._sigma = math.nan
        self._fit: WindowFit | StackFit | None = None

    def slide(self, steps: Records, ranges: Records) -> Iterator[Slide]:
        """Take each step in turn, filling in the verdicts on its ranges. A drive's first step has a fix."""
        for step, own in zip(steps, np.split(ranges, np.cumsum(steps["range_count"][:-1])), strict=True):
            self._mark, self._held = self._mark.after(step), self._held.after(step)
            if (fix := self._stacked(step, own)) is None and (fix := self._locate(step)) is not None:
                self._refit(fix, float(step["quality"]["scatter"]))
            assert self._fit is not None
            yield Slide(self._mark, fix, self._fit, self._sigma)

    def _stacked(self, step: Record, ranges: Records) -> complex | None:
        if not len(ranges):
            return None
        if (fit := self._stack.add(step, ranges, self._mark, self._held, self._near(step))) is None:
            return None
        self._fit, self._held, self._stacked_at = fit, fit.placement.held, self._mark.time
        self._remember(fit.antenna)  # in case the ranges end and the receiver's fixes go on
        return fit.antenna

    def _locate(self, step: Record) -> complex | None:
        replaced = self._mark.time - self._stacked_at < self._tuning.rejection.outage
        return complex(step["fix"]["point"]) if step["has_fix"] and not replaced else None

    def _near(self, step: Record) -> complex:
        return complex(step["fix"]["point"] if step["has_fix"] else self._fixes["point"][-1])

    def _remember(self, fix: complex) -> None:
        self._fixes[:-1] = self._fixes[1:]
        self._fixes[-1] = (*self._mark, fix)

    def _refit(self, fix: complex, scatter: float) -> None:
        limits = self._tuning.paper
        self._remember(fix)
        fixes = self._fixes[-np.count_nonzero(is_recent(self._fixes["time"], self._tuning)) :]
        with_wheels = np.count_nonzero(fixes["blind"] == self._mark.blind)
        self._sigma = self._given_sigma or max(limits.least_sigma, scatter, self._spread)
        if with_wheels >= min(len(fixes), limits.fewest_fixes):
            self._fit = self._fitter.shape(fixes[-with_wheels:], self._sigma, self._held)
        else:
            self._fit = self._fitter.curve(fixes, self._sigma, self._given_sigma or scatter, self._held)
        self._held = self._fit.placement.held
        if not math.isnan(self._fit.spread):
            usual = self._sigma if math.isnan(self._spread) else self._spread
            # A window that has broken down may raise it only slowly.
            growth = min(max(self._fit.spread, limits.least_sigma) / usual, limits.gate)
            self._spread = usual * growth ** (1 / limits.memory)
