"""Range rates as the receiver's Doppler gives them, and their errors while a signal is reflected."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from navfilter.core.geodesy import to_ecef
from navfilter.core.numerics.arrays import Booleans, Complexes, Floats
from navfilter.simulation.gps import Antenna
from navfilter.simulation.route import Route
from navfilter.simulation.scenario import Doppler


@dataclass(frozen=True)
class Receiver:
    """The antenna at each epoch, as (N, 3) vectors in ECEF."""

    position: Floats
    velocity: Floats
    east: Floats
    north: Floats
    up: Floats

    def horizontal(self, vectors: Floats) -> Complexes:
        """East + i·north."""
        return np.vecdot(vectors, self.east) + 1j * np.vecdot(vectors, self.north)


def place_receiver(antenna: Antenna, route: Route) -> Receiver:
    lat, lon, east_yaw = route.locate(antenna.times, antenna.offset)
    position = to_ecef(lat, lon, antenna.height)
    up = to_ecef(lat, lon, antenna.height + 1) - position
    east = np.column_stack([-np.sin(np.radians(lon)), np.cos(np.radians(lon)), np.zeros(len(lon))])
    north = np.cross(up, east)
    over_ground = (antenna.velocity * np.exp(-1j * east_yaw))[:, None]
    velocity = over_ground.real * east + over_ground.imag * north + antenna.climb[:, None] * up
    return Receiver(position, velocity, east, north, up)


def rate_errors(
    doppler: Doppler, receiver: Receiver, sight: Floats, reflected: Booleans, sin_elevation: Floats, rng: Generator
) -> tuple[Floats, Floats]:
    """One satellite's white noise and its error by reflection, in m/s. `sight` holds unit vectors towards it.

    A wall keeps a signal's elevation and turns its azimuth, by an angle that holds for the spell. The antenna's
    velocity is then projected on the wrong direction, so the error grows with speed and is zero at rest.
    """
    noise_rng, wall_rng = rng.spawn(2)
    spell = np.cumsum(np.diff(reflected, prepend=False) & reflected)
    turn = np.radians(doppler.max_turn_deg) * wall_rng.uniform(-1, 1, spell[-1] + 1)[spell]
    detour = receiver.horizontal(sight) * (np.exp(1j * turn) - 1)
    by_reflection = -(detour * receiver.horizontal(receiver.velocity).conj()).real
    noise = doppler.zenith_sigma / sin_elevation * noise_rng.standard_normal(len(sight))
    return noise, np.where(reflected, by_reflection, 0.0)
