"""Clean code, phase and Doppler on two frequencies, as a receiver at rest in the open would measure them."""

import numpy as np

from navfilter.core.geodesy import LIGHT_SPEED, enu_axes, from_ecef
from navfilter.gnss.atmosphere import troposphere, zenith_delays
from navfilter.gnss.ephemerides import Ephemerides
from navfilter.gnss.records import BEIDOU, GALILEO, GLONASS, GPS, Navigation, blank_observations
from navfilter.gnss.single_point import dot, line_of_sight

BANDS = {GPS: (1, 2), GALILEO: (1, 7), BEIDOU: (2, 6), GLONASS: (1, 2)}
NOISE = {"code": 0.3, "phase": 0.002, "doppler": 0.02}  # m, m and m/s


def observe(navigation: Navigation, position: np.ndarray, times: np.ndarray, seed: int, most: int = 40) -> np.ndarray:
    """OBSERVATION rows by epoch and satellite, of the `most` satellites that start highest. There is no ionosphere."""
    ephemerides, rng = Ephemerides([navigation]), np.random.default_rng(seed)
    lat, lon, height = from_ecef(position[None])
    up = enu_axes(lat[0], lon[0])[2]
    names = {*navigation.kepler[["system", "sat"]].tolist(), *((GLONASS, sat) for sat in navigation.glonass["sat"])}
    system, sat = np.array(sorted(names), int).T
    start = np.full(len(sat), times[0])
    chosen = ephemerides.choose(system, sat, start)
    sine = up @ line_of_sight(ephemerides.states(chosen, start, 0 * start).position, position[:, None])[0]
    seen = np.sort(np.argsort(-sine)[: min(most, (sine > 0.1).sum())])

    rows = blank_observations((len(times), len(seen)))
    rows["time"], rows["system"], rows["sat"], rows["cn0"] = times[:, None], system[seen], sat[seen], 45
    rows["band"] = [BANDS[one] for one in system[seen]]
    rows, chosen = rows.ravel(), np.tile(chosen[seen], len(times))
    zenith, metres = zenith_delays(np.radians(lat), height), np.full(len(rows), 0.075 * LIGHT_SPEED)
    for _ in range(3):
        states = ephemerides.states(chosen, rows["time"], metres / LIGHT_SPEED)
        sight, distance = line_of_sight(states.position, position[:, None])
        metres = distance + troposphere(zenith, np.maximum(up @ sight, 0.02)) - LIGHT_SPEED * states.clock
    rate = dot(sight, states.velocity) - LIGHT_SPEED * states.drift
    for slot in (0, 1):
        carrier, delay = ephemerides.signals(chosen, rows["system"], rows["band"][:, slot])
        noise = {name: rng.normal(0, sigma, len(rows)) for name, sigma in NOISE.items()}
        integers = np.tile(rng.integers(-99, 99, len(seen)), len(times))
        rows["code"][:, slot] = metres + LIGHT_SPEED * np.nan_to_num(delay) + noise["code"]
        rows["phase"][:, slot] = (metres + noise["phase"]) * carrier / LIGHT_SPEED + integers
        rows["doppler"][:, slot] = -(rate + noise["doppler"]) * carrier / LIGHT_SPEED
    return rows.reshape(len(times), -1)
