"""Holds the odometry against the fixes, to catch a wrong unit, sign, scale or clock, and a failed sensor."""

import math
from typing import NamedTuple

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats, Records
from navfilter.core.numerics.records import boxed
from navfilter.estimation.frontend.odometry import diagnosis
from navfilter.estimation.frontend.odometry.diagnosis import REVERSE, SPEED, TURN
from navfilter.estimation.models.tuning import Tuning

MOST_SPANS = 10_000  # remembered, of each kind

Spans = list[tuple[float, float]]


class Verdict(NamedTuple):
    """What is believed of one sensor."""

    factor: float  # that corrects its readings
    corrected_at: float
    failures: Spans  # from the first sign of each to the last
    failed: bool  # the last goes on


class ClockOffsets(NamedTuple):
    """Seconds by which each sensor's clock is ahead of the fixes'."""

    odometry: float
    imu: float


class OdometryCheck:
    def __init__(self, tuning: Tuning, first_pass: "OdometryCheck | None" = None) -> None:
        """With `first_pass`, a check that has seen the whole drive, what it found applies from their very start."""
        self._tuning, self._first_pass = boxed(tuning.record("odometry_check")), first_pass
        self._memory: tuple[Records, ...] = first_pass._memory if first_pass else diagnosis.new_memory()
        self._spans: list[Spans] = first_pass._spans if first_pass else [[], [], []]

    def correct(self, steps: Records) -> None:
        """Fill in the steps' `motion` and `still`, under the verdicts as they stood at the time."""
        if self._first_pass is not None:
            self._correct_from_first_pass(steps)
            return
        spans = np.empty((diagnosis.SPANS_A_STEP * len(steps), 3))
        count = diagnosis.diagnose(*self._memory, self._tuning, steps, spans)  # type: ignore[call-arg]
        for subject, start, end in spans[:count].tolist() if count else ():
            earlier = self._spans[int(subject)]
            earlier[:] = [] if math.isnan(start) else [*earlier[1 - MOST_SPANS :], (start, end)]

    @property
    def speed(self) -> Verdict:
        return self._verdict("speed", SPEED)

    @property
    def turn(self) -> Verdict:
        return self._verdict("turn", TURN)

    @property
    def offsets(self) -> ClockOffsets:
        return ClockOffsets(*self._memory[0]["offsets"][0].tolist())

    @property
    def reversals(self) -> Spans:
        """When the vehicle backed up, if its wheel speed has no sign."""
        state = self._memory[0][0]
        direction = state["direction"]
        if direction["signed"] or math.isnan(direction["unsigned_at"]):
            return []
        going_on = [(float(direction["start"]), float(state["history"]["now"]["time"]))]
        return self._spans[REVERSE] + going_on * bool(direction["reverse"])

    @property
    def found_faults(self) -> bool:
        faulty = any(verdict.factor != 1 or verdict.failures for verdict in (self.speed, self.turn))
        return faulty or any(self.offsets) or bool(self.reversals)

    def _verdict(self, name: str, subject: int) -> Verdict:
        sensor = self._memory[0][0][name]
        failed = bool(sensor["failed"])
        failures = self._spans[subject] + [(float(sensor["since"]), float(sensor["until"]))] * failed
        return Verdict(float(sensor["factor"]), float(sensor["corrected_at"]), failures, failed)

    def _correct_from_first_pass(self, steps: Records) -> None:
        times, speed, turn, offsets = steps["time"], self.speed, self.turn, self.offsets
        factors = np.where(_within(times, self.reversals), -speed.factor, speed.factor)
        gyro_offset = np.where(steps["measured_motion"]["has_imu"], offsets.imu, offsets.odometry)
        no_wheel, no_turn = _failed(times, speed) | (offsets.odometry != 0), _failed(times, turn) | (gyro_offset != 0)
        diagnosis.apply_verdicts(self._tuning[0], steps, factors, turn.factor, no_wheel, no_turn)


def _failed(times: Floats, verdict: Verdict) -> Booleans:
    return _within(times, verdict.failures) | (times > (verdict.failures[-1][0] if verdict.failed else math.inf))


def _within(times: Floats, spans: Spans) -> Booleans:
    starts, ends = np.sort(np.reshape(spans, (-1, 2)), axis=0).T
    return starts.searchsorted(times) > ends.searchsorted(times)
