"""Scores a step down and a step up of each constant, skipping the runs that its section leaves untouched."""

import numpy as np

from navfilter.core.numerics.arrays import Floats
from sim.fit.record import Space
from sim.fit.runs import Runner

SMALLEST_SCREENED = 4  # constants in a section; with fewer, the probes cost about what they save


def single_moves(space: Space) -> Floats:
    """Positions: each constant down, then up."""
    return np.kron(np.eye(len(space.names)), [[-1], [1]]).astype(float)


def score_moves(runner: Runner, space: Space) -> Floats:
    """(moves, runs, 5) scores of `single_moves`."""
    today = runner.score_all([{}], "today")[0]
    moves, affected = single_moves(space), np.repeat(_affected(runner, space, today), 2, axis=0)
    candidates = [space.changes(position) for position in moves]
    scores = np.repeat(today[None], len(moves), axis=0)
    scores[affected] = runner.score([(candidates[move], run) for move, run in np.argwhere(affected)], "moves")
    return scores


def _affected(runner: Runner, space: Space, today: Floats) -> np.ndarray:
    """(constants, runs): False where moving the whole section, in four ways, changes no bit of the run's score.

    That is strong evidence and no proof, so fitted and left-out scores are always replayed.
    """
    sections = np.array([name.split(".")[0] for name in space.names])
    members = np.unique(sections)[:, None] == sections
    quiet = np.repeat(members.sum(axis=1, keepdims=True) >= SMALLEST_SCREENED, len(today), axis=1)
    alternating = (-1.0) ** np.arange(len(sections))  # for constants whose effects cancel when they move together
    for signs in (1.0, -1.0, alternating, -alternating):
        probes, pairs = [space.changes(member * signs) for member in members], np.argwhere(quiet)
        scores = runner.score([(probes[section], run) for section, run in pairs], "screening")
        quiet[tuple(pairs.T)] = (scores == today[pairs[:, 1]]).all(axis=1)
    return ~quiet[members.argmax(axis=0)]
