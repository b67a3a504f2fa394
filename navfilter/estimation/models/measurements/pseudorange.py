"""Pseudoranges: a row a satellite, in m.

z = |satellite - antenna| + receiver clock + inter-system bias + noise
"""

import math

from navfilter.core.geodesy import EARTH_RADIUS
from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import (
    LEAST_WEIGHT,
    Kind,
    antenna,
)
from navfilter.estimation.models.noise import variance_of
from navfilter.estimation.models.stage import add_row, plane, put


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    point = antenna(model, x) + plane(x, s.RANGE_OFFSET)
    slope = (point - step.centre) / EARTH_RADIUS  # the ground falls away from the plane
    for i in range(len(ranges)):
        satellite = ranges[i]
        if math.isnan(satellite.pseudorange):
            continue
        across = satellite.point - point - slope * x[s.HEIGHT]
        up = satellite.up - x[s.HEIGHT] + abs(slope) ** 2 * EARTH_RADIUS / 2
        distance = math.sqrt(across.real**2 + across.imag**2 + up**2)
        bias = s.SYSTEM_BIAS + satellite.system - 1
        expected = distance + x[s.CLOCK] + (x[bias] if satellite.system > 0 else 0.0)
        variance = variance_of(node, noise.RANGE) * satellite.expected_error**2
        # The evidence on its variance is left by `review`, since NLOS signals must be kept out of it.
        row = add_row(stage, node, noise.UNLEARNED, satellite.pseudorange - expected, variance)
        stage.row_signal[row] = i
        line_of_sight = (slope * up - across) / distance
        put(stage.H[row], s.POSITION, line_of_sight)
        put(stage.H[row], s.RANGE_OFFSET, line_of_sight)
        put(stage.H[row], s.HEADING, line_of_sight * model.lever_arm.conjugate())
        stage.H[row, s.HEIGHT], stage.H[row, s.CLOCK] = -(up + (across * slope.conjugate()).real) / distance, 1.0
        if satellite.system > 0:
            stage.H[row, bias] = 1.0


@part
def inflate(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    """Iteratively reweighted least squares: R / w. An error that several epochs share counts once."""
    tuning = model.tuning.ranges
    lasts = tuning.correlation_time + tuning.correlation_length / (1 + abs(plane(node.state, s.VELOCITY)))
    repeats = max(lasts / step.dt, 1.0) if model.lasting_errors and step.dt > 0 else 1.0
    stage.inflation[row] = stage.row_variance[row] * (repeats / ranges[stage.row_signal[row]].weight - 1)


@part
def review(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    """NLOS only lengthens a range. So a long one gets Cauchy's weight, and a short one Huber's.

    The larger the NLOS share, the sooner a long one counts for nothing: a deep canyon leaves the shortest alone.
    """
    satellite, tuning = ranges[stage.row_signal[row]], model.tuning.ranges
    satellite.residual = stage.innovation[row]
    satellite.normalised = abs(satellite.residual) / math.sqrt((stage.row_variance[row] + stage.S[row]) / 2)
    if satellite.residual > 0:
        tolerated = tuning.long / (1 + tuning.canyon * variance_of(node, noise.NLOS))
        weight = 1 / (1 + (satellite.normalised / tolerated) ** 2)
    else:
        weight = min(1.0, tuning.loss / satellite.normalised, (tuning.absurd / satellite.normalised) ** 3)
    satellite.weight = max(weight, LEAST_WEIGHT)

    share = min(step.dt, 1.0)
    node.rss[noise.NLOS] += share * (satellite.normalised > model.tuning.mode.gate)
    node.redundancy[noise.NLOS] += share
    if satellite.residual < 0:  # only the short ones show the noise without NLOS
        redundancy = share * satellite.weight * stage.row_variance[row] / stage.S[row]
        consistency = 1 + 1 / (3 * tuning.loss**2)  # about what Huber's weights take from a Gaussian's variance
        squared = consistency * satellite.residual**2 / stage.S[row]
        node.rss[noise.RANGE] += redundancy * variance_of(node, noise.RANGE) * squared
        node.redundancy[noise.RANGE] += redundancy


KIND = Kind(add_rows, inflate, review)
