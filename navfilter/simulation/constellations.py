"""Circular orbits with the sizes, tilts and planes of the real constellations, and the signal's flight from them."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from navfilter.core.geodesy import EARTH_ROTATION, LIGHT_SPEED
from navfilter.core.numerics.arrays import Floats

EARTH_GM = 3.986004418e14  # m³/s²
SATELLITES_PER_SYSTEM = 24
# Radius (m), inclination (degrees) and planes of GPS, GLONASS, Galileo and BeiDou's medium orbits.
CONSTELLATIONS = {
    "G": (26_560e3, 55.0, 6),
    "R": (25_510e3, 64.8, 3),
    "E": (29_600e3, 56.0, 3),
    "C": (27_906e3, 55.0, 3),
}


@dataclass(frozen=True)
class Orbit:
    radius: float
    inclination: float
    node: float  # rad, the longitude where it crosses the equator northwards, at time 0
    phase: float  # rad past that crossing, at time 0

    def position(self, times: Floats, frame_times: Floats) -> Floats:
        """(N, 3) metres at `times`, in the ECEF axes of `frame_times`."""
        angle = self.phase + np.sqrt(EARTH_GM / self.radius**3) * times
        sine = np.sin(angle)
        equatorial = np.cos(angle) + 1j * sine * np.cos(self.inclination)
        equatorial *= np.exp(1j * (self.node - EARTH_ROTATION * frame_times))
        return self.radius * np.column_stack([equatorial.real, equatorial.imag, sine * np.sin(self.inclination)])

    def velocity(self, times: Floats) -> Floats:
        """(N, 3) m/s in ECEF. The central difference is right to 0.01 mm/s."""
        before, after = times - 0.5, times + 0.5
        return self.position(after, after) - self.position(before, before)

    def signal(self, times: Floats, receiver: Floats) -> tuple[Floats, Floats]:
        """The length of the path to a receiver (N, 3), and the satellite in ECEF at the moment it transmitted."""
        length = np.zeros(len(times))
        for _ in range(3):  # each pass gains five digits
            sent = times - length / LIGHT_SPEED
            length = np.linalg.norm(self.position(sent, times) - receiver, axis=1)
        return length, self.position(sent, sent)


def constellation(system: str, rng: Generator) -> list[Orbit]:
    """Evenly spread satellites, at a random moment of their cycle."""
    radius, inclination, planes = CONSTELLATIONS[system]
    node, phase = rng.uniform(0, 2 * np.pi, 2)
    numbers = np.arange(SATELLITES_PER_SYSTEM)
    nodes = node + 2 * np.pi * (numbers % planes) / planes
    phases = phase + 2 * np.pi * numbers / SATELLITES_PER_SYSTEM
    return [Orbit(radius, np.radians(inclination), *angles) for angles in zip(nodes, phases, strict=True)]
