"""The window on raw measurements: the last epochs' ranges and rates, stacked along the path's shape into one fit."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from navfilter.core.config import Config
from navfilter.core.numerics.arrays import Floats, Integers, Record, Records
from navfilter.estimation.models.tuning import Tuning
from navfilter.estimation.models.window_matrix import is_recent
from navfilter.estimation.paper import epochs
from navfilter.estimation.paper.epochs import UNKNOWNS, Biases, Epoch, Offsets, Rows, position_from_ranges
from navfilter.estimation.paper.fitting import Fitter, lever, robust_spread
from navfilter.estimation.paper.placements import Placement, Shape, Trail
from navfilter.estimation.paper.reckoning import Held, Mark


class StackFit(NamedTuple):
    placement: Placement
    antenna: complex  # at the newest epoch
    solved: Floats  # A(t), weighted: the ranges' rows and then any rates'
    epoch: Integers  # of each row
    finds_heading: bool
    variance: float  # m² per axis, of the position
    height: float  # m above the ellipsoid, of the antenna


class _System(NamedTuple):
    """One window's y = Ax, unweighted. The unknowns correct the newest position and the clock; more may follow."""

    rows: Rows
    epoch: Integers
    A: Floats
    y: Floats
    ranges: int  # the first so many rows


class Stack:
    def __init__(self, config: Config, tuning: Tuning) -> None:
        self._config, self._tuning, self._fitter = config, tuning, Fitter(config, tuning)
        self._arm = complex(*config.lever_arm)
        self._epochs: list[Epoch] = []
        self._position, self._clock = np.zeros(3), 0.0  # of the latest fit; the position is the antenna's
        self._offsets = Offsets(np.zeros(0, np.int64), np.zeros(0))
        self._biases = Biases(self._fitter, config.window)

    def add(self, step: Record, ranges: Records, mark: Mark, held: Held, near: complex) -> StackFit | None:
        """The fit with one more epoch, or None with too few satellites. It fills in the ranges' verdicts."""
        ranges["excess"], ranges["rejected"] = np.nan, False
        times = np.array([*(epoch.mark.time for epoch in self._epochs), mark.time])[-self._config.window :]
        kept = self._epochs[len(self._epochs) + 1 - np.count_nonzero(is_recent(times, self._tuning)) :]
        if not kept or not self._follow(step, ranges, mark, held, kept):
            if (position := position_from_ranges(ranges, near, self._fitter)) is None:
                return None
            self._start(step, ranges, mark, position)
        return self._fit(ranges, held)

    def _rates(
        self, step: Record, ranges: Records, position: Floats, before: Epoch | None
    ) -> tuple[Rows, Floats | None]:
        """An epoch's rates, and its velocity."""
        rates = epochs.rate_rows(ranges, position, complex(step["centre"]), self._tuning.noise.rate_sigma)
        earlier, seconds = (before.velocity, float(step["time"]) - before.mark.time) if before else (None, 0.0)
        if (velocity := epochs.fit_velocity(rates, earlier, seconds, self._fitter)) is None:
            return rates.only(np.zeros(0, int)), None
        return rates._replace(value=rates.value - rates.geometry[:, 2:] @ velocity[2:]), velocity

    def _start(self, step: Record, ranges: Records, mark: Mark, position: Floats) -> None:
        rows = epochs.range_rows(ranges, position, complex(step["centre"]))
        clock = epochs.median(rows.value - rows.geometry[:, :3] @ position - self._biases.of(rows.system), rows.weight)
        rows = rows._replace(value=rows.value - clock)
        self._epochs = [Epoch(mark, _turn_rate(step), position, rows, *self._rates(step, ranges, position, None))]
        self._position, self._clock = position, 0.0

    def _follow(self, step: Record, ranges: Records, mark: Mark, held: Held, kept: list[Epoch]) -> bool:
        """Add the epoch to those `kept`, if something tells how far the antenna and the clock have moved since."""
        limits, last, centre = self._tuning.paper, kept[-1], complex(step["centre"])
        seconds, lately = mark.time - last.mark.time, mark.time - self._tuning.range_window.velocity_age
        before = next((e for e in reversed(kept) if e.mark.time >= lately and e.velocity is not None), None)
        rates, velocity = self._rates(step, ranges, self._position, before)
        if before and before.velocity is not None:
            ends = [before.velocity[:3], (before.velocity if velocity is None else velocity)[:3]]
            position = self._position + np.mean(ends, axis=0) * seconds
        elif last.mark.time >= lately and mark.blind == last.mark.blind and held.variance < limits.gate**-2:
            move = held.rotation * held.scale * (self._antenna(mark) - self._antenna(last.mark))
            position = self._position + [move.real, move.imag, 0.0]
        elif (
            found := epochs.displaced(ranges, self._offsets, self._position, centre, seconds, self._fitter)
        ) is not None:
            position = found
            rates, velocity = self._rates(step, ranges, position, None)
        else:
            return False
        rows = epochs.range_rows(ranges, position, centre)
        if len(rows.value):
            if not len((changes := self._offsets.changes(rows, position)).value):
                return False
            rows = rows._replace(value=rows.value - epochs.median(changes.value, changes.weight))
        travel = last.travel + position - self._position
        self._epochs = [*kept, Epoch(mark, _turn_rate(step), travel, rows, rates, velocity)]
        self._position = position
        return True

    def _antenna(self, mark: Mark) -> complex:
        return mark.path + self._arm * cmath.exp(1j * mark.yaw)

    def _fit(self, ranges: Records, held: Held) -> StackFit | None:
        limits, window = self._tuning.paper, self._epochs
        wheeled = [epoch for epoch in window if epoch.mark.blind == window[-1].mark.blind]
        by_wheel = len(wheeled) >= max(min(len(window), limits.fewest_fixes), 2)
        if by_wheel:
            window = wheeled
        # A satellite's rows are nearly parallel, so fewer would reach full rank only by their slow motion.
        if len(np.unique(np.concatenate([epoch.ranges.satellite for epoch in window]))) < UNKNOWNS:
            return None
        system = self._along_wheels(window, held) if by_wheel else self._along_travel(window)
        rows, ranged = system.rows, slice(system.ranges)
        range_rows = rows.only(ranged)
        self._biases.meet(range_rows, system.A[ranged], system.y[ranged])
        y, biases = system.y.copy(), self._biases.of(range_rows.system)
        y[ranged] -= biases
        solved = system.A * rows.weight[:, None]
        fit = self._fitter.solve(solved, y * rows.weight, 1.0)
        if fit.rank < solved.shape[1]:
            return None

        excess = (y - system.A @ fit.x)[ranged]
        self._position, self._clock = self._position + fit.x[:3], self._clock + fit.x[3]
        self._offsets = Offsets.of(range_rows.satellite, excess + biases + self._clock)
        self._biases.learn(range_rows, excess)
        newest, has_range = system.epoch[ranged] == len(window) - 1, np.isfinite(ranges["pseudorange"])
        ranges["excess"][has_range] = excess[newest]
        ranges["rejected"][has_range] = abs(fit.residual[ranged][newest]) > limits.gate

        # A satellite's error outlasts the window, so all its epochs together are worth one.
        spread = robust_spread(fit.residual[ranged], fit.rank)
        variances = len(window) * (1.0 if math.isnan(spread) else spread**2) * _unit_variances(solved)
        antenna = complex(*self._position[:2])
        placement: Placement
        if by_wheel:
            finds_heading = len(fit.x) > UNKNOWNS
            placement = self._shape(window, held, complex(*fit.x[UNKNOWNS:]), variances[UNKNOWNS:].sum() / 2)
        else:
            placement, finds_heading = self._trail(window, held)
        variance, height = variances[:2].mean(), float(self._position[2])
        return StackFit(placement, antenna, solved, system.epoch, finds_heading, variance, height)

    def _along(self, window: list[Epoch], shape: Floats) -> _System:
        """The ranges, with each epoch's antenna `shape` (k, 3) away from the newest."""
        rows = epochs.stacked([epoch.ranges for epoch in window])
        epoch = np.arange(len(window)).repeat([len(epoch.ranges.value) for epoch in window])
        y = rows.value - np.vecdot(rows.geometry[:, :3], (self._position + shape)[epoch]) - self._clock
        return _System(rows, epoch, rows.geometry, y, len(y))

    def _along_travel(self, window: list[Epoch]) -> _System:
        return self._along(window, np.array([epoch.travel for epoch in window]) - window[-1].travel)

    def _along_wheels(self, window: list[Epoch], held: Held) -> _System:
        """Dead reckoning's path, turned and scaled by a complex factor. That is linear, and so needs no first guess."""
        limits, factor = self._tuning.paper, held.rotation * held.scale
        path = np.array([self._antenna(epoch.mark) for epoch in window]) - self._antenna(window[-1].mark)
        rise = np.array([epoch.travel[2] for epoch in window]) - window[-1].travel[2]
        rise *= all(epoch.velocity is not None for epoch in window)  # that of ranges alone is mostly noise
        placed = self._along(window, np.column_stack([(factor * path).real, (factor * path).imag, rise]))

        rates = epochs.stacked([epoch.rates for epoch in window])
        rate_epoch = np.arange(len(window)).repeat([len(epoch.rates.value) for epoch in window])
        velocity = np.array(
            [(e.mark.speed + 1j * e.turn_rate * self._arm) * cmath.exp(1j * e.mark.yaw) for e in window]
        )
        rows = epochs.stacked([placed.rows, rates])
        moved = np.concatenate([path[placed.epoch], velocity[rate_epoch]]) * (rows.geometry[:, :2] @ [1, -1j])
        A = np.column_stack([rows.geometry, moved.real, -moved.imag])
        A[placed.ranges :, :UNKNOWNS] = 0.0
        wanted = min(max(math.sqrt(held.variance), 1 / limits.gate), limits.useless_heading)
        if not _unit_variances(A * rows.weight[:, None])[UNKNOWNS:].max() * math.sqrt(len(window)) < wanted**2:
            return placed
        y = np.concatenate([placed.y, rates.value - (factor * moved[placed.ranges :]).real])
        return _System(rows, np.concatenate([placed.epoch, rate_epoch]), A, y, placed.ranges)

    def _shape(self, window: list[Epoch], held: Held, correction: complex, variance: float) -> Shape:
        limits, oldest, newest = self._tuning.paper, window[0].mark, window[-1].mark
        factor = held.rotation * held.scale + correction
        scale, rotation = abs(factor), cmath.exp(1j * cmath.phase(factor))
        if variance and 1 / limits.plausible_scale < scale < limits.plausible_scale:
            angle_variance = variance + limits.heading_walk**2 * (newest.driven - oldest.driven)
            held = held.with_heading(rotation, angle_variance, (newest.driven - oldest.driven) / 2).with_scale(
                scale, angle_variance
            )
        point = complex(*self._position[:2]) - rotation * self._arm * cmath.exp(1j * newest.yaw)
        return Shape(oldest, newest, point, rotation, scale, 0.0, held)

    def _trail(self, window: list[Epoch], held: Held) -> tuple[Trail, bool]:
        """The placement, and whether it shows a heading."""
        limits, newest = self._tuning.paper, window[-1]
        ages = np.array([epoch.mark.time for epoch in window]) - newest.mark.time
        east, north, _ = (np.array([epoch.travel for epoch in window]) - newest.travel + self._position).T
        points = east + 1j * north
        velocity, speed_sigma = 0j, limits.unknown_speed
        if newest.velocity is not None:
            velocity, speed_sigma = complex(*newest.velocity[:2]), 1 / newest.rates.weight.mean()
        elif len(window) > 1:
            latest = ages >= min(-self._tuning.range_window.velocity_age, ages[-2])
            spacing = ages[latest] - ages[latest].mean()
            velocity = complex(spacing @ points[latest] / (spacing @ spacing))
            speed_sigma = math.hypot(*_unit_variances(self._along_travel(window).rows.weighted)[:2] ** 0.5)
            speed_sigma *= math.sqrt(len(window) / 2) / lever(spacing)
        if finds_heading := abs(velocity) > limits.gate * speed_sigma:
            rotation = cmath.exp(1j * (cmath.phase(velocity) - newest.mark.yaw))
            held = held._replace(rotation=rotation, variance=(speed_sigma / abs(velocity)) ** 2, covariance=0.0)
        return Trail(window[0].mark, newest.mark, ages, points, velocity, speed_sigma, self._arm, held), finds_heading


def _turn_rate(step: Record) -> float:
    return float(step["motion"]["turn"] / step["dt"]) if step["motion"]["has_turn"] and step["dt"] else 0.0


def _unit_variances(A: Floats) -> Floats:
    """Of the unknowns, by least squares with unit noise. That of an unobserved one is huge."""
    information = A.T @ A
    return np.linalg.inv(information + np.diag(1e-12 * information.diagonal() + 1e-12)).diagonal().astype(float)
