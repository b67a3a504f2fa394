"""One step's whole transition: the vehicle's motion, the decay of GPS errors, the receiver's clock, and restarts."""

import math

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.numerics.simd import clear
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.motion import move
from navfilter.estimation.models.noise import variance_of
from navfilter.estimation.models.stage import (
    add_noise,
    add_process_noise,
    by_plane,
    by_scalar,
    gauss_markov,
    plane,
    put,
    reset,
)

ANY_TURN = 2.0  # the mean square distance between two unit vectors


@kernel(allocates=False)
def linearise_transition(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    """Write the transition from the previous state `x`."""
    stage.keys, stage.noises, stage.slots = node.keys, 0, 0
    for i in range(node.keys):
        stage.predicted[i], stage.Q[i] = x[i], 0.0
        clear(stage.F[i], node.keys)
        stage.F[i, i] = 1.0
    dt, receiver = min(step.dt, model.tuning.noise.long_time), model.tuning.receiver
    if step.reset:
        reset(stage, model, 0, node.keys)
        put(stage.predicted, s.POSITION, step.fix.point)
        stage.G[add_noise(stage, node, noise.GYRO_BIAS, 1.0), s.GYRO_BIAS] = 1.0
    else:
        move(stage, step, node, model, x, dt)
        if node.retimes:
            _retime(stage, step, node, model, x)
        stage.Q[s.GYRO_BIAS] += model.tuning.prior.gyro_bias**2 if node.first_imu else 0.0
        if node.persistent_residual != 0:
            _widen_dead_reckoning(stage, step, node, model, dt)
        if node.event >= s.RESTART:
            _restart(stage, step, node, model, x)
        if node.place[s.CLOCK] >= 0:
            _run_clock(stage, node, model, x, dt)
            _climb(stage, model, x, dt)
            if node.ranged and model.lasting_errors:
                _follow_doppler(stage, step, node, model, dt)
    if node.place[s.CLOCK] >= 0:
        stage.predicted[s.CLOCK] += node.clock_jump
        stage.Q[s.CLOCK] += receiver.smallest_clock_jump**2 if node.clock_jump != 0 else 0.0

    multipath_time = receiver.offset_time if node.ranged else receiver.multipath_time
    multipath_kept = 0.0 if step.reset or node.event != s.CONTINUE else math.exp(-dt / multipath_time)
    offset_kept = 0.0 if step.reset or node.event == s.FULL_RESTART else math.exp(-dt / receiver.offset_time)
    for axis in range(2):
        gauss_markov(stage, node, x, s.MULTIPATH + axis, noise.MULTIPATH, multipath_kept, step.quality.factor)
        gauss_markov(stage, node, x, s.OFFSET + axis, noise.OFFSET, offset_kept, 1.0)
    _decay_biases(stage, ranges, step.reset or node.event != s.CONTINUE)


@part
def pace(step: Record, model: Record) -> float:
    """From 0 to 1, how far a disagreement can be blamed on the heading. At a crawl, drifting fixes pass for a turn."""
    return min(abs(step.motion.speed) / model.tuning.average.least_speed, 1.0) ** 2 if step.motion.has_wheel else 1.0


@part
def _retime(stage: Record, step: Record, node: Record, model: Record, x: Floats) -> None:
    """Fixes alone cannot show their delay. So without a motion sensor, the position is kept as late as they are."""
    lag, velocity = node.retimes * x[s.DELAY], plane(x, s.VELOCITY)
    put(stage.predicted, s.POSITION, plane(stage.predicted, s.POSITION) + lag * velocity)
    by_scalar(stage.F, s.POSITION, s.DELAY, node.retimes * velocity)
    by_plane(stage.F, s.POSITION, s.VELOCITY, lag + 0j)
    if not node.moving:
        add_process_noise(stage, s.POSITION, (model.tuning.prior.delay * step.motion.speed) ** 2)


@part
def _widen_dead_reckoning(stage: Record, step: Record, node: Record, model: Record, dt: float) -> None:
    """Add process noise to whatever could have built up the persistent residual r, so that the fixes can correct it.

    Over the fault time that is r² for the position, and (r / path)² for the heading and the scale.
    The gyro's bias is spared: multipath is worst just before an outage, which a spoilt bias would ruin.
    """
    time, residual = model.tuning.average.fault_time, node.persistent_residual
    rate, path = min(dt, 1.0) / time, time * max(abs(step.motion.speed), model.tuning.average.least_speed)
    add_process_noise(stage, s.POSITION, rate * abs(residual) ** 2)
    along, across = min((residual.real / path) ** 2, 1.0), min((residual.imag / path) ** 2, 1.0)
    add_process_noise(stage, s.HEADING, rate * (along + across) * pace(step, model) ** 2)
    if step.motion.has_wheel:
        stage.Q[s.SPEED_SCALE] += rate * min(along, model.prior[s.SPEED_SCALE])
    elif step.motion.has_imu:
        add_process_noise(stage, s.IMU_FRAME, rate * (along + across))
        add_process_noise(stage, s.VELOCITY, rate * abs(residual / time) ** 2)


@part
def _restart(stage: Record, step: Record, node: Record, model: Record, x: Floats) -> None:
    """Begin again at this fix. A full restart also widens whatever could have led the filter astray."""
    reset(stage, model, s.POSITION, s.VELOCITY)
    put(stage.predicted, s.POSITION, step.fix.point if step.has_fix else plane(x, s.POSITION))
    if not step.motion.has_wheel:
        add_process_noise(
            stage, s.VELOCITY, model.variances[noise.MANOEUVRE] if node.event == s.RESTART else model.prior[s.VELOCITY]
        )
    if node.event == s.FULL_RESTART:
        reset(stage, model, s.DELAY, s.DELAY + 1)
        reset(stage, model, s.WHEEL_LAG, s.LATERAL_VELOCITY)
        add_process_noise(stage, s.HEADING, ANY_TURN)
        stage.Q[s.GYRO_BIAS] += (model.tuning.prior.gyro_bias * pace(step, model)) ** 2
        if node.place[s.CLOCK] >= 0:
            for i in range(s.HEIGHT, stage.keys):
                stage.Q[i] += model.prior[i]
        if stage.keys > s.VEHICLE_END:
            add_process_noise(stage, s.IMU_FRAME, ANY_TURN)
            add_process_noise(stage, s.TILT_ERROR, model.prior[s.TILT_ERROR])


@part
def _follow_doppler(stage: Record, step: Record, node: Record, model: Record, dt: float) -> None:
    """The Doppler's errors last for seconds, so its integral walks in proportion to the velocity's uncertainty."""
    tuning, root = model.tuning.ranges, node.velocity_root
    add_process_noise(stage, s.CLOSURE if step.motion.has_wheel else s.POSITION, dt * tuning.least_walk**2)
    if not step.motion.has_wheel:
        first = stage.G[add_noise(stage, node, noise.UNLEARNED, dt * tuning.rate_time)]
        first[s.POSITION], first[s.POSITION + 1] = root[0], root[1]
        stage.G[add_noise(stage, node, noise.UNLEARNED, dt * tuning.rate_time), s.POSITION + 1] = root[2]


@part
def _decay_biases(stage: Record, ranges: Records, anew: bool) -> None:
    """Those of the satellites that this step sees. Each catches up on all the time since its last range."""
    for i in range(len(ranges)):
        signal, j = ranges[i], stage.slots
        if signal.slot >= 0:
            stage.slot[j], stage.slots = signal.slot, j + 1
            stage.slot_kept[j] = 0.0 if anew else signal.bias_kept
            stage.slot_variance[j] = signal.bias_variance if anew else signal.bias_noise


@part
def _run_clock(stage: Record, node: Record, model: Record, x: Floats, dt: float) -> None:
    """The two-state clock, offset' = offset + drift × dt, and random walks of the system biases."""
    stage.predicted[s.CLOCK] += x[s.CLOCK_RATE] * dt
    stage.F[s.CLOCK, s.CLOCK_RATE] = dt
    g = stage.G[add_noise(stage, node, noise.CLOCK, dt)]
    g[s.CLOCK], g[s.CLOCK_RATE] = dt / 2, 1.0
    stage.G[add_noise(stage, node, noise.CLOCK_OFFSET, dt), s.CLOCK] = 1.0
    stage.Q[s.CLOCK] += variance_of(node, noise.CLOCK) * dt**3 / 12
    for i in range(s.SYSTEM_BIAS, node.keys):
        stage.Q[i] += model.tuning.receiver.system_walk**2 * dt


@part
def _climb(stage: Record, model: Record, x: Floats, dt: float) -> None:
    """The height integrates a Gauss-Markov vertical speed, whose size is the road's grade times the speed."""
    tuning = model.tuning.motion
    kept = math.exp(-dt / tuning.passing_time)
    gain_time = tuning.passing_time * (1 - kept)
    stage.predicted[s.HEIGHT], stage.predicted[s.CLIMB] = x[s.HEIGHT] + gain_time * x[s.CLIMB], kept * x[s.CLIMB]
    stage.F[s.HEIGHT, s.CLIMB], stage.F[s.CLIMB, s.CLIMB] = gain_time, kept
    variance = tuning.grade**2 * (abs(plane(x, s.VELOCITY)) ** 2 + 1) * (1 - kept**2)
    stage.Q[s.CLIMB] += variance
    stage.Q[s.HEIGHT] += variance * dt**2 / 3
