"""From samples to rows of the track. `replay` and `Navigator` both run this, and so give the same numbers."""

import cmath
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from navfilter.core.config import Config
from navfilter.core.geodesy import LocalFrame
from navfilter.core.numerics.arrays import Booleans, Floats, Records
from navfilter.core.numerics.records import joined
from navfilter.core.tables import Quality
from navfilter.engine.carrier_fixes import adopt, as_measurements, is_corrected
from navfilter.engine.stages import Block, Preparation
from navfilter.engine.track_columns import COLUMNS, FIXED, FLOAT, PLACES, write_rows
from navfilter.estimation.frontend.odometry.check import OdometryCheck
from navfilter.estimation.frontend.range_table import Columns, verdicts_on
from navfilter.estimation.frontend.timeline import Timeline
from navfilter.estimation.height import HeightFilter
from navfilter.estimation.imm.two_filter import TwoFilters
from navfilter.estimation.integrity.guarantees import Guarantees
from navfilter.estimation.integrity.guard import Guard
from navfilter.estimation.interface import Divergence, Estimator
from navfilter.estimation.models.steps import Solution
from navfilter.estimation.models.tuning import Tuning, default_tuning
from navfilter.gnss.single_point import solve_epochs

FRAME_TIME = 240.0  # s between anchors; 10 km from one, the plane is true to a part in a million
EARLY_FRAMES = (8.0, 30.0, 90.0)  # s; more anchors, in case the first fixes were far off


class Rows(NamedTuple):
    table: Floats  # of COLUMNS; `fix` indexes FIX_LABELS, and `solution` SOLUTIONS
    verdicts: Columns | None  # on the ranges, if there are any


def _estimator(config: Config, tuning: Tuning) -> Estimator:
    # Imported here, so that no method waits for another's libraries.
    if config.method == "adaptive":
        from navfilter.estimation.adaptive.estimator import AdaptiveWindow

        return AdaptiveWindow(config, tuning)
    if config.method in ("msod", "lss"):
        from navfilter.estimation.paper.estimator import PaperWindow

        return PaperWindow(config, tuning)
    from navfilter.estimation.ekf import Ekf

    return Ekf(config, tuning)


def _single_points(ranges: Records) -> Floats:
    columns = {name: ranges[name] for name in ("time", "system", "pseudorange", "sigma", "cn0")}
    columns |= dict(zip(("sat_x", "sat_y", "sat_z"), ranges["ecef"].T, strict=True))
    return solve_epochs(pd.DataFrame(columns))[["time", "lat", "lon"]].to_numpy()


class Pipeline:
    def __init__(
        self,
        config: Config,
        tuning: Tuning | None = None,
        first_pass: "Pipeline | None" = None,
        origin: LocalFrame | None = None,
    ) -> None:
        """`first_pass` has been through the same drive; what it found of the sensors then applies from the start.

        `origin` is that of `east` and `north`, by default the first fix.
        """
        self._tuning = tuning = tuning or default_tuning()
        self._antenna_height = sum(config.lever_arm[2:])
        config = replace(config, lever_arm=config.lever_arm[:2])  # the estimators work in the plane
        self._has_carrier = False
        self.timeline: Timeline = Timeline(config, tuning, first_pass.timeline.imu if first_pass else None)
        excursions = first_pass.excursions if first_pass else np.empty((0, 3))
        self.preparation: Preparation = Preparation(
            config, tuning, first_pass.check if first_pass else None, excursions
        )
        self._config, self.guard, self._height = config, Guard(config, tuning), HeightFilter(tuning)
        self._estimator, self._guarantees = _estimator(config, tuning), Guarantees(config, tuning)
        self._protection = None
        if config.protection:
            from navfilter.estimation.paper.protection import Protection

            self._protection = Protection(config, tuning)
        self.origin, self._frame = origin, LocalFrame(math.nan, math.nan)  # until the first fix
        self._start, self._period, self._point = math.nan, 0.0, 0j
        self._past: list[tuple[Records, Records, LocalFrame]] = []

    def advance(self, until: float, closing: bool = False) -> list[Rows]:
        """The live rows that the samples up to `until` settle. When smoothing there are none; see `smooth`."""
        if math.isnan(self._start):
            self.timeline.start_from_ranges(_single_points)
        steps, ranges = self.timeline.take(until, closing)
        if not len(steps):
            return []
        bounds = self.guard.screen(steps, ranges)
        if math.isnan(self._start):
            self._start, self._frame = float(steps["time"][0]), LocalFrame(*steps["fix"][["lat", "lon"]][0].item())
            self.origin = self.origin or self._frame
        times, mirrored_at, rows, end = steps["time"].tolist(), self.timeline.imu.corrected_at, [], 0
        while (first := end) < len(times):
            if (period := self._period_at(times[first])) != self._period:
                self._period, self._frame = period, self._frame.rolled_to(self._point)
            end = bisect_right(times, period, first + 1, key=self._period_at)
            if times[first] == mirrored_at:  # what the check has found was found under the wrong signs
                self.preparation.check = OdometryCheck(self._tuning)
            elif times[first] < mirrored_at:
                end = bisect_left(times, mirrored_at, first, end)
            block, own = steps[first:end], ranges
            if len(ranges):
                own, ranges = np.split(ranges, [block["range_count"].sum()])
            self.preparation.run(Block(block, own, self._frame))
            self._has_carrier = self._has_carrier or (len(own) > 0 and self._takes_carrier(block))
            solution = self._estimator.advance(as_measurements(block) if self._has_carrier else block, own)
            points = solution.estimates["point"].tolist()
            if not all(map(cmath.isfinite, points)):
                raise Divergence(block["time"][np.isfinite(points).argmin()])
            self._point = points[-1]
            if self._config.smooth:
                self._past.append((block, bounds[first:end], self._frame))
            else:
                solution, carried = self._held(block, bounds[first:end], solution, self._frame)
                heights = self._height.advance(block, solution.estimates)
                rows.append(self._rows(block, bounds[first:end], solution, self._frame, heights, carried))
        return rows

    def smooth(self) -> Iterator[Rows]:
        estimates, ranges, geometry = self._estimator.smooth()
        first, solutions = 0, []
        for steps, bounds, frame in self._past:
            span = slice(first, first := first + len(steps))
            own, ranges = np.split(ranges, [steps["range_count"].sum()])
            solution = Solution(estimates[span], own, None if geometry is None else geometry[span])
            solutions.append(self._held(steps, bounds, solution, frame))
            estimates[span] = solutions[-1][0].estimates
        heights = self._height.smooth([steps for steps, *_ in self._past], estimates)
        for (steps, bounds, frame), (solution, carried) in zip(self._past, solutions, strict=True):
            own, heights = np.split(heights, [len(steps)])
            yield self._rows(steps, bounds, solution, frame, own, carried)

    @cached_property
    def excursions(self) -> Floats:
        """Of the fixes, once a smoothing pipeline has seen them all; see `TwoFilters.excursions`."""
        steps = joined(*(steps for steps, *_ in self._past))
        if self._config.method != "adaptive" or steps["fix"]["derived"].any():
            return np.empty((0, 3))
        return TwoFilters(steps, self._tuning).excursions()

    @property
    def check(self) -> OdometryCheck:
        return self.preparation.check

    @property
    def found_faults(self) -> bool:
        return self.timeline.imu.found_faults or self.check.found_faults

    def _period_at(self, time: float) -> float:
        """Each period has an anchor of its own."""
        age = time - self._start
        return age // FRAME_TIME + bisect_left(EARLY_FRAMES, age)

    def _takes_carrier(self, steps: Records) -> bool:
        return self._config.method == "adaptive" and bool(is_corrected(steps).any())

    def _held(
        self, steps: Records, bounds: Records, solution: Solution, frame: LocalFrame
    ) -> tuple[Solution, Booleans | None]:
        """The solution within the guard's bound, and with a base the rows that have a carrier-phase position."""
        if not self._has_carrier:
            return self.guard.hold(steps, bounds, solution, frame), None
        solution, taken = adopt(steps, solution, complex(*self._config.lever_arm), self._tuning)
        held = self.guard.hold(steps, bounds, solution, frame)
        return held, taken & (held.estimates["point"] == solution.estimates["point"])

    def _rows(
        self,
        steps: Records,
        bounds: Records,
        solution: Solution,
        frame: LocalFrame,
        heights: Floats,
        carried: Booleans | None,
    ) -> Rows:
        estimates, ranges = solution.estimates, solution.ranges
        lat, lon, east_yaw = frame.to_globe(estimates["point"])
        local = (self.origin or frame).to_plane(lat, lon)
        table = np.empty((len(steps), len(COLUMNS)))
        write_rows(table, steps, estimates, ranges, lat, lon, east_yaw, local, float(self.timeline.delay))
        columns, verdicts = self._guarantees.assess(steps, solution), None
        columns["height"] = heights - self._antenna_height
        if carried is not None:
            is_fixed = steps["fix"]["quality"][carried] == Quality.RTK_FIXED
            table[carried, PLACES["solution"]] = np.where(is_fixed, FIXED, FLOAT)
        if self._protection:
            columns["protection"], columns["vertical_protection"] = self._protection.levels(
                steps, ranges, estimates, heights
            ).T
        if self._config.breakdown:
            columns["satellite_breakdown"], columns["tolerated_satellites"] = bounds["breakdown"], bounds["tolerated"]
        if len(ranges):
            counts = steps["range_count"]
            verdicts = verdicts_on(ranges, estimates["point"].repeat(counts), east_yaw.repeat(counts))
        for name, values in columns.items():
            table[:, PLACES[name]] = values
        return Rows(table, verdicts)
