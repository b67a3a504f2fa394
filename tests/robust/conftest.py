import numpy as np
import pytest


def _gaussian(random, m, n):
    return random.normal(size=(m, n)), random.standard_cauchy(m)


def _small_integers(random, m, n):
    return random.integers(-1, 2, (m, n)), random.integers(-2, 3, m)


def _exact_inliers(random, m, n):
    A = random.integers(-3, 4, (m, n))
    return A, A @ random.integers(-3, 4, n) + (random.random(m) < 0.3) * random.integers(-99, 99, m)


def _repeated_rows(random, m, n):
    rows = random.integers(0, m // 2 + 1, m)
    return random.normal(size=(m, n))[rows], random.normal(size=m)[rows] + (random.random(m) < 0.3)


def _lost_rank(random, m, n):
    rank = max(n - 1, 1)
    return random.integers(-2, 3, (m, rank)) @ random.integers(-2, 3, (rank, n)), random.integers(-5, 5, m)


@pytest.fixture(params=[_gaussian, _small_integers, _exact_inliers, _repeated_rows, _lost_rank])
def problems(request):
    """Make seeded (A, y) pairs of one kind and many shapes."""

    def make(count, most_rows, most_columns):
        random = np.random.default_rng(0)
        for _ in range(count):
            yield request.param(random, random.integers(1, most_rows + 1), random.integers(1, most_columns + 1))

    return make


@pytest.fixture
def line():
    """The MSoD paper's forty evenly spaced points."""
    return np.column_stack([np.ones(40), np.arange(40.0)])
