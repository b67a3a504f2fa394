"""How the state moves over one step: by the wheels, by the IMU, or at a steady velocity where neither is there."""

import cmath
import math

from navfilter.arrays import Floats, Record
from navfilter.compiled import kernel
from navfilter.models import state as s
from navfilter.models.stage import add_noise, by_plane, by_scalar, level, plane, put

LONGEST_STEP = 600.0  # s; a longer gap leaves nothing more to forget
COASTING_TIME = 120.0  # s over which an unmeasured velocity is forgotten
BORROWED_HEADING = 0.3**2  # the variance of a heading taken from the velocity
REFERENCE_SPEED, FASTEST_REVERSE = 10.0, 4.0  # m/s
# Variances that a second adds.
SCALE_WALK, LENGTH_WALK, TILT_BIAS_WALK, FORCE_BIAS_WALK = 1e-4**2, 1e-3**2, 1e-4**2, 1e-3**2
CLOCK_WALK, SYSTEM_WALK, HEIGHT_WALK, GRADE = 0.1**2, 0.01**2, 0.02**2, 0.1**2  # GRADE is per metre driven
# Variances that a restart or a clock jump adds.
RESTART_HEADING, RESTART_GYRO_BIAS, RESTART_SCALE, CLOCK_JUMP = 0.5**2, 0.01**2, 0.05**2, 300.0**2


@kernel
def linearise_motion(stage: Record, step: Record, node: Record, model: Record, x: Floats) -> None:
    """Write the transition from the previous state `x`."""
    stage.size, stage.noises = node.size, 0
    for i in range(node.size):
        stage.predicted[i], stage.spread[i] = x[i], 0.0
        for j in range(node.size):
            stage.F[i, j] = 0.0
        stage.F[i, i] = 1.0
    dt = min(step.dt, LONGEST_STEP)
    if step.fresh:
        _forget(stage, model, 0, node.size)
        add_noise(stage, node, s.GYRO_OFFSET, 1.0)[s.GYRO_BIAS] = 1.0
    else:
        _move(stage, step, node, model, x, dt)
    if step.fresh or node.event == s.RESTART:
        _restart(stage, step, model)
    _fade_multipath(stage, step, node, model, x, dt)
    if node.size > s.IMU_SIZE:
        _run_clock(stage, node, x, dt)


@kernel
def _forget(stage: Record, model: Record, first: int, end: int) -> None:
    for i in range(first, end):
        stage.predicted[i], stage.spread[i] = 0.0, model.prior[i]
        for j in range(stage.size):
            stage.F[i, j] = 0.0
        for j in range(stage.noises):
            stage.G[j, i] = 0.0


@kernel
def _restart(stage: Record, step: Record, model: Record) -> None:
    """Begin again at this fix, and doubt whatever could have led the filter astray."""
    _forget(stage, model, s.POSITION, s.HEADING)
    put(stage.predicted, s.POSITION, step.point)
    if not step.fresh:
        _loosen(stage, s.HEADING, RESTART_HEADING)
        stage.spread[s.GYRO_BIAS] += RESTART_GYRO_BIAS
        stage.spread[s.SPEED_SCALE] += RESTART_SCALE
        if stage.size > s.BASIC_SIZE:
            _loosen(stage, s.IMU_FRAME, RESTART_HEADING)
            _loosen(stage, s.LEAK, model.prior[s.LEAK])


@kernel
def _loosen(stage: Record, at: int, variance: float) -> None:
    stage.spread[at] += variance
    stage.spread[at + 1] += variance


@kernel
def _add_plane_noise(stage: Record, node: Record, source: int, amount: float, at: int, dt: float) -> None:
    """Noise on a plane state. With `dt`, it is a rate, and the state before it takes half a step of it."""
    for axis in range(2):
        g = add_noise(stage, node, source, amount)
        g[at + axis] = 1.0
        if dt > 0:
            g[at - 2 + axis] = dt / 2


@kernel
def _move(stage: Record, step: Record, node: Record, model: Record, x: Floats, dt: float) -> None:
    add_noise(stage, node, s.GYRO_WALK, dt)[s.GYRO_BIAS] = 1.0
    stage.spread[s.SPEED_SCALE] = SCALE_WALK * dt
    kept = math.exp(-dt / model.slip_time)
    stage.predicted[s.SLIP], stage.F[s.SLIP, s.SLIP] = kept * x[s.SLIP], kept
    add_noise(stage, node, s.SLIP_NOISE, 1 - kept**2)[s.SLIP] = 1.0

    # Each model notes in `by_turn` how its states depend on the turn. That gives its noise and two columns of F.
    turning = step.has_turn and not node.resting
    turn = (1 + x[s.GYRO_SCALE]) * step.turn - x[s.GYRO_BIAS] * dt if turning else 0.0
    by_turn = add_noise(stage, node, s.TURN_NOISE, dt + model.turn_error * step.turn**2 / dt if turning else 0.0)
    _steer(stage, step, node, model, x, turn, by_turn)
    if step.has_imu:
        _accelerate(stage, step, node, x, turn, by_turn)
    else:
        _forget(stage, model, s.BASIC_SIZE, min(node.size, s.IMU_SIZE))
    if step.has_wheel:
        _roll(stage, step, node, x, turn, by_turn)
    elif not step.has_imu:
        _coast(stage, node, x, dt)
    if turning:
        for i in range(node.size):
            stage.F[i, s.GYRO_BIAS] -= by_turn[i] * dt
            stage.F[i, s.GYRO_SCALE] += by_turn[i] * step.turn


@kernel
def _spin(stage: Record, x: Floats, at: int, angle: float, by_turn: Floats) -> None:
    rotation = cmath.exp(1j * angle)
    put(stage.predicted, at, plane(x, at) * rotation)
    put(by_turn, at, 1j * plane(x, at) * rotation)
    by_plane(stage.F, at, at, rotation - 1)


@kernel
def _steer(stage: Record, step: Record, node: Record, model: Record, x: Floats, turn: float, by_turn: Floats) -> None:
    """The gyro turns the heading. Without wheels, the velocity lends one where there is no other."""
    velocity = plane(x, s.VELOCITY)
    slowest = FASTEST_REVERSE if step.has_imu and model.mounting_known else 0.0
    if not step.has_wheel and node.moving and not (step.has_imu and node.aligned) and abs(velocity) > slowest:
        _forget(stage, model, s.HEADING, s.HEADING + 2)
        put(stage.predicted, s.HEADING, velocity / abs(velocity) * cmath.exp(1j * turn))
        stage.spread[s.HEADING] = stage.spread[s.HEADING + 1] = BORROWED_HEADING if node.aligned else 0.04
    else:
        half_turn = math.pi if node.turns_round and not model.mounting_known else 0.0
        _spin(stage, x, s.HEADING, turn + half_turn, by_turn)
        if not step.has_turn:
            _loosen(stage, s.HEADING, 0.01 * min(step.dt, 50.0))


@kernel
def _roll(stage: Record, step: Record, node: Record, x: Floats, turn: float, by_turn: Floats) -> None:
    """The wheels carry the position along an arc."""
    F, heading, scale = stage.F, plane(x, s.HEADING), 1 + x[s.SPEED_SCALE] + x[s.SLIP]
    half = cmath.exp(0.5j * turn)
    chord = step.distance * half / (1 + turn**2 / 24)
    travel = scale * chord + x[s.OVERHANG] * (half**2 - 1)
    put(stage.predicted, s.POSITION, plane(x, s.POSITION) + heading * travel)
    by_plane(F, s.POSITION, s.HEADING, travel)
    by_scalar(F, s.POSITION, s.SPEED_SCALE, heading * chord)
    by_scalar(F, s.POSITION, s.SLIP, heading * chord)
    by_scalar(F, s.POSITION, s.OVERHANG, heading * (half**2 - 1))
    bending = scale * chord * (0.5j - turn / (12 + turn**2 / 2)) + 1j * x[s.OVERHANG] * half**2
    put(by_turn, s.POSITION, heading * bending)

    effort = abs(step.distance) / REFERENCE_SPEED + step.dt * (0.001 if step.still else 0.1)
    put(add_noise(stage, node, s.DISTANCE_NOISE, effort), s.POSITION, heading * half)
    put(add_noise(stage, node, s.SIDESLIP, effort), s.POSITION, 1j * heading * half)

    if not step.has_imu:
        pace = step.speed * half**2
        put(stage.predicted, s.VELOCITY, heading * scale * pace)
        by_plane(F, s.VELOCITY, s.VELOCITY, -1 + 0j)
        by_plane(F, s.VELOCITY, s.HEADING, scale * pace)
        by_scalar(F, s.VELOCITY, s.SPEED_SCALE, heading * pace)
        by_scalar(F, s.VELOCITY, s.SLIP, heading * pace)
        put(by_turn, s.VELOCITY, 1j * heading * scale * pace)


@kernel
def _accelerate(stage: Record, step: Record, node: Record, x: Floats, turn: float, by_turn: Floats) -> None:
    """The IMU carries the velocity, and the position too unless the wheels do."""
    F, dt, frame = stage.F, step.dt, plane(x, s.IMU_FRAME)
    _spin(stage, x, s.IMU_FRAME, turn - step.turn, by_turn)
    sweep = step.nose * cmath.exp(-0.5j * step.turn) * dt
    tilt = step.levelling + sweep * plane(x, s.TILT_BIAS)
    put(stage.predicted, s.LEAK, plane(x, s.LEAK) + frame * tilt)
    by_plane(F, s.LEAK, s.IMU_FRAME, tilt)
    by_plane(F, s.LEAK, s.TILT_BIAS, frame * sweep)

    push = step.boost - sweep * plane(x, s.FORCE_BIAS) - tilt * dt / 2
    gain = frame * push - plane(x, s.LEAK) * dt
    for at, share in ((s.VELOCITY, 1.0), (s.POSITION, 0.0 if step.has_wheel else dt / 2)):
        put(stage.predicted, at, plane(x, at) + share * gain)
        by_plane(F, at, s.IMU_FRAME, share * push)
        by_plane(F, at, s.LEAK, -share * dt + 0j)
        by_plane(F, at, s.FORCE_BIAS, -share * frame * sweep)
        by_plane(F, at, s.TILT_BIAS, -share * frame * sweep * dt / 2)
    if not step.has_wheel:
        put(stage.predicted, s.POSITION, plane(stage.predicted, s.POSITION) + plane(x, s.VELOCITY) * dt)
        by_plane(F, s.POSITION, s.VELOCITY, dt + 0j)

    _add_plane_noise(stage, node, s.FORCE_NOISE, dt, s.VELOCITY, 0.0 if step.has_wheel else dt)
    _add_plane_noise(stage, node, s.TILT_NOISE, dt, s.LEAK, 0.0)
    _loosen(stage, s.TILT_BIAS, TILT_BIAS_WALK * dt)
    _loosen(stage, s.FORCE_BIAS, FORCE_BIAS_WALK * dt)


@kernel
def _coast(stage: Record, node: Record, x: Floats, dt: float) -> None:
    kept = math.exp(-dt / COASTING_TIME)
    reach = COASTING_TIME * (1 - kept)
    put(stage.predicted, s.POSITION, plane(x, s.POSITION) + reach * plane(x, s.VELOCITY))
    put(stage.predicted, s.VELOCITY, kept * plane(x, s.VELOCITY))
    by_plane(stage.F, s.POSITION, s.VELOCITY, reach + 0j)
    by_plane(stage.F, s.VELOCITY, s.VELOCITY, kept - 1 + 0j)
    _add_plane_noise(stage, node, s.MANOEUVRE, dt, s.VELOCITY, dt)
    _loosen(stage, s.POSITION, level(node, s.MANOEUVRE) * dt**3 / 12)


@kernel
def _fade_multipath(stage: Record, step: Record, node: Record, model: Record, x: Floats, dt: float) -> None:
    """Multipath is a rough and a smooth Gauss-Markov process. Surroundings change little for a parked vehicle."""
    pace = model.parked_pace if step.still else 1.0
    afresh = step.fresh or node.event != s.CONTINUE
    kept = 0.0 if afresh else math.exp(-pace * dt / model.multipath_time)
    drift_kept = 0.0 if afresh else math.exp(-dt / model.drift_time)
    reach = 0.0 if afresh else model.drift_time * (1 - drift_kept) * math.sqrt(kept)
    put(stage.predicted, s.MULTIPATH, kept * plane(x, s.MULTIPATH) + reach * plane(x, s.DRIFT))
    put(stage.predicted, s.DRIFT, drift_kept * plane(x, s.DRIFT))
    for axis in range(2):
        stage.F[s.MULTIPATH + axis, s.MULTIPATH + axis] = kept
        stage.F[s.MULTIPATH + axis, s.DRIFT + axis] = reach
        stage.F[s.DRIFT + axis, s.DRIFT + axis] = drift_kept
    doubt = step.doubt**model.doubt_power
    _add_plane_noise(stage, node, s.ROUGH_MULTIPATH, doubt * (1 - kept**2), s.MULTIPATH, 0.0)
    _add_plane_noise(stage, node, s.SMOOTH_MULTIPATH, doubt * (1 - drift_kept**2), s.DRIFT, reach)
    if step.fresh or node.event == s.RESTART:
        _loosen(stage, s.MULTIPATH, level(node, s.SMOOTH_MULTIPATH) * model.drift_time * model.multipath_time)


@kernel
def _run_clock(stage: Record, node: Record, x: Floats, dt: float) -> None:
    if stage.F[s.CLOCK, s.CLOCK] != 0:
        stage.predicted[s.CLOCK] += x[s.CLOCK_RATE] * dt
        stage.F[s.CLOCK, s.CLOCK_RATE] = dt
    g = add_noise(stage, node, s.CLOCK_NOISE, dt)
    g[s.CLOCK], g[s.CLOCK_RATE] = dt / 2, 1.0
    stage.predicted[s.CLOCK] += node.clock_jump
    stage.spread[s.CLOCK] += CLOCK_WALK * dt + (CLOCK_JUMP if node.clock_jump != 0 else 0.0)
    stage.spread[s.HEIGHT] += (HEIGHT_WALK + GRADE * abs(plane(x, s.VELOCITY))) * dt
    for i in range(s.SYSTEM_BIAS, node.size):
        stage.spread[i] += SYSTEM_WALK * dt
