"""The stages that prepare a block of steps for an estimator. Each declares the fields that it reads and writes."""

import cmath
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from navfilter.core.config import Config
from navfilter.core.geodesy import LocalFrame
from navfilter.core.numerics.arrays import Complexes, Floats, Records
from navfilter.core.numerics.compiled import kernel
from navfilter.estimation.frontend.coverage import Coverage
from navfilter.estimation.frontend.odometry.check import OdometryCheck
from navfilter.estimation.frontend.quality.correlated import CorrelatedError
from navfilter.estimation.frontend.quality.stated import FixQuality
from navfilter.estimation.imm.track import GnssOnly
from navfilter.estimation.models.satellites import place_satellites
from navfilter.estimation.models.tuning import Tuning


class Block(NamedTuple):
    steps: Records
    ranges: Records
    frame: LocalFrame


class Preparation:
    """What the stages remember from one block to the next."""

    def __init__(self, config: Config, tuning: Tuning, first_check: OdometryCheck | None, excursions: Floats) -> None:
        """`first_check` and `excursions` come from a first pass over the same drive, if there was one."""
        self._method, self._tuning, self._excursions = config.method, tuning, excursions
        self.check, self.coverage, self.gnss_only = OdometryCheck(tuning, first_check), Coverage(), GnssOnly(tuning)
        self._quality, self._correlated = FixQuality(tuning), CorrelatedError(tuning)

    def run(self, block: Block) -> None:
        for stage in STAGES:
            stage.run(self, block)

    def project(self, block: Block) -> None:
        steps, ranges, frame = block
        points, east_yaw = frame.locate(steps["fix"]["lat"], steps["fix"]["lon"])
        _place_fixes(steps, frame.centre, frame.east_yaw, points, east_yaw, self._tuning.mode.rest_speed)
        if len(ranges):
            place_satellites(ranges, frame, self._tuning)

    def rate_fixes(self, block: Block) -> None:
        steps = block.steps
        self._quality.rate(steps)
        if len(self._excursions):
            first, last, offset = self._excursions[self._excursions[:, 0].searchsorted(steps["time"], "right") - 1].T
            inside = (steps["time"] >= first) & (steps["time"] <= last)
            steps["quality"]["excess"][inside] = offset[inside]

    def filter_fixes_alone(self, block: Block) -> None:
        self.gnss_only.follow(block.steps)

    def correct_motion(self, block: Block) -> None:
        self.coverage.count(block.steps)
        self.check.correct(block.steps)
        if self._method != "adaptive":  # the others cannot steer by the fixes
            block.steps["motion"]["has_wheel"] &= block.steps["motion"]["has_turn"]

    def compare_with_dead_reckoning(self, block: Block) -> None:
        self._correlated.measure(block.steps)


class Stage(NamedTuple):
    """The fields are those of `steps.STEP`. Any stage may also read what the sensors measured."""

    run: Callable[[Preparation, Block], None]
    reads: str
    writes: str


def in_order(stages: Iterable[Stage]) -> tuple[Stage, ...]:
    """The same stages, once it is certain that each reads only what the earlier ones have written."""
    stages, written = tuple(stages), set[str]()
    for stage in stages:
        if missing := set(stage.reads.split()) - written:
            raise ValueError(f"{stage.run.__name__} reads {', '.join(sorted(missing))} before it is written")
        written |= set(stage.writes.split())
    return stages


STAGES = in_order(
    [
        Stage(Preparation.project, reads="", writes="centre east_yaw fix.point fix.velocity"),
        Stage(Preparation.rate_fixes, reads="", writes="quality.stale quality.sigma quality.factor quality.excess"),
        Stage(
            Preparation.filter_fixes_alone,
            reads="fix.point fix.velocity quality.sigma quality.excess",
            writes="gnss_only quality.scatter quality.smoothness quality.velocity_valid",
        ),
        Stage(Preparation.correct_motion, reads="fix.point quality.stale quality.scatter", writes="motion still reset"),
        Stage(
            Preparation.compare_with_dead_reckoning,
            reads="fix.point gnss_only motion reset quality.stale quality.sigma quality.excess quality.scatter "
            "quality.smoothness",
            writes="quality.correlated_error quality.slip quality.turn_noise",
        ),
    ]
)


@kernel(allocates=False)
def _place_fixes(
    steps: Records, centre: complex, centre_yaw: float, points: Complexes, east_yaw: Floats, rest_speed: float
) -> None:
    for k in range(len(steps)):
        step, fix = steps[k], steps[k].fix
        step.centre, step.east_yaw = centre, east_yaw[k] if step.has_fix else centre_yaw
        fix.point, at_rest = points[k] if step.has_fix else 0j, math.isnan(fix.course) and fix.speed < rest_speed
        fix.velocity = 0j if at_rest else fix.speed * cmath.exp(1j * (east_yaw[k] + math.radians(90 - fix.course)))
