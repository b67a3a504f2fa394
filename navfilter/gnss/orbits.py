"""A satellite's position, velocity and clock from its broadcast ephemeris. Vectors are ECEF columns, (3, N)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from navfilter.core.dates import BEIDOU_LAG, WEEK
from navfilter.core.geodesy import EARTH_ROTATION, LIGHT_SPEED
from navfilter.core.numerics.arrays import Floats, Integers, Records
from navfilter.gnss.records import BEIDOU

# Each constellation's own constants, in the order of SYSTEMS: m³/s² and rad/s.
_GM = np.array([3.986005e14, 3.986004418e14, 3.986004418e14, 3.9860044e14, 3.986005e14])
_ROTATION = np.array([EARTH_ROTATION, EARTH_ROTATION, 7.292115e-5, 7.292115e-5, EARTH_ROTATION])
_GEOSTATIONARY_TILT = np.radians(5)
_STEEPEST_GEOSTATIONARY = np.radians(20)  # BeiDou's other orbits are inclined by about 55°
_PZ90_GM, _PZ90_ROTATION, _PZ90_J2, _PZ90_RADIUS = _GM[3], _ROTATION[3], 1.0826257e-3, 6378136.0
_STEP = 60.0  # s; Runge-Kutta then errs by a millimetre in half an hour


class States(NamedTuple):
    position: Floats
    velocity: Floats
    clock: Floats  # s ahead, with relativity and without group delay
    drift: Floats  # s/s


def kepler_states(ephemeris: Records, elapsed: Floats) -> States:
    """At `elapsed` seconds after each record's toe, by the user algorithm of IS-GPS-200 and its time derivative."""
    system, e, axis = ephemeris["system"], ephemeris["e"], ephemeris["sqrt_a"] ** 2
    gm, rotation = _GM[system], _ROTATION[system]
    motion = np.sqrt(gm / axis) / axis + ephemeris["delta_n"]
    mean = ephemeris["m0"] + motion * elapsed
    eccentric = mean + e * np.sin(mean)
    for _ in range(3):
        eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
    sine, cosine, flattening = np.sin(eccentric), np.cos(eccentric), np.sqrt(1 - e * e)
    eccentric_rate = motion / (1 - e * cosine)
    latitude = np.arctan2(flattening * sine, cosine - e) + ephemeris["omega"]
    latitude_rate = eccentric_rate * flattening / (1 - e * cosine)
    sin2, cos2 = np.sin(2 * latitude), np.cos(2 * latitude)

    def perturbed(value: Floats, rate: Floats, by_sine: str, by_cosine: str) -> tuple[Floats, Floats]:
        s, c = ephemeris[by_sine], ephemeris[by_cosine]
        return value + s * sin2 + c * cos2, rate + 2 * latitude_rate * (s * cos2 - c * sin2)

    argument, argument_rate = perturbed(latitude, latitude_rate, "cus", "cuc")
    radius, radius_rate = perturbed(axis * (1 - e * cosine), axis * e * sine * eccentric_rate, "crs", "crc")
    tilt, tilt_rate = perturbed(ephemeris["i0"] + ephemeris["idot"] * elapsed, ephemeris["idot"], "cis", "cic")

    geostationary = (system == BEIDOU) & (abs(ephemeris["i0"]) < _STEEPEST_GEOSTATIONARY)
    node_rate = ephemeris["omega_dot"] - rotation * ~geostationary
    week_seconds = (ephemeris["toe"] - BEIDOU_LAG * (system == BEIDOU)) % WEEK
    node = ephemeris["omega0"] + node_rate * elapsed - rotation * week_seconds

    state = np.zeros((2, 3, len(elapsed)))
    state[0, 0], state[1, 0] = radius, radius_rate
    _rotate(state, 2, argument, argument_rate)
    _rotate(state, 0, tilt, tilt_rate)
    _rotate(state, 2, node, node_rate)
    if geostationary.any():  # their elements refer to a tilted, inertial frame
        tilted, spin = state[..., geostationary], rotation[geostationary]
        _rotate(tilted, 0, _GEOSTATIONARY_TILT, 0.0)
        _rotate(tilted, 2, -spin * elapsed[geostationary], -spin)
        state[..., geostationary] = tilted

    relativity = -2 * np.sqrt(gm * axis) * e / LIGHT_SPEED**2
    clock, drift = kepler_clock(ephemeris, elapsed)
    return States(state[0], state[1], clock + relativity * sine, drift + relativity * cosine * eccentric_rate)


def kepler_clock(ephemeris: Records, elapsed: Floats) -> tuple[Floats, Floats]:
    """The clock's polynomial and its slope."""
    age = elapsed + (ephemeris["toe"] - ephemeris["toc"])
    af0, af1, af2 = ephemeris["af0"], ephemeris["af1"], ephemeris["af2"]
    return af0 + (af1 + af2 * age) * age, af1 + 2 * af2 * age


def _rotate(state: Floats, axis: int, angle: Floats | float, rate: Floats | float) -> None:
    """Turn positions and velocities, (2, 3, N), counter-clockwise about an axis by an angle that is changing."""
    a, b = (axis + 1) % 3, (axis + 2) % 3
    sine, cosine = np.sin(angle), np.cos(angle)
    state[:, a], state[:, b] = cosine * state[:, a] - sine * state[:, b], sine * state[:, a] + cosine * state[:, b]
    state[1, a] -= rate * state[0, b]
    state[1, b] += rate * state[0, a]


def glonass_states(ephemerides: Records, chosen: Integers, elapsed: Floats) -> States:
    """At `elapsed` seconds after the toe of the records `chosen`, by the equations of motion of the GLONASS ICD.

    Each record is integrated once, to whole steps. A row then takes one short step from the nearest of those.
    """
    used, record = np.unique(chosen, return_inverse=True)
    ephemeris, steps = ephemerides[used], np.rint(elapsed / _STEP).astype(int)
    lunisolar = ephemeris["acceleration"].T
    start = np.vstack([ephemeris["position"].T, ephemeris["velocity"].T, lunisolar], dtype=float)
    first, last = int(steps.min(initial=0)), int(steps.max(initial=0))
    nearest = _whole_steps(start.tobytes(), first, last)[:, steps - first, record]
    state = _runge_kutta(np.ascontiguousarray(nearest), lunisolar[:, record], elapsed - steps * _STEP)
    drift = ephemeris["clock_drift"][record]
    return States(state[:3], state[3:], ephemeris["clock_bias"][record] + drift * elapsed, drift)


@lru_cache(maxsize=4)
def _whole_steps(start: bytes, first: int, last: int) -> Floats:
    """States (6, steps, records). A live stream asks for the same ones at epoch after epoch."""
    state, lunisolar = np.split(np.frombuffer(start).reshape(9, -1), [6])
    nodes = {0: state}
    for node in (*range(1, last + 1), *range(-1, first - 1, -1)):
        nodes[node] = _runge_kutta(nodes[node - np.sign(node)], lunisolar, np.sign(node) * _STEP)
    return np.stack([nodes[node] for node in sorted(nodes)], axis=1)


def _runge_kutta(state: Floats, lunisolar: Floats, step: Floats | float) -> Floats:
    k1 = _motion(state, lunisolar)
    k2 = _motion(state + step / 2 * k1, lunisolar)
    k3 = _motion(state + step / 2 * k2, lunisolar)
    k4 = _motion(state + step * k3, lunisolar)
    return state + step / 6 * (k1 + 2 * (k2 + k3) + k4)


def _motion(state: Floats, lunisolar: Floats) -> Floats:
    x, y, z, vx, vy, vz = state
    square = x * x + y * y + z * z
    central = _PZ90_GM / (square * np.sqrt(square))
    oblate = 1.5 * _PZ90_J2 * _PZ90_RADIUS**2 * central / square
    gravity = -central - oblate * (1 - 5 * z * z / square)
    ax = (gravity + _PZ90_ROTATION**2) * x + 2 * _PZ90_ROTATION * vy + lunisolar[0]
    ay = (gravity + _PZ90_ROTATION**2) * y - 2 * _PZ90_ROTATION * vx + lunisolar[1]
    return np.array([vx, vy, vz, ax, ay, (gravity - 2 * oblate) * z + lunisolar[2]])
