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
    for i in range(len(ranges)):
        satellite = ranges[i]
        if math.isnan(satellite.rate):
            continue
        across, up = satellite.point - point, satellite.up - x[s.HEIGHT]
        distance = math.sqrt(across.real**2 + across.imag**2 + up**2)
        across, up = across / distance, up / distance
        relative, rising = satellite.velocity - own, satellite.climb - climb
        receding = (across.conjugate() * relative).real + up * rising
        variance = variance_of(node, noise.RATE) * satellite.expected_error**2
        # The evidence on its variance is left by `review`, which keeps outliers out of it.
        row = add_row(stage, node, noise.UNLEARNED, satellite.rate - receding - x[s.CLOCK_RATE], variance)
        stage.row_signal[row] = i
        put(stage.H[row], s.POSITION, (receding * across - relative) / distance)
        stage.H[row, s.HEIGHT] = (receding * up - rising) / distance
        put(stage.H[row], s.VELOCITY, slope * up - across)
        put(stage.H[row], s.HEADING, -across * swing.conjugate())
        stage.H[row, s.CLIMB], stage.H[row, s.CLOCK_RATE] = -up - (across.conjugate() * slope).real, 1.0


@part
def inflate(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    """Iteratively reweighted least squares: R / w."""
    stage.inflation[row] = stage.row_variance[row] * (1 / ranges[stage.row_signal[row]].rate_weight - 1)


@part
def review(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    """Cauchy's weight. An NLOS signal arrives from another direction, so its rate may err either way."""
    squared, tuning = stage.innovation[row] ** 2, model.tuning.ranges
    scale = tuning.loss**2 * (stage.row_variance[row] + stage.S[row]) / 2
    weight = ranges[stage.row_signal[row]].rate_weight = max(1 / (1 + squared / scale), LEAST_WEIGHT)
    redundancy = min(step.dt, 1.0) * weight**2 * stage.row_variance[row] / stage.S[row]
    consistency = 1 + 4 / tuning.loss**2  # about what that weighting takes from a Gaussian's variance
    node.rss[noise.RATE] += redundancy * consistency * variance_of(node, noise.RATE) * squared / stage.S[row]
    node.redundancy[noise.RATE] += redundancy


KIND = Kind(add_rows, inflate, review)
