"""The two passes against one dense Gaussian over the whole chain."""

import numpy as np
import pytest

from navfilter.core.config import Config
from navfilter.estimation.kalman.layout import Layout
from navfilter.estimation.kalman.output import write_output
from navfilter.estimation.kalman.passes import ADJOINT, OTHER_SPARE, backward, forward, workspace
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.assumptions import make_model
from navfilter.estimation.models.steps import ESTIMATE, RANGE, STEP
from navfilter.estimation.models.tuning import default_tuning

COUNT, SIZE = 12, s.VEHICLE_END


@pytest.fixture(scope="module")
def solved():
    """A turning drive with one rejected fix, solved both ways."""
    rng = np.random.default_rng(0)
    steps, nodes, model = np.zeros(COUNT, STEP), np.zeros(COUNT, s.NODE), make_model(Config(), default_tuning())[0]
    model["prior"][:2] = 100.0
    yaw = 0.1 * np.arange(COUNT)
    path = 100 * (np.exp(1j * yaw) - 1) / 1j
    steps["dt"], steps["has_fix"], steps["quality"]["factor"] = 1, True, 1
    steps["motion"]["has_turn"], steps["motion"]["has_wheel"], steps["motion"]["turn"] = True, True, 0.1
    steps["motion"]["distance"], steps["motion"]["speed"], steps["fix"]["velocity"], steps["quality"]["sigma"] = (
        10,
        10,
        np.nan,
        np.nan,
    )
    steps["fix"]["point"], steps["reset"][0] = path + rng.normal(size=(COUNT, 2)) @ [1, 1j], True
    Layout().assign(steps, nodes, np.empty(0, RANGE))
    nodes["uses_fix"], nodes["weight"], nodes["short_term"] = True, 1, 1
    nodes["long_term"], nodes["weight"][5] = 4 * model["variances"], 0
    for at, values in ((s.POSITION, path), (s.HEADING, np.exp(1j * yaw)), (s.VELOCITY, 10 * np.exp(1j * yaw))):
        nodes["state"][:, at], nodes["state"][:, at + 1] = values.real, values.imag
    about, chain = nodes["state"][:, :SIZE].copy(), (*workspace.lend(SIZE), steps, nodes, np.empty(0, RANGE), model)
    forward(*chain, 0, COUNT, np.zeros((SIZE + 1, SIZE)))
    stages = chain[0][:COUNT].copy()

    # Every state as mean + loading @ (all the unit noises).
    loadings, means, sources = [], [], []
    loading, mean = np.zeros((SIZE, 0)), np.zeros(SIZE)
    for k, stage in enumerate(stages):
        F, used = stage["F"][:SIZE, :SIZE], slice(stage["noises"])
        own = stage["G"][used, :SIZE].T * np.sqrt(stage["noise_variance"][used])
        loading = np.hstack([F @ loading, own, np.diag(np.sqrt(stage["Q"][:SIZE]))])
        mean = stage["predicted"][:SIZE] + F @ (mean - about[max(k - 1, 0)])
        loadings.append(loading), means.append(mean)
        sources += [*stage["noise_source"][used], *[noise.UNLEARNED] * SIZE]
    loadings = [np.pad(loading, ((0, 0), (0, len(sources) - loading.shape[1]))) for loading in loadings]
    H = [stage["H"][:2, :SIZE] for stage in stages]
    A = np.vstack([h @ loading for h, loading in zip(H, loadings, strict=True)])
    y = np.concatenate([stages[k]["residual"][:2] - H[k] @ (means[k] - about[k]) for k in range(COUNT)])
    variance = stages["row_variance"][:, :2].ravel()

    chain[1][ADJOINT] = 0
    backward(*chain, 0, COUNT, np.zeros(COUNT, ESTIMATE))
    first_covariance = chain[1][OTHER_SPARE, :SIZE, :SIZE].copy()
    return nodes, first_covariance, loadings, means, np.array(sources), A, y, variance


def posterior(A, y, variance, *left_out):
    weights = 1 / variance
    weights[[10, 11, *left_out]] = 0
    covariance = np.linalg.inv(np.eye(A.shape[1]) + A.T * weights @ A)
    return covariance @ (A.T * weights) @ y, covariance


def test_states_and_covariance(solved):
    nodes, first_covariance, loadings, means, _, *system = solved
    noises, covariance = posterior(*system)
    assert nodes["state"][:, :SIZE] == pytest.approx(np.array(means) + np.array(loadings) @ noises, abs=1e-5)
    assert first_covariance == pytest.approx(loadings[0] @ covariance @ loadings[0].T, abs=1e-5)


@pytest.mark.parametrize("k", [0, 5, 8, COUNT - 1])
def test_leave_one_out_residual(solved, k):
    nodes, *_, A, y, variance = solved
    noises, covariance = posterior(A, y, variance, 2 * k)
    assert nodes["residual"][k].real == pytest.approx(y[2 * k] - A[2 * k] @ noises, abs=1e-4)
    assert nodes["residual_variance"][k, 0] == pytest.approx(
        variance[2 * k] + A[2 * k] @ covariance @ A[2 * k], rel=1e-4
    )


@pytest.mark.parametrize("source", [noise.MULTIPATH, noise.TURN, noise.DISTANCE, noise.GYRO_BIAS])
def test_residual_sum_of_squares_and_redundancy(solved, source):
    nodes, _, _, _, sources, *system = solved
    noises, covariance = posterior(*system)
    own = sources == source
    assert nodes["rss"][:, source].sum() == pytest.approx(
        nodes["long_term"][0, source] * sum(noises[own] ** 2), rel=1e-3
    )
    assert nodes["redundancy"][:, source].sum() == pytest.approx(sum(1 - np.diag(covariance)[own]), rel=1e-3)


@pytest.mark.parametrize("narrow", [0.01, 0.3, 0.6, 0.85, 1.0])
def test_radius95_holds_95_percent(narrow):
    rotation = np.array([[0.6, -0.8], [0.8, 0.6]])
    P, estimate = np.zeros((s.KEYS, s.KEYS)), np.zeros(1, ESTIMATE)[0]
    P[:2, :2] = rotation @ np.diag([1, narrow**2]) @ rotation.T
    write_output(
        estimate,
        np.zeros(1, STEP)[0],
        np.zeros(1, s.NODE)[0],
        make_model(Config(), default_tuning())[0],
        np.zeros(s.KEYS),
        P,
    )
    points = np.random.default_rng(0).normal(size=(200_000, 2)) * [1, narrow]
    assert np.mean(np.hypot(*points.T) < estimate["radius95"]) == pytest.approx(0.95, abs=0.003)
