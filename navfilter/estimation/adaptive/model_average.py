"""Weighs the aided track against the one from the fixes alone, so that a faulty sensor cannot carry it far off.

Where the two part, either may be wrong. But no motion sensor makes the fixes jump, so whatever came in a jump is put
down to them. The rest is the sensors' fault once it is more than this receiver's errors have shown that they can be.
"""

import cmath
import math

import numpy as np

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.imm.track import RADIUS95, is_far
from navfilter.estimation.models.measurements.fix import expected_without_errors

AVERAGE = np.dtype(
    [
        ("time", "f8"),  # of the last fix that was weighed
        ("fix", "c16"),
        ("velocity", "c16"),
        ("agreed", "i8"),  # fixes in a row that have raised no suspicion
        ("residual", "c16"),  # that fix less the aided track
        ("rate", "c16"),  # m/s at which that has lately changed
        ("jumped", "f8"),  # m of the distance between the tracks that came in jumps
        ("suspicion", "f8"),  # the probability that the aided track is wrong, by the latest fix
        ("fault", "f8"),  # the same, remembered for a while
        ("share", "f8"),  # of the way to the GNSS-only track that the estimate is moved
        ("shift", "c16"),
        ("weighed", "i8"),  # fixes
        ("held", "f8"),  # the share of them that only the motion sensors showed to be off
    ],
    align=True,
)


@part
def weigh(average: Record, step: Record, node: Record, model: Record, aided: complex, direction: int) -> None:
    """`aided` is where that track puts the fix, and `direction` is -1 when going back in time."""
    tuning, own, time = model.tuning.average, step.gnss_only, direction * step.time
    dt, residual, apart = time - average.time, step.fix.point - aided, abs(own.point - aided)
    if node.ranged or step.reset:
        average.jumped = average.suspicion = average.fault = average.share = 0.0
        average.time, average.residual, average.rate, average.agreed = time, 0j, 0j, 0
        return
    if not node.uses_fix or step.quality.excess > 0 or dt <= 0:
        return
    # Without a gyro, or with no motion sensor at all, the window knows no more than the fixes do.
    blind = not (step.motion.has_turn and (step.motion.has_wheel or step.motion.has_imu))
    change = residual - average.residual - average.rate * dt
    moved = abs(step.fix.point - average.fix - direction * dt * average.velocity)
    size = min(abs(change), moved) if dt < model.tuning.rejection.outage else abs(change)
    jump = _beyond(size, tuning.jump_scatters * step.quality.scatter + tuning.jump_speed * min(dt, 1.0))
    average.rate += (1 - jump) * change / (dt + model.tuning.rejection.outage)
    average.time, average.fix, average.velocity, average.residual = time, step.fix.point, own.velocity, residual
    if average.agreed >= tuning.proof and not blind:
        average.jumped += jump * abs(change)
    if not own.outlier:
        average.jumped = min(average.jumped, max(apart, abs(residual)))

    jumped, drift = min(average.jumped, apart), step.quality.correlated_error
    gps = math.sqrt(own.variance + own.hidden**2 + own.lasting**2 + drift**2)
    allowed = tuning.tolerance * gps + tuning.reflection_drift * jumped
    average.suspicion = _beyond(min(apart, abs(residual)) - jumped, allowed)
    average.weighed += 1
    held = node.weight < 0.5 and not own.outlier
    average.held += (held - average.held) / min(
        average.weighed + model.tuning.window.time, model.tuning.gnss_only.memory
    )
    average.agreed = average.agreed + 1 if average.suspicion < 0.5 else 0
    average.fault = max(average.fault * math.exp(-dt / tuning.fault_time), average.suspicion)
    if blind:
        average.fault = min(average.fault + dt / model.tuning.rejection.outage, 1.0)
    average.share = average.fault * (1 - (1 - average.fault) * jumped / max(apart, 1e-9))


@part
def _beyond(size: float, limit: float) -> float:
    """A soft step from 0 to 1."""
    return 1 - 1 / (1 + (size / limit) ** 6)


@part
def _shift(estimate: Record, step: Record, model: Record, share: float) -> complex:
    """That share of the way to the GNSS-only track. A delay that was found against a faulty sensor goes with it."""
    antenna = step.gnss_only.point + (1 - share) * estimate.gps_delay * step.gnss_only.velocity
    return share * (antenna - model.lever_arm * cmath.exp(1j * estimate.yaw) - estimate.point)


@part
def mix(estimate: Record, step: Record, model: Record, share: float, shift: complex, held: float) -> None:
    """The mixture's mean, and a radius that allows for its spread, and for held errors too small to reject."""
    own = step.gnss_only
    estimate.point += shift
    estimate.radius95 = math.sqrt(estimate.radius95**2 + held * (RADIUS95 * model.tuning.gnss_only.hidden_error) ** 2)
    spread = abs(shift) ** 2 * (1 - share) / max(share, 1e-9)
    gnss_only = RADIUS95**2 * (own.variance + own.hidden**2 + own.lasting**2) if step.has_fix else abs(shift) ** 2
    estimate.radius95 = math.sqrt(
        estimate.radius95**2 + share * max(gnss_only - estimate.radius95**2, 0.0) + RADIUS95**2 / 2 * spread
    )
    if step.has_fix:
        estimate.speed += share * (math.copysign(abs(own.velocity), estimate.speed) - estimate.speed)
        estimate.outlier = own.outlier if share > 0.5 else estimate.outlier
        estimate.outlier |= step.quality.excess > 0 and is_far(step, estimate.point, model.tuning)


@part
def apply_live(average: Record, estimate: Record, step: Record, model: Record) -> None:
    """Between fixes only the motion sensors know where the vehicle goes, so the shift stays, and fades."""
    if average.time == step.time:
        average.shift = _shift(estimate, step, model, average.share)
    kept = math.exp((average.time - step.time) / model.tuning.average.fault_time)
    mix(estimate, step, model, kept * average.share, kept * average.shift, average.held)


@kernel
def apply_smoothed(steps: Records, nodes: Records, model: Record, estimates: Records) -> Floats:
    """The same, forwards and backwards. A jump at either end of a disagreement explains it. Returns the shares."""
    count = len(steps)
    shares, held, aided = np.ones(count), np.zeros(count), np.empty(count, np.complex128)
    for k in range(count):
        aided[k] = expected_without_errors(steps[k], model, nodes[k].state[:])
    for direction in (1, -1):
        average = np.zeros(1, AVERAGE)[0]
        average.time = -math.inf if direction == 1 else -steps[-1].time
        for k in range(0 if direction == 1 else count - 1, count if direction == 1 else -1, direction):
            weigh(average, steps[k], nodes[k], model, aided[k], direction)
            shares[k], held[k] = min(shares[k], average.share), held[k] + average.held / 2
    shift, time = 0j, -math.inf
    for k in range(count):
        if steps[k].reset and k + 1 < count:
            shares[k] = shares[k + 1]
        if steps[k].has_fix:
            shift, time = _shift(estimates[k], steps[k], model, shares[k]), steps[k].time
        kept = math.exp((time - steps[k].time) / model.tuning.average.fault_time)
        shares[k] *= kept
        mix(estimates[k], steps[k], model, shares[k], kept * shift, held[k])
    return shares
