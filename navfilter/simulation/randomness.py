"""Random streams, and the random processes that several sensors share: noise, walks and two-state multipath."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.random import Generator

from navfilter.core.numerics.arrays import Booleans, Complexes, Floats
from navfilter.simulation.scenario import Multipath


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


def draw_multipath(model: Multipath, times: Floats, rng: Generator, *, planar: bool) -> tuple[Booleans, Complexes]:
    """Which of the sorted times are corrupted, and their errors: in any direction if `planar`, else real and positive.

    The chain steps once a second whatever the sampling rate, so a faster receiver sees the same spells.
    """
    chain_rng, error_rng = rng.spawn(2)
    states = _markov_chain(model, int(times[-1]) + 1, chain_rng)
    edges = np.concatenate([[0], np.flatnonzero(np.diff(states)) + 1, [len(states)]])
    spell = np.searchsorted(edges, times, side="right") - 1
    age, remaining = times - edges[spell], edges[spell + 1] - times

    draws = error_rng.random((len(times) if model.kind == "white" else len(edges), 5))
    sizes = model.min_error + (model.max_error - model.min_error) * draws[:, :2]
    first, last = (sizes * np.exp(2j * np.pi * draws[:, 2:4] * planar)).T
    if model.kind == "white":
        errors = first
    else:
        drifts = draws[:, 4] < {"held": 0.0, "mixed": 0.5, "drifting": 1.0}[model.kind]
        errors = first[spell] + (drifts * (last - first))[spell] * age / (age + remaining)
    if model.fade_time:
        errors = errors * np.minimum(np.minimum(age, remaining), model.fade_time) / model.fade_time
    corrupted = states[times.astype(int)]
    return corrupted, errors * corrupted


def _markov_chain(model: Multipath, count: int, rng: Generator) -> Booleans:
    """Started from its stationary distribution, so the first seconds are no easier than the rest."""
    enter, leave = model.enter_probability, model.leave_probability
    states = accumulate(
        rng.random(count).tolist(),
        lambda corrupted, draw: draw >= leave if corrupted else draw < enter,
        initial=rng.spawn(1)[0].random() * (enter + leave) < enter,
    )
    return np.fromiter(states, bool, count)
