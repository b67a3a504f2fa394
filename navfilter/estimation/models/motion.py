"""How the vehicle moves over one step: by the wheels, by the IMU, or at a steady velocity where neither is there."""

import cmath
import math

from navfilter.core.numerics.arrays import Floats, Record
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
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


@part
def _add_plane_noise(stage: Record, node: Record, source: int, amount: float, at: int, dt: float) -> None:
    """Noise on a plane state. With `dt`, it is a rate, and the state before it takes half a step of it."""
    for axis in range(2):
        g = stage.G[add_noise(stage, node, source, amount)]
        g[at + axis] = 1.0
        if dt > 0:
            g[at - 2 + axis] = dt / 2


@part
def move(stage: Record, step: Record, node: Record, model: Record, x: Floats, dt: float) -> None:
    """The sensors' errors walk or decay, and the turn is the measured one less gyro bias × dt."""
    tuning = model.tuning.motion
    passing = math.exp(-dt / tuning.passing_time)
    stage.G[add_noise(stage, node, noise.GYRO_WALK, dt), s.GYRO_BIAS] = 1.0
    stage.Q[s.SPEED_SCALE] = model.prior[s.SPEED_SCALE] * dt / tuning.bias_time
    gauss_markov(stage, node, x, s.SLIP, noise.SLIP, passing, 1.0)
    gauss_markov(stage, node, x, s.LATERAL_VELOCITY, noise.LATERAL_VELOCITY, passing, 1.0)

    # Each model notes in `by_turn` how its states depend on the turn. That gives its noise and a column of F.
    turning = step.motion.has_turn and not node.parked
    turn = step.motion.turn - x[s.GYRO_BIAS] * dt if turning else 0.0
    exposure = dt + tuning.turn_error * step.motion.turn**2 / dt if turning else 0.0
    source = noise.TURN
    if step.motion.has_wheel and not step.motion.has_turn:
        source, exposure = noise.STEERING, min(abs(step.motion.distance), dt)
    by_turn = stage.G[add_noise(stage, node, source, exposure)]
    _steer(stage, step, node, model, x, turn, by_turn)
    if feels_force(step, node):
        _accelerate(stage, step, node, model, x, turn, by_turn)
    else:
        reset(stage, model, s.VEHICLE_END, min(node.keys, s.IMU_END))
    if step.motion.has_wheel:
        _roll(stage, step, node, model, x, turn, by_turn)
        if (
            node.ranged and not step.motion.has_imu
        ):  # the velocity turns with the vehicle, and the Doppler does the rest
            _spin(stage, x, s.VELOCITY, turn, by_turn)
            _add_plane_noise(stage, node, noise.MANOEUVRE, dt, s.VELOCITY, 0.0)
    elif not step.motion.has_imu:
        _coast(stage, node, model, x, dt)
    if turning:
        for i in range(node.keys):
            stage.F[i, s.GYRO_BIAS] -= by_turn[i] * dt
    if closes(step, node):
        _close(stage, x, step.dt)


@part
def feels_force(step: Record, node: Record) -> bool:
    """Whether the accelerometer is used. Beside wheels on fixes, it waits for the heading.

    Wheels and accelerometer agree perfectly if both their directions have length zero. So before the fixes have given
    the heading a length, comparing the two would shrink it, and the track would stand still.
    """
    return step.motion.has_imu and (node.aligned or node.ranged or not step.motion.has_wheel)


@part
def closes(step: Record, node: Record) -> bool:
    """Whether the wheels' displacement can be held against a velocity that something else measures."""
    return step.motion.has_wheel and (node.ranged or feels_force(step, node))


@part
def _close(stage: Record, x: Floats, dt: float) -> None:
    """closure' = p' - p - (v + v') dt / 2."""
    for axis in range(2):
        closure, p, v = s.CLOSURE + axis, s.POSITION + axis, s.VELOCITY + axis
        stage.predicted[closure] = stage.predicted[p] - x[p] - (x[v] + stage.predicted[v]) * dt / 2
        for i in range(stage.keys):
            stage.F[closure, i] = stage.F[p, i] - (i == p) - (stage.F[v, i] + (i == v)) * dt / 2
        for j in range(stage.noises):
            stage.G[j, closure] = stage.G[j, p] - stage.G[j, v] * dt / 2


@part
def _spin(stage: Record, x: Floats, at: int, angle: float, by_turn: Floats) -> None:
    rotation = cmath.exp(1j * angle)
    put(stage.predicted, at, plane(x, at) * rotation)
    put(by_turn, at, 1j * plane(x, at) * rotation)
    by_plane(stage.F, at, at, rotation - 1)


@part
def _steer(stage: Record, step: Record, node: Record, model: Record, x: Floats, turn: float, by_turn: Floats) -> None:
    """heading' = heading × exp(i turn). Without wheels, the velocity lends one where there is no other."""
    velocity, tuning = plane(x, s.VELOCITY), model.tuning.motion
    slowest = tuning.fastest_reverse if step.motion.has_imu and model.mounting_known else 0.0
    if (
        not step.motion.has_wheel
        and node.moving
        and not (step.motion.has_imu and node.aligned)
        and abs(velocity) > slowest
    ):
        reset(stage, model, s.HEADING, s.HEADING + 2)
        put(stage.predicted, s.HEADING, velocity / abs(velocity) * cmath.exp(1j * turn))
        stage.Q[s.HEADING] = stage.Q[s.HEADING + 1] = model.tuning.measurement.unit_length**2
    else:
        half_turn = math.pi if node.turns_round and not model.mounting_known else 0.0
        _spin(stage, x, s.HEADING, turn + half_turn, by_turn)
        if not (step.motion.has_turn or step.motion.has_wheel):
            add_process_noise(stage, s.HEADING, min(model.variances[noise.STEERING] * step.dt, model.prior[s.HEADING]))


@part
def _roll(stage: Record, step: Record, node: Record, model: Record, x: Floats, turn: float, by_turn: Floats) -> None:
    """The wheels carry the position along an arc: p' = p + heading × (scale × chord + lateral velocity × i dt).

    Wheels that are late have yet to show lag × the change of speed.
    """
    F, heading, scale = stage.F, plane(x, s.HEADING), 1 + x[s.SPEED_SCALE] + x[s.SLIP]
    half = cmath.exp(0.5j * turn)
    arc = half / (1 + turn**2 / 24)
    chord = (step.motion.distance + x[s.WHEEL_LAG] * step.motion.speed_change) * arc
    sideways = 1j * half * min(abs(step.motion.distance), step.dt)  # it falls with the speed below 1 m/s
    travel = scale * chord + x[s.LATERAL_VELOCITY] * sideways
    put(stage.predicted, s.POSITION, plane(x, s.POSITION) + heading * travel)
    by_plane(F, s.POSITION, s.HEADING, travel)
    by_scalar(F, s.POSITION, s.SPEED_SCALE, heading * chord)
    by_scalar(F, s.POSITION, s.SLIP, heading * chord)
    by_scalar(F, s.POSITION, s.WHEEL_LAG, heading * scale * step.motion.speed_change * arc)
    by_scalar(F, s.POSITION, s.LATERAL_VELOCITY, heading * sideways)
    bending = scale * chord * (0.5j - turn / (12 + turn**2 / 2)) + 0.5j * x[s.LATERAL_VELOCITY] * sideways
    put(by_turn, s.POSITION, heading * bending)

    effort = abs(step.motion.distance) + step.dt * (not step.still)  # a crawl counts as 1 m/s
    along = stage.G[add_noise(stage, node, noise.DISTANCE, effort)]
    put(along, s.POSITION, heading * half)
    swing = add_noise(
        stage, node, noise.UNLEARNED, model.tuning.measurement.swing**2 / 4 * step.motion.turn**2 / step.dt
    )
    put(stage.G[swing], s.POSITION, 1j * heading * half)

    if not closes(step, node):
        pace = step.motion.speed * half**2
        put(stage.predicted, s.VELOCITY, heading * scale * pace)
        by_plane(F, s.VELOCITY, s.VELOCITY, -1 + 0j)
        by_plane(F, s.VELOCITY, s.HEADING, scale * pace)
        by_scalar(F, s.VELOCITY, s.SPEED_SCALE, heading * pace)
        by_scalar(F, s.VELOCITY, s.SLIP, heading * pace)
        put(by_turn, s.VELOCITY, 1j * heading * scale * pace)


@part
def _accelerate(
    stage: Record, step: Record, node: Record, model: Record, x: Floats, turn: float, by_turn: Floats
) -> None:
    """The IMU carries the velocity, and the position too unless the wheels do.

    v' = v + frame × delta-v - (force bias + tilt error) dt
    tilt error' = tilt error + frame × levelling + tilt bias × dt
    """
    tuning = model.tuning.motion
    F, dt, frame = stage.F, step.dt, plane(x, s.IMU_FRAME)
    for at in (s.IMU_FRAME, s.TILT_BIAS, s.FORCE_BIAS):
        _spin(stage, x, at, turn - step.motion.turn, by_turn)
    sweep = step.imu.nose * cmath.exp(-0.5j * step.motion.turn) * dt
    tilting = sweep * plane(x, s.TILT_BIAS)
    put(stage.predicted, s.TILT_ERROR, plane(x, s.TILT_ERROR) + frame * step.imu.levelling + tilting)
    by_plane(F, s.TILT_ERROR, s.IMU_FRAME, step.imu.levelling)
    by_plane(F, s.TILT_ERROR, s.TILT_BIAS, sweep)

    push = step.imu.delta_v - step.imu.levelling * dt / 2
    gain = frame * push - sweep * plane(x, s.FORCE_BIAS) - (plane(x, s.TILT_ERROR) + tilting / 2) * dt
    for at, share in ((s.VELOCITY, 1.0), (s.POSITION, 0.0 if step.motion.has_wheel else dt / 2)):
        put(stage.predicted, at, plane(x, at) + share * gain)
        by_plane(F, at, s.IMU_FRAME, share * push)
        by_plane(F, at, s.TILT_ERROR, -share * dt + 0j)
        by_plane(F, at, s.FORCE_BIAS, -share * sweep)
        by_plane(F, at, s.TILT_BIAS, -share * sweep * dt / 2)
    if not step.motion.has_wheel:
        put(stage.predicted, s.POSITION, plane(stage.predicted, s.POSITION) + plane(x, s.VELOCITY) * dt)
        by_plane(F, s.POSITION, s.VELOCITY, dt + 0j)

    _add_plane_noise(stage, node, noise.FORCE, dt, s.VELOCITY, 0.0 if step.motion.has_wheel else dt)
    _add_plane_noise(stage, node, noise.TILT, dt, s.TILT_ERROR, 0.0)
    add_process_noise(stage, s.TILT_BIAS, model.prior[s.TILT_BIAS] * dt / tuning.bias_time)
    add_process_noise(stage, s.FORCE_BIAS, model.prior[s.FORCE_BIAS] * dt / tuning.bias_time)


@part
def _coast(stage: Record, node: Record, model: Record, x: Floats, dt: float) -> None:
    """Integrated Gauss-Markov velocity: v' = k v and p' = p + τ (1 - k) v, with k = exp(-dt / τ)."""
    tuning = model.tuning.motion
    roughness = min(dt / tuning.acceleration_time, 1.0) ** 2 if node.ranged else 1.0
    kept = math.exp(-dt / tuning.coasting_time)
    gain_time = tuning.coasting_time * (1 - kept)
    put(stage.predicted, s.POSITION, plane(x, s.POSITION) + gain_time * plane(x, s.VELOCITY))
    put(stage.predicted, s.VELOCITY, kept * plane(x, s.VELOCITY))
    by_plane(stage.F, s.POSITION, s.VELOCITY, gain_time + 0j)
    by_plane(stage.F, s.VELOCITY, s.VELOCITY, kept - 1 + 0j)
    _add_plane_noise(stage, node, noise.MANOEUVRE, dt, s.VELOCITY, dt)
    add_process_noise(stage, s.POSITION, variance_of(node, noise.MANOEUVRE) * dt**3 / 12 * roughness)
