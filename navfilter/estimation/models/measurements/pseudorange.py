"""Pseudoranges: a row a satellite, in m.

z = |satellite - antenna| + receiver clock + inter-system bias + the satellite's own bias + noise

Only the adaptive method gives a satellite a bias. `adaptive/range_weights.py` sets its size, and the row's weight.
"""

import math

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import Kind, antenna
from navfilter.estimation.models.noise import variance_of
from navfilter.estimation.models.satellites import sight
from navfilter.estimation.models.stage import add_row, put


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    point = antenna(model, x)
    for i in range(len(ranges)):
        signal = ranges[i]
        if math.isnan(signal.pseudorange):
            continue
        distance, line_of_sight, by_height = sight(signal, point, x[s.HEIGHT], step.centre)
        bias = s.SYSTEM_BIAS + signal.system - 1
        expected = distance + x[s.CLOCK] + (x[bias] if signal.system > 0 else 0.0)
        expected += _usual_excess(signal, node, model)
        variance = variance_of(node, noise.RANGE) * signal.expected_error**2
        # The evidence on its variance is left by `review`, since NLOS signals must be kept out of it.
        row = add_row(stage, node, noise.UNLEARNED, signal.pseudorange - expected, variance)
        stage.row_signal[row], stage.row_slot[row] = i, signal.slot
        put(stage.H[row], s.POSITION, line_of_sight)
        put(stage.H[row], s.HEADING, line_of_sight * model.lever_arm.conjugate())
        stage.H[row, s.HEIGHT], stage.H[row, s.CLOCK] = by_height, 1.0
        if signal.system > 0:
            stage.H[row, bias] = 1.0


@part
def _usual_excess(signal: Record, node: Record, model: Record) -> float:
    """m: the mean of the satellite's bias. Among buildings, a weak signal has mostly come a longer way."""
    tuning, nlos = model.tuning.ranges, variance_of(node, noise.NLOS)
    if signal.slot < 0 or not signal.cn0 > 0:
        return 0.0
    return tuning.weak_excess * 10 ** ((tuning.clear_cn0 - signal.cn0) / 20) * nlos / (nlos + tuning.open_share)


@part
def inflate(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    signal = ranges[stage.row_signal[row]]
    stage.inflation[row] = signal.inflation if signal.slot >= 0 else stage.row_variance[row] * (1 / signal.weight - 1)


@part
def review(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
    """Keep the residual, and leave evidence on the white noise, on the multipath and on the share that is NLOS."""
    signal, tuning, gate = ranges[stage.row_signal[row]], model.tuning.ranges, model.tuning.mode.gate
    if signal.slot < 0:
        return
    white, mean = stage.row_variance[row], _usual_excess(signal, node, model)
    signal.residual, signal.excess = stage.misfit[row], stage.misfit[row] + mean
    signal.bias = stage.slot_value[row] + mean
    signal.uncertainty = max(stage.S[row] - white - signal.bias_noise, 0.0) / 2

    share = min(step.dt, 1.0)
    noise.add_evidence(node, noise.NLOS, share, (signal.normalised > gate) / variance_of(node, noise.NLOS))
    squared = min(stage.innovation[row] ** 2 / stage.S[row], gate**2)
    weight = max(signal.weight, tuning.least_evidence)  # or a receiver far noisier than expected would all be NLOS
    noise.add_evidence(node, noise.RANGE, share * weight * white / stage.S[row], squared)
    # Only the short ones show the multipath without NLOS. A very short one may show that dead reckoning has gone wrong.
    carried = step.motion.has_wheel or step.motion.has_imu
    if signal.residual < 0 and not (carried and signal.normalised > 2 * gate):
        squared = tuning.fitted_away * min((signal.residual / signal.used_sigma) ** 2, gate**2)
        noise.add_evidence(node, noise.MULTIPATH_RANGE, share * tuning.multipath_dof, squared)


KIND = Kind(add_rows, inflate, review)
