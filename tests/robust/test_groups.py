from itertools import combinations, count, product

import numpy as np
import pytest
from scipy.optimize import linprog

from navfilter.robust import breakdown_point, groups
from navfilter.robust.groups import Tolerance


def sky(seed, satellites, epochs, turn=1e-3, unknowns=4):
    """Weighted rows for a position and a clock, with a fifth of them missing, and the satellite of each."""
    random = np.random.default_rng(seed)
    labels = np.tile(np.arange(satellites), epochs)
    azimuth = np.linspace(0, 2 * np.pi, satellites, endpoint=False)[labels] + random.normal(0, turn, len(labels))
    elevation = random.uniform(0.1, 1.4, satellites)[labels]
    across = np.cos(elevation)
    A = np.column_stack([np.ones(len(labels)), across * np.cos(azimuth), across * np.sin(azimuth), np.sin(elevation)])
    kept = random.random(len(labels)) < 0.8
    return (A * random.uniform(0.7, 1.4, (len(A), 1)))[kept, :unknowns], labels[kept]


def breaks(A, bad):
    """By a linear program for each pattern of signs: whether some Av has as much mass on `bad` as on the rest."""
    good, n = A[~bad], A.shape[1]
    limits = np.block([[good, -np.eye(len(good))], [-good, -np.eye(len(good))]])
    cost = np.r_[np.zeros(n), np.ones(len(good))]
    for signs in product([1, -1], repeat=bad.sum() - 1):
        pull = np.r_[np.r_[1, signs] @ A[bad], np.zeros(len(good))]
        least = linprog(cost, limits, np.zeros(len(limits)), pull[None], [1.0], (None, None))
        if least.success and least.fun <= 1 + 1e-9:
            return True
    return False


def by_brute_force(A, labels):
    names = np.unique(labels)
    return next(k for k in count() if any(breaks(A, np.isin(labels, bad)) for bad in combinations(names, k + 1)))


@pytest.mark.parametrize(("seed", "satellites", "unknowns"), [(1, 7, 4), (2, 9, 3), (3, 6, 2)])
def test_tolerated_groups_against_brute_force(seed, satellites, unknowns, monkeypatch):
    A, labels = sky(seed, satellites, 2, unknowns=unknowns)
    expected = by_brute_force(A, labels)
    assert Tolerance(A).groups(labels) == expected
    monkeypatch.setattr(groups, "QUICK_WORK", 0)
    assert Tolerance(A).groups(labels) <= expected


def test_t_star_against_brute_force():
    A, _ = sky(0, 8, 2, unknowns=3)
    assert Tolerance(A).breakdown() == (by_brute_force(A, np.arange(len(A))) + 1, True)


@pytest.mark.parametrize("turn", [1e-3, 0.1, 1.0])
def test_the_bounds_hold_and_are_of_use(turn, monkeypatch):
    found = []
    for seed in range(8):
        A, labels = sky(seed, 22, 4, turn)
        monkeypatch.setattr(groups, "QUICK_WORK", np.inf)
        exact = breakdown_point(A), Tolerance(A).groups(labels)
        monkeypatch.setattr(groups, "QUICK_WORK", 0)
        point, is_exact = Tolerance(A).breakdown()
        bounds = point, Tolerance(A).groups(labels)
        assert not is_exact and all(np.less_equal(bounds, exact))
        found.append(np.divide(bounds, exact))
    rows, any_groups = np.mean(found, axis=0)
    assert rows > 0.4 and any_groups > 0.3


def test_lost_rank_and_zero_rows():
    A, labels = sky(0, 20, 20)
    padded = np.vstack([np.column_stack([A, A[:, 0]]), np.zeros(5)])
    assert Tolerance(padded).breakdown() == Tolerance(A).breakdown()
    assert Tolerance(np.zeros((3, 2))).breakdown() == (0, True)
