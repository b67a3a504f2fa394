"""Tests whether an epoch's range rates can be those of a ground vehicle, and with which sign."""

import math

import numpy as np

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import kernel
from navfilter.estimation.integrity.epoch_fit import UNKNOWNS, geometric_range, l1_fit, length, spread_of
from navfilter.robust.directions import plain
from navfilter.robust.weights import even_leverage

UNUSABLE = 0.0  # in place of a sign
SAME_RATE = 1e-4  # m/s; an orbit changes a rate by more than this in a hundredth of a second


def no_votes() -> Floats:
    """For the signs -1, UNUSABLE and 1. Until an epoch shows otherwise, the Doppler is taken as it is."""
    return np.array([0.0, 0.0, 0.5])


@kernel
def doppler_sign(ranges: Records, earlier: Floats, fit: Record, votes: Floats, tuning: Record) -> float:
    """1 or -1 if the rates fit a velocity with that sign, and else UNUSABLE. `earlier` holds their previous values.

    An epoch with too few satellites to tell takes the verdict that the `votes` of the latest epochs favour.
    """
    usual = np.argmax(votes) - 1.0
    sign = _test(ranges, earlier, fit.position[:], -1.0 if usual < 0 else 1.0, tuning) if fit.trusted else math.nan
    if math.isnan(sign):
        return usual
    votes *= 1 - 1 / tuning.bias_epochs
    votes[int(sign) + 1] += 1
    return sign


@kernel
def _test(ranges: Records, earlier: Floats, position: Floats, usual: float, tuning: Record) -> float:
    """The satellites move at hundreds of m/s, so a wrong sign or unit cannot pass for the vehicle's motion."""
    A, orbit, rates = np.empty((len(ranges), UNKNOWNS)), np.empty(len(ranges)), np.empty(len(ranges))
    count = repeated = 0
    for i in range(len(ranges)):
        if not math.isnan(ranges[i].rate):
            geometric_range(ranges[i].ecef[:], position, A[count])
            velocity = ranges[i].ecef_velocity
            orbit[count] = A[count, 0] * velocity[0] + A[count, 1] * velocity[1] + A[count, 2] * velocity[2]
            rates[count] = ranges[i].rate
            count, repeated = count + 1, repeated + (abs(ranges[i].rate - earlier[i]) < SAME_RATE)
    if count <= UNKNOWNS + 1:
        return math.nan
    if 2 * repeated > count:
        return UNUSABLE
    weights = even_leverage(A[:count], plain(1))
    for trial in (usual, -usual):
        residual = trial * rates[:count] + orbit[:count]
        velocity, solved = l1_fit(A[:count], weights, residual)
        if solved and length(velocity) < tuning.fastest and spread_of(np.abs(residual)) < tuning.rate_spread:
            return trial
    return UNUSABLE
