"""Invented ephemerides for the simulator's constellations. A satellite's successive records describe one orbit."""

import numpy as np

from navfilter.core.geodesy import EARTH_ROTATION
from navfilter.core.numerics.arrays import Records
from navfilter.gnss.orbits import glonass_states
from navfilter.gnss.records import BEIDOU, KEPLER, STATE_VECTOR, SYSTEMS, Navigation
from navfilter.simulation.constellations import EARTH_GM, Orbit, constellation
from navfilter.simulation.randomness import Streams

WEEK = 604_800
BEIDOU_LAG, LEAP_SECONDS = 14, 18  # s by which BeiDou time and, since 2017, UTC are behind GPS time
KEPLER_INTERVAL, GLONASS_INTERVAL = 3600, 1800  # s between records
FIRST_BEIDOU = 19  # lower numbers include the geostationary satellites
KLOBUCHAR = np.array([1.863e-8, 2.235e-8, -1.192e-7, -5.960e-8, 1.249e5, 1.475e5, -1.966e5, -1.311e5])
# Typical sizes, in m, s and rad.
SPREADS = {
    **{"af0": 2e-4, "af1": 5e-12, "delta_n": 4e-9, "idot": 2e-10, "omega_dot": 8e-9},
    **{"cuc": 2e-6, "cus": 5e-6, "crc": 200.0, "crs": 50.0, "cic": 1e-7, "cis": 1e-7},
}
GROUP_DELAY_SIGMA, MOST_ECCENTRICITY = 8e-9, 0.015


def broadcast(systems: tuple[str, ...], start: float, end: float, streams: Streams) -> Navigation:
    """Records that cover the GPS times from `start` to `end`."""
    navigation = Navigation(klobuchar=KLOBUCHAR)
    for letter in systems:
        orbits, rng = constellation(letter, streams(f"orbits {letter}")), streams(f"broadcast {letter}")
        if letter == "R":
            navigation.glonass = _state_vectors(orbits, start, end, rng)
        else:
            records = _elements(SYSTEMS.index(letter), orbits, start, end, rng)
            navigation.kepler = np.concatenate([navigation.kepler, records])
    return navigation


def _elements(system: int, orbits: list[Orbit], start: float, end: float, rng: np.random.Generator) -> Records:
    lag, count = BEIDOU_LAG * (system == BEIDOU), len(orbits)
    toe = np.arange((start - lag - 1) // KEPLER_INTERVAL * KEPLER_INTERVAL + lag, end, KEPLER_INTERVAL)[:, None]
    radius, inclination, node, phase = np.array([(o.radius, o.inclination, o.node, o.phase) for o in orbits]).T
    records, elapsed = np.zeros((len(toe), count), KEPLER), toe - start
    for name, spread in SPREADS.items():
        records[name] = spread * rng.standard_normal(count)
    records["system"], records["sat"] = system, np.arange(count) + (FIRST_BEIDOU if system == BEIDOU else 1)
    records["healthy"], records["accuracy"], records["iode"] = True, 2.0, toe // KEPLER_INTERVAL % 240
    records["toe"] = records["toc"] = toe
    records["tgd"] = GROUP_DELAY_SIGMA * rng.standard_normal((count, 2))
    records["sqrt_a"], records["e"] = np.sqrt(radius), rng.uniform(0, MOST_ECCENTRICITY, count)
    records["omega"] = rng.uniform(-np.pi, np.pi, count)

    mean_motion = np.sqrt(EARTH_GM / radius**3) + records["delta_n"]
    node = node + (records["omega_dot"] - EARTH_ROTATION) * elapsed + EARTH_ROTATION * ((toe - lag) % WEEK)
    for name, angle in (("m0", phase - records["omega"] + mean_motion * elapsed), ("omega0", node)):
        records[name] = (angle + np.pi) % (2 * np.pi) - np.pi
    records["i0"] = inclination + records["idot"] * elapsed
    records["af0"] += records["af1"] * elapsed
    return records.ravel()


def _state_vectors(orbits: list[Orbit], start: float, end: float, rng: np.random.Generator) -> Records:
    offset = LEAP_SECONDS + GLONASS_INTERVAL / 2  # they refer to a quarter past and a quarter to the hour of UTC
    first = (start - offset) // GLONASS_INTERVAL * GLONASS_INTERVAL + offset
    toe, count = np.arange(first, end + GLONASS_INTERVAL / 2, GLONASS_INTERVAL), len(orbits)
    initial, at = np.zeros(count, STATE_VECTOR), np.array([first - start])
    initial["sat"], initial["channel"], initial["healthy"] = np.arange(count) + 1, np.arange(count) % 14 - 7, True
    initial["clock_bias"], initial["clock_drift"] = np.outer([SPREADS["af0"], SPREADS["af1"]], rng.normal(size=count))
    initial["position"] = [orbit.position(at, at)[0] for orbit in orbits]
    initial["velocity"] = [orbit.velocity(at)[0] for orbit in orbits]

    satellite = np.tile(np.arange(count), len(toe))
    records = initial[satellite]
    records["toe"] = np.repeat(toe, count)
    states = glonass_states(initial, satellite, records["toe"] - first)
    records["position"], records["velocity"], records["clock_bias"] = states.position.T, states.velocity.T, states.clock
    return records
