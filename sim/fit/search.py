"""Fits on all routes, and on all but each one.

The folds share one design, which no score steers. Each run's response to the constants is modelled from that run's own
scores, and a fold reads only the models and scores of its own routes.
"""

import math
from typing import NamedTuple

import numpy as np

from navfilter.core.numerics.arrays import Floats
from sim.fit.moves import score_moves, single_moves
from sim.fit.objective import PULL, features, objective
from sim.fit.record import Changes, Space
from sim.fit.runs import Runner

RIDGE = 0.25  # shrinks an effect that one full step has shown by a fifth
LEVELS = np.linspace(-1, 1, 9)  # of a constant's position
FEWEST_MOVED = 4  # constants in a random candidate


class Fit(NamedTuple):
    changes: Changes  # fitted on all routes
    folds: dict[str, Changes]  # fitted without that route
    fitted: Floats  # (runs, 5) scores of `changes`
    left_out: Floats  # each run's score with the values fitted without its route; NaN if there is only one


def fit(runner: Runner, space: Space, budget: int | None, seed: int, tries: int) -> Fit:
    routes = runner.routes
    today = features(runner.score_all([{}], "today")[0])
    positions, scores = _score_design(runner, space, budget, seed)
    slopes = _slopes(positions, features(scores) - today)
    left_out = sorted(set(routes.tolist())) if len(set(routes)) > 1 else []
    trainings = [np.flatnonzero(routes != route) for route in ["", *left_out]]
    proposals = [_propose(today[own], slopes[:, :, own], routes[own]) for own in trainings]
    changes, *others = (
        _confirm(runner, space, today, trainings, proposals, tries) if tries else map(space.changes, proposals)
    )
    folds = dict(zip(left_out, others, strict=True))
    fitted = runner.score_all([changes], "fitted")[0]
    if not folds:
        return Fit(changes, folds, fitted, np.full_like(fitted, np.nan))
    return Fit(changes, folds, fitted, runner.score([(folds[r], run) for run, r in enumerate(routes)], "left out"))


def _score_design(runner: Runner, space: Space, budget: int | None, seed: int) -> tuple[Floats, Floats]:
    """The single moves if the budget allows for all, and for the rest of it candidates that move several constants."""
    count, moves = len(space.names), single_moves(space)
    budget = budget or len(moves)
    if budget < len(moves):
        joint = _random_positions(count, budget, max(FEWEST_MOVED, math.ceil(2 * len(moves) / budget)), seed)
        return joint, runner.score_all([space.changes(position) for position in joint], "design")
    joint = _random_positions(count, budget - len(moves), FEWEST_MOVED, seed)
    scores = score_moves(runner, space), runner.score_all([space.changes(position) for position in joint], "design")
    return np.concatenate([moves, joint]), np.concatenate(scores)


def _random_positions(count: int, candidates: int, moved: int, seed: int) -> Floats:
    rng, positions = np.random.default_rng(seed), np.zeros((candidates, count))
    for position in positions:
        chosen = rng.permutation(count)[:moved]
        position[chosen] = rng.choice(LEVELS[abs(LEVELS) >= 0.5], len(chosen))
    return positions


def _hinges(positions: Floats) -> Floats:
    """How far down and how far up: a slope each way, so that harm on one side promises no gain on the other."""
    return np.stack([-positions, positions], axis=-1).clip(0)


def _slopes(positions: Floats, effects: Floats) -> Floats:
    """(constants, 2, runs, 4): a ridge regression for each feature of each run."""
    basis = _hinges(positions).reshape(len(positions), -1)
    solver = np.linalg.solve(basis.T @ basis + RIDGE * np.eye(basis.shape[1]), basis.T)
    return np.tensordot(solver, effects, 1).reshape(-1, 2, *effects.shape[1:])


def _propose(today: Floats, slopes: Floats, routes: np.ndarray) -> Floats:
    """Greedy coordinate descent on the modelled objective."""
    effects = np.einsum("ls,csrf->clrf", _hinges(LEVELS), slopes)
    every = np.arange(len(slopes))
    levels, cost = np.full(len(slopes), len(LEVELS) // 2), float(objective(today, routes))
    while True:
        present, pulls = effects[every, levels], PULL * LEVELS[levels] ** 2
        trials = (today + present.sum(axis=0) - present)[:, None] + effects
        costs = objective(trials, routes) + (pulls.sum() - pulls)[:, None] + PULL * LEVELS**2
        constant, level = np.unravel_index(costs.argmin(), costs.shape)
        if not costs[constant, level] < cost - PULL / 10:
            return LEVELS[levels]
        levels[constant], cost = level, costs[constant, level]


def _confirm(
    runner: Runner, space: Space, today: Floats, trainings: list[np.ndarray], proposals: list[Floats], tries: int
) -> list[Changes]:
    """Replay each fold's proposal on its own routes, halved until it beats today's: effects need not add up."""
    chosen: dict[int, Changes] = {}
    for share in 0.5 ** np.arange(tries):
        trials = {fold: space.changes(share * step) for fold, step in enumerate(proposals) if fold not in chosen}
        pairs = [(changes, run) for fold, changes in trials.items() for run in trainings[fold]]
        values = features(runner.score(pairs, "confirming"))
        for fold, changes in trials.items():
            own, pull = trainings[fold], PULL * np.sum((share * proposals[fold]) ** 2)
            mine, values = np.split(values, [len(own)])
            if objective(mine, runner.routes[own]) + pull < objective(today[own], runner.routes[own]):
                chosen[fold] = changes
    return [chosen.get(fold, {}) for fold in range(len(proposals))]
