"""Turns a state and its covariance into an estimate for the track."""

import cmath
import math

from navfilter.core.numerics.arrays import Floats, Record
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.noise import variance_of
from navfilter.estimation.models.stage import plane


@kernel(allocates=False)
def write_output(estimate: Record, step: Record, node: Record, model: Record, x: Floats, P: Floats) -> None:
    """The position is the model average of those with and without a delay, and its covariance that of the mixture."""
    point, velocity, heading = plane(x, s.POSITION), plane(x, s.VELOCITY), plane(x, s.HEADING)
    hidden = _hidden_variance(step, node, model)
    east, cross, north = P[0, 0] + hidden, P[0, 1], P[1, 1] + hidden

    # Most logs have no delay, and estimating one costs accuracy. So it is applied as far as the evidence calls for.
    delay, variance = x[s.DELAY], P[s.DELAY, s.DELAY]
    estimate.gps_delay = 0.0
    if variance > 0:
        belief = _belief_in_delay(step, node, model, delay, variance)
        regression = complex(P[0, s.DELAY], P[1, s.DELAY]) / variance
        point -= (1 - belief) * regression * delay
        change = (1 - belief) * (belief * delay**2 - variance)
        east, north = east + change * regression.real**2, north + change * regression.imag**2
        cross += change * regression.real * regression.imag
        estimate.gps_delay = belief * delay
        if not (step.motion.has_wheel or step.motion.has_imu):
            point += estimate.gps_delay * velocity
    estimate.point, estimate.radius95 = point, radius95(east, cross, north)

    scale = max(1 + x[s.SPEED_SCALE] + x[s.SLIP], 0.1)
    estimate.yaw = cmath.phase(
        velocity if node.moving and not (step.motion.has_turn or step.motion.has_wheel) else heading
    )
    if step.motion.has_wheel:
        scale *= abs(heading) if node.aligned else 1.0
        estimate.speed = scale * step.motion.speed
    elif step.motion.has_imu and node.aligned:
        estimate.speed = (velocity * cmath.exp(-1j * estimate.yaw)).real
    else:
        estimate.speed = abs(velocity)
    estimate.height = x[s.HEIGHT] if node.ranged else math.nan
    estimate.outlier = step.has_fix and node.weight < 0.5
    estimate.gyro_bias = x[s.GYRO_BIAS] if step.motion.has_turn else math.nan
    estimate.speed_scale = 1 / scale if step.motion.has_wheel and node.aligned else math.nan


@part
def _hidden_variance(step: Record, node: Record, model: Record) -> float:
    """m² per axis that no residual shows: what a receiver smooths away, and slow errors where others last."""
    tuning = model.tuning.output
    if node.ranged:
        if node.uses_fix and node.weight > 0.5 and step.quality.sigma < model.tuning.fix_quality.rtk_float:
            return step.quality.sigma**2
        nlos = model.tuning.ranges.nlos_offset**2 * variance_of(node, noise.NLOS) * model.lasting_errors
        return model.tuning.ranges.broadcast_error**2 + nlos
    if not model.lasting_errors:
        return 0.0
    slower = min(
        node.long_term[noise.MULTIPATH] - model.variances[noise.MULTIPATH], model.tuning.gnss_only.hidden_error**2 / 4
    )
    return max((tuning.hidden_share * step.gnss_only.hidden) ** 2, slower, 0.0)


@part
def _belief_in_delay(step: Record, node: Record, model: Record, delay: float, variance: float) -> float:
    """By the Savage-Dickey ratio. Wheels that slip cannot time anything closely either."""
    tuning = model.tuning.output
    variance += (tuning.delay_by_wheel if step.motion.has_wheel else model.tuning.prior.delay) ** 2
    variance += variance_of(node, noise.SLIP)
    evidence = math.sqrt(variance / model.prior[s.DELAY]) * math.exp(min(delay**2 / variance / 2, 50.0))
    return 1 - 1 / (1 + tuning.delay_odds * evidence)


@part
def radius95(east: float, cross: float, north: float) -> float:
    """The radius that holds 95% of a plane Gaussian with this covariance, to within 1%."""
    middle, half_gap = (east + north) / 2, math.hypot((east - north) / 2, cross)
    widest = max(middle + half_gap, 1e-12)
    roundness = max(middle - half_gap, 0.0) / widest
    return math.sqrt(widest) * (1.96 + 0.488 * roundness**1.35)
