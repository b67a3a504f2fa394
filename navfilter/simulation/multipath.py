"""Two-state Markov multipath, for a receiver's fixes or for one satellite's ranges."""

from itertools import accumulate

import numpy as np
from numpy.random import Generator

from navfilter.core.numerics.arrays import Booleans, Complexes, Floats
from navfilter.simulation.scenario import Multipath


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
