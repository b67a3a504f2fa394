"""The receiver's position: two rows, east and north, in m.

z = position + heading × lever arm - delay × velocity + multipath + offset + white noise
"""

import math

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import (
    LEAST_WEIGHT,
    Kind,
    antenna,
    share_of_second,
)
from navfilter.estimation.models.noise import variance_of
from navfilter.estimation.models.stage import add_plane_rows, by_plane, by_scalar, plane


@part
def expected_without_errors(step: Record, model: Record, x: Floats) -> complex:
    timed = step.motion.has_wheel or step.motion.has_imu
    return antenna(model, x) - timed * x[s.DELAY] * plane(x, s.VELOCITY)


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    if not step.has_fix:
        return
    timed, quality, tuning = step.motion.has_wheel or step.motion.has_imu, step.quality, model.tuning.measurement
    own_offset = 0.0 if node.ranged else 1.0
    expected = expected_without_errors(step, model, x) + plane(x, s.MULTIPATH) + own_offset * plane(x, s.OFFSET)
    variance, least = variance_of(node, noise.FIX), model.scatter_share * quality.scatter**2
    source = noise.FIX
    if model.lasting_errors:
        finest = tuning.least_fix_noise if math.isnan(quality.sigma) else min(tuning.least_fix_noise, quality.sigma)
        repeats = 1 / share_of_second(step) if step.dt > 0 else 1.0
        variance = max(variance * quality.factor, finest**2 * repeats, least)
        # An error that the receiver admits to lasts, and so is information only once.
        admitted = quality.excess**2 * model.tuning.receiver.offset_time * repeats
        least = max(admitted, min(tuning.burst * step.gnss_only.noise, model.tuning.fix_weights.onset_size) ** 2)
        if least > variance:
            source = noise.UNLEARNED  # it says nothing of the usual noise
    variance = max(variance, least)
    row = add_plane_rows(stage, node, source, step.fix.point - expected, variance)
    stage.row_scale[row] = stage.row_scale[row + 1] = variance  # with its floor, it is no multiple of the source's
    by_plane(stage.H, row, s.POSITION, 1 + 0j)
    by_plane(stage.H, row, s.HEADING, model.lever_arm)
    by_plane(stage.H, row, s.MULTIPATH, 1 + 0j)
    by_plane(stage.H, row, s.OFFSET, own_offset + 0j)
    if timed:
        by_plane(stage.H, row, s.VELOCITY, -x[s.DELAY] + 0j)
        by_scalar(stage.H, row, s.DELAY, -plane(x, s.VELOCITY))


@part
def inflate(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    """S / w scales the Kalman gain by w, the probability that the fix is no outlier."""
    stage.inflation[row] = stage.S[row] * (1 / max(node.weight * node.uses_fix, LEAST_WEIGHT) - 1)


@part
def review(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    east = stage.first_row[stage.row_kind[row]]
    node.residual = complex(stage.innovation[east], stage.innovation[east + 1])
    node.residual_variance[row - east] = stage.S[row]


KIND = Kind(add_rows, inflate, review)
