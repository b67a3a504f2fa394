"""How large each pseudorange's errors are, given its signal strength, its residuals and its satellite's last epoch.

A range errs in three ways. White noise is new at each epoch. The satellite's bias is a Gauss-Markov state, which lasts
for tens of seconds. A reflection lasts for a few metres of driving and has heavy tails, so it is no state: its variance
is added to the row's, once for each epoch that shares it.
"""

import math

from navfilter.core.numerics.arrays import Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import LEAST_WEIGHT
from navfilter.estimation.models.noise import variance_of
from navfilter.estimation.models.stage import plane


@kernel(allocates=False)
def reweigh_ranges(steps: Records, nodes: Records, ranges: Records, model: Record, first: int, end: int) -> None:
    """Set what the models read of the ranges of these nodes: the bias's transition, the weight and the variances."""
    tuning = model.tuning.ranges
    for k in range(first, end):
        step, node, start = steps[k], nodes[k], steps[k].first_range - steps[0].first_range
        speed = abs(plane(node.state, s.VELOCITY))
        lasts = tuning.reflection_time + tuning.reflection_length / (1 + speed)
        epochs = max(lasts / step.dt, 1.0) if step.dt > 0 else 1.0
        for i in range(start, start + step.range_count):
            signal = ranges[i]
            if signal.slot < 0:
                continue
            if 0 < signal.previous <= i:  # or else that range has left the window, and what was copied stays
                signal.earlier_variance = ranges[i - signal.previous].bias_variance
                signal.earlier_misfit = ranges[i - signal.previous].rate_misfit
            multipath = variance_of(node, noise.MULTIPATH_RANGE) * signal.expected_error**2
            _set_bias(signal, tuning.bias_share * multipath + tuning.least_bias**2, speed, tuning)
            reflection = (1 - tuning.bias_share) * multipath + (tuning.misfit_gain * _rate_misfit(signal, tuning)) ** 2
            variance = variance_of(node, noise.RANGE) * signal.expected_error**2 + signal.bias_variance + reflection
            signal.used_sigma = math.sqrt(variance)
            signal.normalised = abs(signal.residual) / math.sqrt(variance + signal.uncertainty)
            signal.weight = _weight(signal, variance_of(node, noise.NLOS), tuning)
            signal.inflation = (reflection + variance * (1 / signal.weight - 1)) * epochs


@part
def _set_bias(signal: Record, variance: float, speed: float, tuning: Record) -> None:
    """It decays with time and with distance. As the signal strengthens, the part that was due to weakness goes."""
    signal.bias_variance, signal.bias_kept = variance, 0.0
    if signal.earlier_variance > 0:
        decay = signal.slot_age * (1 / tuning.bias_time + speed / tuning.bias_length)
        signal.bias_kept = math.exp(-decay) * min(variance / signal.earlier_variance, 1.0)
    signal.bias_noise = variance - signal.bias_kept**2 * signal.earlier_variance


@part
def _rate_misfit(signal: Record, tuning: Record) -> float:
    """m/s: the recent mean of the Doppler's residual. It shows a reflection even where the position has hidden it."""
    kept = math.exp(-min(signal.slot_age, 1.0) / tuning.misfit_time)
    misfit = 0.0 if math.isnan(signal.rate) else min(abs(signal.rate_residual), tuning.largest_misfit)
    signal.rate_misfit = kept * signal.earlier_misfit + (1 - kept) * misfit
    return float(signal.rate_misfit)


@part
def _weight(signal: Record, nlos_share: float, tuning: Record) -> float:
    """A reflection only lengthens a range. So a long one gets Cauchy's weight, and a short one the Fair weight.

    The larger the NLOS share, the sooner a long one counts for nothing. Only a fault makes a range absurdly short.
    """
    if signal.residual > 0:
        cost = (signal.normalised * (1 + tuning.canyon * math.sqrt(nlos_share)) / tuning.long) ** 2
    else:
        cost = signal.normalised / tuning.short + (signal.normalised / tuning.absurd) ** 4
    return max(1 / (1 + cost), LEAST_WEIGHT)
