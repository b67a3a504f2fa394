"""Random streams, and the random processes that several sensors share."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.random import Generator

from navfilter.core.numerics.arrays import Complexes, Floats


@dataclass(frozen=True)
class Streams:
    """An independent generator for each name, so that no source of error disturbs the draws of another."""

    seed: int

    def __call__(self, name: str) -> Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=tuple(name.encode())))


def planar_noise(rng: Generator, count: int) -> Complexes:
    """White noise with unit variance on each axis."""
    return rng.standard_normal(2 * count).view(np.complex128)


def random_walk(rng: Generator, times: Floats) -> Floats:
    """Starts at zero, and its variance grows by one each second."""
    return np.cumsum(rng.standard_normal(len(times)) * np.sqrt(np.diff(times, prepend=times[:1])))


def gauss_markov(rng: Generator, count: int, correlation_samples: float) -> Floats:
    """Stationary noise of unit variance, whose correlation falls to 1/e over `correlation_samples`."""
    memory = float(np.exp(-1 / correlation_samples))
    kicks = rng.standard_normal(count)
    kicks[1:] *= np.sqrt(1 - memory**2)
    return np.fromiter(accumulate(kicks.tolist(), lambda value, kick: memory * value + kick), float)


def planar_gauss_markov(rng: Generator, count: int, correlation_samples: float) -> Complexes:
    """Independent Gauss-Markov noise on each axis."""
    east, north = (gauss_markov(axis, count, correlation_samples) for axis in rng.spawn(2))
    return east + 1j * north
