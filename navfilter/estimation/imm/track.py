"""Runs the bank over a drive's steps, and turns what it finds into estimates."""

import cmath
import math

import numpy as np

from navfilter.core.numerics.arrays import Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.numerics.records import blank, boxed
from navfilter.core.tables import Quality
from navfilter.estimation.imm.bank import BANK, RESULT, SAMPLE, run_bank
from navfilter.estimation.models.tuning import Tuning

RADIUS95 = math.sqrt(-2 * math.log(0.05))  # standard deviations, of a round Gaussian
SECTIONS = ("gnss_only", "fix_quality", "prior", "rejection", "mode", "window")

_DEAD_RECKONED = int(Quality.DEAD_RECKONED)
_LATEST = np.dtype([("time", "f8"), ("result", RESULT), ("with_velocity", "i8"), ("contradicted", "i8")], align=True)


class GnssOnly:
    """Fills in each step's `gnss_only`, and `scatter`, `smoothness` and `velocity_valid` in its `quality`."""

    def __init__(self, tuning: Tuning) -> None:
        self._bank, self._latest = np.zeros(1, BANK), np.zeros(1, _LATEST)
        self._tuning = boxed(tuning.record(*SECTIONS))

    def follow(self, steps: Records) -> None:
        results = run(self._bank, self._tuning, samples_of(steps, self._tuning))
        _describe(self._latest, self._tuning, results, steps)

    @property
    def false_velocities(self) -> tuple[int, int]:
        """How many of the receiver's velocities the fixes contradict, and how many it gave."""
        return int(self._latest["contradicted"][0]), int(self._latest["with_velocity"][0])


def run(bank: Records, tuning: Records, samples: Records) -> Records:
    results = blank(len(samples), RESULT)
    run_bank(bank, tuning, samples, results)
    return results


def describe_all(tuning: Records, results: Records, steps: Records) -> None:
    _describe(np.zeros(1, _LATEST), tuning, results, steps)


def samples_of(steps: Records, tuning: Records) -> Records:
    samples = blank(len(steps), SAMPLE)
    return samples[: _copy_fixes(steps, tuning, samples)]


@kernel(allocates=False)
def _copy_fixes(steps: Records, tunings: Records, samples: Records) -> int:
    """Coasting beats a fix only if that is far off, and never beats the receiver's own dead reckoning."""
    tuning = tunings[0]
    count, far = 0, tuning.fix_quality.misjudgement * tuning.gnss_only.rare_noise
    for k in range(len(steps)):
        if steps[k].has_fix:
            sample, fix, count = samples[count], steps[k].fix, count + 1
            sample.time, sample.point = steps[k].time, fix.point
            sample.variance = max(steps[k].quality.excess ** 2 - far**2, 0.0) * (fix.quality != _DEAD_RECKONED)
            sample.has_velocity = not math.isnan(fix.velocity.real) and sample.variance == 0
            sample.velocity = fix.velocity if sample.has_velocity else 0j
    return count


@kernel(allocates=False)
def _describe(states: Records, records: Records, results: Records, steps: Records) -> None:
    """From a result a fix. Between fixes the track goes straight on."""
    latest, record = states[0], records[0]
    count, tuning = 0, record.gnss_only
    for k in range(len(steps)):
        step, quality, out = steps[k], steps[k].quality, steps[k].gnss_only
        alone = step.time - latest.time > tuning.hold_time
        if step.has_fix:
            latest.time, latest.result, count = step.time, results[count], count + 1
        result, known, age = latest.result, latest.result.filtered, step.time - latest.time
        quality.scatter, quality.velocity_valid = result.scatter, result.velocity_valid
        quality.smoothness = 1 / (1 + (result.scatter / tuning.smoothed_scatter) ** 4)
        out.point, out.velocity, out.velocity_variance = known.point + age * known.velocity, known.velocity, known.vv
        out.variance = known.pp + age**2 * (known.vv + age * (tuning.gentlest * tuning.motion_ratio) ** 2)
        if step.has_fix and alone and quality.sigma > 0:  # only the receiver knows its noise
            out.variance = min(out.variance, quality.sigma**2 + abs(step.fix.point - out.point) ** 2)
        if step.has_fix and not math.isnan(step.fix.velocity.real):
            allowed = record.mode.gate * math.sqrt(known.vv + tuning.velocity_noise**2)
            latest.with_velocity += 1
            latest.contradicted += result.velocity_valid < 0.5 and abs(step.fix.velocity - known.velocity) > allowed
        out.outlier, out.repeats, out.noise = (
            step.has_fix and (result.outlier or is_far(step, out.point, record)),
            result.repeats,
            result.noise,
        )
        out.hidden = min(quality.smoothness * tuning.hidden_error, quality.sigma if quality.sigma > 0 else math.inf)
        if step.fix.quality == _DEAD_RECKONED:
            out.hidden = quality.sigma
        claimed = record.fix_quality.misjudgement * quality.sigma if quality.sigma > 0 else math.inf
        out.lasting = min(tuning.lasting_gain * math.sqrt(result.unrest), claimed)


@part
def is_far(step: Record, point: complex, tuning: Record) -> bool:
    """Further from the track than a fix that helped to make it can be."""
    return abs(step.fix.point - point) > tuning.mode.gate * math.hypot(
        step.quality.scatter, tuning.gnss_only.rare_noise
    )


@kernel(allocates=False)
def write_estimates(steps: Records, lever_arm: complex, yaw: float, estimates: Records) -> float:
    """The heading is that of the velocity, and is held while that is unclear. Takes and returns the latest."""
    for k in range(len(steps)):
        own, estimate = steps[k].gnss_only, estimates[k]
        if abs(own.velocity) ** 2 > 2 * own.velocity_variance:
            yaw = cmath.phase(own.velocity)
        estimate.yaw, estimate.speed, estimate.outlier = yaw, abs(own.velocity), own.outlier
        estimate.point = own.point - (0j if math.isnan(yaw) else lever_arm * cmath.exp(1j * yaw))
        estimate.radius95 = RADIUS95 * math.sqrt(own.variance + own.hidden**2 + own.lasting**2)
        estimate.gyro_bias = estimate.speed_scale = estimate.height = math.nan
    return yaw
