from itertools import product

import numpy as np
import pytest

from navfilter.gnss.rtk.integers import CANDIDATES, best_integers, failure_probability


def covariance(rng, n, spread):
    """As in RTK: three directions of the position are uncertain, and the phases are precise."""
    geometry = rng.normal(size=(n, 3))
    return spread**2 * geometry @ geometry.T + np.diag(rng.uniform(0.03, 0.15, n) ** 2)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
def test_the_search_finds_what_brute_force_finds(n):
    rng, reach = np.random.default_rng(n), 5
    box = np.array(list(product(range(-reach, reach + 1), repeat=n)))
    for _ in range(12):
        floats, joint = rng.uniform(-1e6, 1e6, n), covariance(rng, n, 0.3)
        vectors = np.rint(floats) + box
        costs = np.einsum("ki,ij,kj->k", floats - vectors, np.linalg.inv(joint), floats - vectors)
        order = np.argsort(costs)[:CANDIDATES]
        found, lowest, _ = best_integers(floats, joint, 1e9)
        np.testing.assert_array_equal(found, vectors[order[:2]])
        inside = costs[order] < (reach + 0.5) ** 2 / joint.diagonal().max()  # no vector outside the box costs less
        np.testing.assert_allclose(lowest[inside], costs[order][inside], rtol=1e-6)


def test_forty_ambiguities_are_found_from_a_position_that_is_metres_off():
    rng = np.random.default_rng(0)
    joint, true = covariance(rng, 40, 10.0), rng.integers(-1000, 1000, 40)
    found, costs, success = best_integers(rng.multivariate_normal(true, joint), joint, 50.0)
    np.testing.assert_array_equal(found[0], true)
    assert success > 0.9 and np.isfinite(costs).all()


@pytest.mark.parametrize("rate", [0.01, 0.001])
def test_wrong_integers_are_accepted_less_often_than_the_stated_rate(rate):
    rng, outcomes = np.random.default_rng(1), []
    for _ in range(30):
        joint = covariance(rng, 9, 0.6)
        for floats in rng.multivariate_normal(np.zeros(9), joint, 200):
            found, costs, success = best_integers(floats, joint, 50.0)
            outcomes.append((found[0].any(), failure_probability(costs, 9.0) <= rate, success))
    wrong, accepted, success = np.transpose(outcomes)
    assert 0.02 < wrong.mean() <= 1 - success.mean() + 0.01
    assert accepted.mean() > 0.03 and (wrong * accepted).sum() <= rate * accepted.sum() + 1


def test_a_covariance_that_is_not_positive_validates_nothing():
    _, costs, success = best_integers(np.array([0.1, 0.2]), np.ones((2, 2)), 50.0)
    assert success == 0 and failure_probability(costs, 2.0) == 1
