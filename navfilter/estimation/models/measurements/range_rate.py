"""Doppler, as the rate of a pseudorange: a row a satellite, in m/s.

z = line of sight · (the satellite's velocity - the antenna's) + receiver clock drift + noise
"""

import math

from navfilter.core.geodesy import EARTH_RADIUS
from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import LEAST_WEIGHT, Kind
from navfilter.estimation.models.noise import variance_of
from navfilter.estimation.models.stage import add_row, plane, put


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    point, velocity = plane(x, s.POSITION), plane(x, s.VELOCITY)
    slope = (point - step.centre) / EARTH_RADIUS  # the ground falls away from the plane
    swing = 1j * model.lever_arm * (step.motion.turn / step.dt if step.motion.has_turn and step.dt > 0 else 0.0)
    own = velocity + plane(x, s.HEADING) * swing + slope * x[s.CLIMB]
    climb = x[s.CLIMB] - (slope.conjugate() * velocity).real
    tuning = model.tuning.ranges
    for i in range(len(ranges)):
        satellite = ranges[i]
        if math.isnan(satellite.rate):
            continue
        across, up = satellite.point - point, satellite.up - x[s.HEIGHT]
        distance = math.sqrt(across.real**2 + across.imag**2 + up**2)
        across, up = across / distance, up / distance
        relative, rising = satellite.velocity - own, satellite.climb - climb
        receding = (across.conjugate() * relative).real + up * rising
        # A weak signal's Doppler is reflected, or follows the receiver's own idea of the velocity.
        steepening = (satellite.expected_error / tuning.usual_error) ** (tuning.rate_power - 1)
        variance = variance_of(node, noise.RATE) * (satellite.expected_error * steepening) ** 2
        # The evidence on its variance is left by `review`, which keeps outliers out of it.
        row = add_row(stage, node, noise.UNLEARNED, satellite.rate - receding - x[s.CLOCK_RATE], variance)
        stage.row_signal[row] = i
        put(stage.H[row], s.POSITION, (receding * across - relative) / distance)
        stage.H[row, s.HEIGHT] = (receding * up - rising) / distance
        put(stage.H[row], s.VELOCITY, slope * up - across)
        put(stage.H[row], s.HEADING, -across * swing.conjugate())
        stage.H[row, s.CLIMB], stage.H[row, s.CLOCK_RATE] = -up - (across.conjugate() * slope).real, 1.0


@part
def _variance(stage: Record, signal: Record, row: int) -> float:
    """The weight of the range counts too, since a signal that is NLOS arrives from another direction."""
    return stage.row_variance[row] / (signal.weight if signal.slot >= 0 else 1.0)


@part
def inflate(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    """Iteratively reweighted least squares: R / w."""
    signal = ranges[stage.row_signal[row]]
    stage.inflation[row] = _variance(stage, signal, row) / signal.rate_weight - stage.row_variance[row]


@part
def review(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    """Cauchy's weight, on both sides."""
    signal, scale = ranges[stage.row_signal[row]], model.tuning.ranges.rate_scale
    squared, variance = stage.innovation[row] ** 2, _variance(stage, signal, row)
    S = stage.S[row] - stage.row_variance[row] + variance
    weight = signal.rate_weight = max(1 / (1 + 2 * squared / (scale**2 * (variance + S))), LEAST_WEIGHT)
    signal.rate_residual, signal.rate_sigma = stage.misfit[row], math.sqrt(variance / weight)
    consistency = 1 + 4 / scale**2  # about what that weighting takes from a Gaussian's variance
    noise.add_evidence(node, noise.RATE, min(step.dt, 1.0) * weight**2 * variance / S, consistency * squared / S)


KIND = Kind(add_rows, inflate, review)
