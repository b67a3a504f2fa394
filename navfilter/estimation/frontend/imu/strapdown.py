"""Turns raw IMU samples, at any mounting, into horizontal specific force and yaw rate.

The gyros carry the attitude, and a slow loop keeps it near level. That loop mistakes lasting acceleration for tilt,
so what it does is reported as `levelling`: the estimator tracks the true tilt, and undoes the mistake.
When the sensor tilts on its mount, the output stops until it has come to rest there, and levelling begins again.
"""

import math
from typing import NamedTuple

import numpy as np

from navfilter.core.geodesy import GRAVITY
from navfilter.core.numerics.arrays import Booleans, Floats, Record
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.models.tuning import Tuning

# The output's columns. MOUNT_FORCE is along the nose and to its left, as they lay when levelling began.
FORCE, LEVELLING, NOSE, MOUNT_FORCE, YAW_RATE, SHAKE, CHANNELS = 0, 2, 4, 6, 8, 9, 10

_STATE = np.dtype(
    [
        ("time", "f8"),
        ("age", "f8"),  # s since the attitude was started
        ("attitude", "f8", (3, 3)),  # sensor axes to the levelled frame
        ("mount", "f8", (3, 3)),  # the attitude at the start: the nose, its left and up, in sensor axes
        ("trim", "c16"),  # the loop's integral term, relative to the nose
        ("last_rate", "f8", 3),
        ("calm_force", "f8", 3),
        ("mean_force", "f8", 3),
        ("carried_force", "f8", 3),  # the same mean, of samples that the gyros have turned into the present axes
        ("rotation", "f8", 3),  # the rates as read, integrated with the same memory
        ("force_unit", "f8"),  # m/s² in one unit of the accelerometer: 1, or g, or 0 where it does not show gravity
        ("rate_unit", "f8"),
        ("not_in_g", "?"),
        ("moved", "?"),  # the attitude was started because the sensor tilted on its mount
    ],
    align=True,
)


class Levelled(NamedTuple):
    time: Floats
    values: Floats  # (N, CHANNELS)
    tilts: Floats  # the times at which the sensor was seen to tilt on its mount


class Strapdown:
    def __init__(
        self, tuning: Tuning, mounting: tuple[float, float, float] | None = None, rate_unit: float = 1.0
    ) -> None:
        """`mounting` is the sensor's roll, pitch and yaw on the vehicle, in degrees; the nose is then forward."""
        self._tuning, self._to_vehicle = tuning.record("strapdown", "resampling"), None
        if mounting is not None:
            from scipy.spatial.transform import Rotation

            self._to_vehicle = Rotation.from_euler("xyz", mounting, degrees=True).as_matrix()
        self.state = np.zeros(1, _STATE)
        self.state["time"], self.state["rate_unit"] = -np.inf, rate_unit

    def level(self, samples: Floats) -> Levelled:
        """From rows of time, specific force and angular rate."""
        samples = np.array(samples, order="C")
        if self._to_vehicle is not None:
            samples[:, 1:] = np.einsum("ij,nkj->nki", self._to_vehicle, samples[:, 1:].reshape(-1, 2, 3)).reshape(-1, 6)
        out, tilted = np.full((len(samples), CHANNELS), np.nan), np.zeros(len(samples), bool)
        _level(self.state[0], self._tuning, samples, out, tilted)
        settled = ~np.isnan(out[:, 0])
        return Levelled(samples[settled, 0], out[settled], samples[tilted, 0])


@kernel(allocates=False)
def _level(state: Record, record: Record, samples: Floats, out: Floats, tilted: Booleans) -> None:
    """Integrate the rates by trapezoids, in a second-order levelling loop: levelling = trim - force / time constant."""
    attitude, mount, tuning, hole = state.attitude, state.mount, record.strapdown, record.resampling.shortest_hole
    for k in range(len(samples)):
        sample = samples[k]
        dt, state.time = sample[0] - state.time, sample[0]
        state.age = 0.0 if dt > hole or state.force_unit == 0 else state.age + dt
        rate, half_step = state.last_rate, state.rate_unit * dt / 2 if state.age > 0 else 0.0
        x, y, z = rate[0] + sample[4], rate[1] + sample[5], rate[2] + sample[6]
        for row in range(3):
            _rotate(attitude[row], -x * half_step, -y * half_step, -z * half_step)
        _rotate(state.carried_force, -x * half_step, -y * half_step, -z * half_step)
        rate[0], rate[1], rate[2] = sample[4], sample[5], sample[6]
        shake = _follow_means(state, tuning, sample, dt)

        # The wait after a start is long enough for the estimator to see a hole, and reset the IMU's states.
        wait = max(2 * hole, tuning.mean_time if state.moved else 0.0)
        if state.age > hole:
            if _has_tilted(state, tuning) or (state.age > wait and _has_sagged(state)):
                tilted[k], state.moved, state.age = True, True, 0.0
            elif state.rate_unit == 1 and _is_too_fast(state, tuning):
                state.rate_unit, state.moved, state.age = math.pi / 180, False, 0.0
            elif state.force_unit == GRAVITY and not _shows_gravity(state, GRAVITY):
                state.not_in_g, state.age = True, 0.0  # it was acceleration, from a sensor that takes gravity out
            if state.age == 0:
                _follow_means(state, tuning, sample, dt)
        if state.age < wait:
            _start(state)
            continue
        state.moved = False

        force = complex(_dot(attitude[0], sample[1:]), _dot(attitude[1], sample[1:])) * state.force_unit
        nose = complex(_dot(attitude[0], mount[0]), _dot(attitude[1], mount[0]))
        nose /= max(abs(nose), 1e-9)
        levelling = state.trim * nose - force / tuning.levelling_time
        state.trim -= force * nose.conjugate() * (dt / (2 * tuning.levelling_time) ** 2)  # critically damped
        for column in range(3):
            _rotate(attitude[:, column], -levelling.imag * dt / GRAVITY, levelling.real * dt / GRAVITY, 0.0)

        out[k, FORCE], out[k, FORCE + 1] = force.real, force.imag
        out[k, LEVELLING], out[k, LEVELLING + 1] = levelling.real, levelling.imag
        out[k, NOSE], out[k, NOSE + 1] = nose.real, nose.imag
        for axis in range(2):
            out[k, MOUNT_FORCE + axis] = _dot(mount[axis], sample[1:]) * state.force_unit
        out[k, YAW_RATE] = _dot(attitude[2], rate) * state.rate_unit
        out[k, SHAKE] = shake * state.force_unit**2


@part
def _follow_means(state: Record, tuning: Record, sample: Floats, dt: float) -> float:
    """Update the running means; return the squared vibration."""
    first = state.age == 0
    slow = 1.0 if first else dt / (min(state.age, tuning.mean_time) + dt)
    fast = 1.0 if first else dt / (tuning.smoothing_time + dt)
    shake = 0.0
    for i in range(3):
        state.mean_force[i] += slow * (sample[1 + i] - state.mean_force[i])
        state.carried_force[i] += slow * (sample[1 + i] - state.carried_force[i])
        state.rotation[i] = 0.0 if first else (state.rotation[i] + sample[4 + i] * dt) / (1 + dt / tuning.mean_time)
        state.calm_force[i] += fast * (sample[1 + i] - state.calm_force[i])
        shake += (sample[1 + i] - state.calm_force[i]) ** 2
    return shake


@part
def _has_tilted(state: Record, tuning: Record) -> bool:
    """The gyros show a quick tilt, and gravity has followed it.

    Braking moves the force alone, and a two-wheeler's lean the gyros alone.
    A turn on a slope moves both, but is more turn than tilt.
    """
    by_gyros = _distance(state.carried_force, state.mean_force)
    tilt, turn = _tilt_and_turn(state)
    return (
        by_gyros * state.force_unit > tuning.least_move * GRAVITY
        and _distance(state.calm_force, state.carried_force) < by_gyros / 2
        and turn < tilt < math.pi * by_gyros * state.force_unit / GRAVITY  # any more is a gyro in degrees
    )


@part
def _has_sagged(state: Record) -> bool:
    """The attitude follows a slow tilt, which does no harm until it is over 45° and the nose may point up."""
    up, force = state.mount[2], state.mean_force
    return max(_dot(up, state.attitude[2]), _dot(up, force) / math.sqrt(_dot(force, force))) < math.sqrt(0.5)


@part
def _is_too_fast(state: Record, tuning: Record) -> bool:
    """The gyros have the vehicle keep up half a turn a second, or roll over while gravity stays where it was."""
    tilt, turn = _tilt_and_turn(state)
    steady = _distance(state.calm_force, state.mean_force) * state.force_unit < tuning.least_move * GRAVITY
    return turn > math.pi * tuning.mean_time or (tilt > math.pi and steady)


@part
def _tilt_and_turn(state: Record) -> tuple[float, float]:
    turn = abs(_dot(state.rotation, state.mean_force)) / math.sqrt(_dot(state.mean_force, state.mean_force))
    return math.sqrt(abs(_dot(state.rotation, state.rotation) - turn**2)), turn


@part
def _shows_gravity(state: Record, unit: float) -> bool:
    """Tyres give at most 1 g across gravity, so the mean force is within a factor of √2 of it."""
    square = max(_dot(state.mean_force, state.mean_force), _dot(state.carried_force, state.carried_force))
    return 1 / 2 < square * (unit / GRAVITY) ** 2 < 2


@part
def _start(state: Record) -> None:
    """Take the unit and the vertical from the mean specific force. The nose is x, or y if x is steeper than 45°."""
    in_g = _shows_gravity(state, GRAVITY) and not state.not_in_g
    state.force_unit = GRAVITY if in_g else 1.0 if _shows_gravity(state, 1.0) else 0.0
    if state.force_unit == 0:
        return
    attitude, size = state.attitude, math.sqrt(_dot(state.carried_force, state.carried_force))
    for i in range(3):
        attitude[2, i] = state.carried_force[i] / size
    axis = 0 if attitude[2, 0] ** 2 < 1 / 2 else 1
    lean = attitude[2, axis]
    for i in range(3):
        attitude[0, i] = ((i == axis) - lean * attitude[2, i]) / math.sqrt(1 - lean**2)
    for i in range(3):
        attitude[1, i] = attitude[2, i - 2] * attitude[0, i - 1] - attitude[2, i - 1] * attitude[0, i - 2]
    for i in range(3):
        for j in range(3):
            state.mount[i, j] = attitude[i, j]
    state.trim = 0j


@part
def _distance(a: Floats, b: Floats) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@part
def _dot(a: Floats, b: Floats) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@part
def _rotate(v: Floats, x: float, y: float, z: float) -> None:
    """Rotate a vector in place by a small rotation vector. Cayley's form keeps its length exactly."""
    gain = 1 / (1 + (x * x + y * y + z * z) / 4)
    a, b, c = y * v[2] - z * v[1], z * v[0] - x * v[2], x * v[1] - y * v[0]
    v[0] += gain * (a + (y * c - z * b) / 2)
    v[1] += gain * (b + (z * a - x * c) / 2)
    v[2] += gain * (c + (x * b - y * a) / 2)
