"""An IMU's part of the steps: levelled, with its signs corrected, and left out while it moves on its mount."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats, Integers, Records
from navfilter.core.numerics.compiled import kernel
from navfilter.estimation.frontend.imu.axes import AxesCheck, Signs
from navfilter.estimation.frontend.imu.chords import Chord, Chords
from navfilter.estimation.frontend.imu.strapdown import (
    CHANNELS,
    FORCE,
    LEVELLING,
    MOUNT_FORCE,
    NOSE,
    SHAKE,
    YAW_RATE,
    Strapdown,
)
from navfilter.estimation.frontend.imu.swivel import SwivelCheck
from navfilter.estimation.frontend.odometry.check import MOST_SPANS
from navfilter.estimation.frontend.resampling import Reading, Signal
from navfilter.estimation.models.tuning import Tuning

Span = tuple[float, float]


class _Levelling:
    """A strapdown and its output, under one sign of the rates."""

    def __init__(self, sign: int, tuning: Tuning, mounting: tuple[float, float, float] | None, unit: float) -> None:
        self.strapdown = Strapdown(tuning, mounting, unit)
        self.signal = Signal(CHANNELS, tuning)
        self.tilts: list[Span] = []
        self._factors, self._wait = np.array([1, 1, 1, 1, sign, sign, sign]), tuning.strapdown.mean_time

    def extend(self, rows: Floats) -> None:
        levelled = self.strapdown.level(rows * self._factors)
        self.signal.extend(levelled.time, levelled.values)
        for time in levelled.tilts.tolist():
            _add_span(self.tilts, time, time + self._wait)


class Imu:
    """Samples are levelled before the fixes that judge them are known, so that is done under both signs of the rates.

    The other sign, of the forces, only mirrors the result.
    """

    def __init__(
        self, tuning: Tuning, mounting: tuple[float, float, float] | None = None, first_pass: "Imu | None" = None
    ) -> None:
        """`first_pass` has been through the same drive; what it found then applies from the very start."""
        self.signs: Signs = first_pass.signs if first_pass else Signs()
        self.corrected_at = math.nan
        self.withheld = 0.0  # s, while it moved
        self.mounting_lost = False  # the given one no longer holds
        self.moves: list[Span] = first_pass.moves if first_pass else []  # each holds a move on the mount
        self._tuning, self._mounting_given, self._checking = tuning.strapdown, mounting is not None, first_pass is None
        unit, signs = (first_pass.rate_unit, [self.signs.rate]) if first_pass else (1.0, [1, -1])
        self._levellings = {sign: _Levelling(sign, tuning, mounting, unit) for sign in signs}
        self._chords, self._axes, self._swivel = Chords(tuning), AxesCheck(tuning), SwivelCheck(tuning)
        self._has_samples = self._has_run = False
        self._misled = False  # the estimator has had wrong samples, and is reset at the next fix

    @property
    def force_unit(self) -> float:
        return float(self._levellings[self.signs.rate].strapdown.state["force_unit"][0])

    @property
    def rate_unit(self) -> float:
        return float(self._levellings[self.signs.rate].strapdown.state["rate_unit"][0])

    @property
    def found_faults(self) -> bool:
        return self.rate_unit != 1 or self.signs != Signs() or bool(self.moves)

    def extend(self, rows: Floats) -> None:
        """Rows of time, specific force and angular rate."""
        self._has_samples |= len(rows) > 0
        for levelling in self._levellings.values():
            levelling.extend(rows)

    def resumes(self, time: float) -> float:
        return min(levelling.signal.resumes(time) for levelling in self._levellings.values())

    def forget(self, before: float) -> None:
        for levelling in self._levellings.values():
            levelling.signal.forget(before)
            levelling.tilts = [span for span in levelling.tilts if span[1] >= before]

    def fill(self, steps: Records, ends: Floats) -> None:
        """Write the steps' `imu`, and their turn where it runs. They have their fixes, and lie between the `ends`."""
        if not self._has_samples:
            return
        readings = {sign: levelling.signal.at(ends) for sign, levelling in self._levellings.items()}
        if self._checking:
            signs, moving = self._check(steps, ends, readings)
        else:
            signs, moving = np.full((len(steps), 2), self.signs), _overlaps(self.moves, ends)
        for sign, reading in readings.items():
            _write(steps, sign, signs, moving, *reading)
        if moving.any():
            self.withheld += float(steps["dt"][moving].sum())
        if self._mounting_given:
            self._leave_mounting(steps["measured_motion"]["has_imu"], moving, signs)

    def _leave_mounting(self, running: Booleans, moving: Booleans, signs: Integers) -> None:
        """The estimator holds the heading to a given mounting. Once that is wrong, only the yaw rate is of use."""
        has_run = self._has_run | np.logical_or.accumulate(running)
        lost = self.mounting_lost | np.logical_or.accumulate((moving & has_run) | (signs < 0).all(axis=1))
        self._has_run, self.mounting_lost = bool(has_run[-1]), bool(lost[-1])
        running[lost] = False

    def _check(self, steps: Records, ends: Floats, readings: dict[int, Reading]) -> tuple[Integers, Booleans]:
        """Each step's signs, as they were known at the time, and whether the sensor is moving on its mount."""
        samples = self._samples(steps, ends, readings)
        signs, moving = np.full((len(steps), 2), self.signs), np.zeros(len(steps), bool)
        places = steps["time"], steps["dt"], steps["fix"]["lat"], steps["fix"]["lon"]
        for k, (time, dt, lat, lon) in enumerate(zip(*(column.tolist() for column in places), strict=True)):
            running, tilting, turn, delta_v, mount_delta_v = samples[k]
            if tilting or (running and self._swivel.lacks_force(dt, turn, delta_v)):
                # A tilt shows late, and may have come with a turn that went into the heading.
                self._misled |= tilting and self._chords.running
                _add_span(self.moves, time - dt - self._tuning.mean_time * (2 if tilting else 1), time)
                moving[k], running = True, False
            if not running:
                self._interrupt()
            elif chord := self._chords.extend(time, dt, turn, mount_delta_v, lat, lon):
                self._weigh(chord)
                if self.corrected_at == time:
                    signs[k:], samples = self.signs, self._samples(steps, ends, readings)
            if self._misled and not math.isnan(lat):
                steps["reset"][k], self._misled = True, False
        return signs, moving

    def _samples(self, steps: Records, ends: Floats, readings: dict[int, Reading]) -> list[tuple[Any, ...]]:
        """Under the present signs: whether a step is covered and tilts, its turn, and its two changes of velocity."""
        sign = self.signs.rate
        reading, tilting = readings[sign], _overlaps(self._levellings[sign].tilts, ends)
        change = reading.integral[1:] - reading.integral[:-1]
        forces = (change[:, at : at + 2].view(complex)[:, 0] for at in (FORCE, MOUNT_FORCE))
        columns = reading.unbroken & (steps["dt"] > 0), tilting, sign * change[:, YAW_RATE], *forces
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def _weigh(self, chord: Chord) -> None:
        self._axes.weigh(chord)
        if self._axes.signs != self.signs:
            self.signs, self.corrected_at, self._misled = self._axes.signs, chord.end, True
            self.moves.clear()  # under the wrong signs, a bend looks like one
            self._swivel.interrupt()
        elif (since := self._swivel.find_jump(replace(chord, yaw=chord.yaw * math.prod(self.signs)))) is not None:
            _add_span(self.moves, since, chord.end)
            self._interrupt()
            self._misled = True

    def _interrupt(self) -> None:
        self._chords.interrupt()
        self._swivel.interrupt()
        self._axes.remount()


@kernel(allocates=False)
def _write(
    steps: Records, sign: int, signs: Integers, moving: Booleans, value: Floats, integral: Floats, stretch: Integers
) -> None:
    """From a reading under one sign of the rates, the steps at which that was believed."""
    for k in range(len(steps)):
        if 0 <= stretch[k] == stretch[k + 1] and signs[k, 1] == sign and not moving[k]:
            motion, imu, mirror = steps[k].measured_motion, steps[k].imu, signs[k, 0]
            before, after = integral[k], integral[k + 1]
            motion.has_turn = motion.has_imu = True
            motion.turn = mirror * (after[YAW_RATE] - before[YAW_RATE])
            imu.delta_v = complex(mirror * (after[FORCE] - before[FORCE]), after[FORCE + 1] - before[FORCE + 1])
            imu.levelling = complex(
                mirror * (after[LEVELLING] - before[LEVELLING]), after[LEVELLING + 1] - before[LEVELLING + 1]
            )
            imu.nose = complex(value[k + 1, NOSE], mirror * value[k + 1, NOSE + 1])
            imu.vibration = math.sqrt(abs(after[SHAKE] - before[SHAKE]) / max(steps[k].dt, 1e-9))


def _add_span(spans: list[Span], start: float, end: float) -> None:
    while spans and start <= spans[-1][1]:
        first, last = spans.pop()
        start, end = min(start, first), max(end, last)
    spans.append((start, end))
    del spans[1 : 1 - MOST_SPANS]


def _overlaps(spans: list[Span], ends: Floats) -> Booleans:
    """Whether each step, from one of the `ends` to the next, meets one of the sorted spans."""
    if not spans:
        return np.zeros(len(ends) - 1, bool)
    starts, stops = np.reshape(spans, (-1, 2)).T
    return starts.searchsorted(ends[1:]) > stops.searchsorted(ends[:-1], "right")
