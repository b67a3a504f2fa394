import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog, minimize_scalar

from navfilter import InputError
from navfilter.robust import iterative_trimming, lss, lss_distance, msod, ransac, soft_threshold
from navfilter.robust.thresholding import lss_batch, lss_cost


def test_msod_agrees_with_cvxpy(problems):
    for A, y in problems(20, 40, 6):
        assert msod(A, y).objective == pytest.approx(msod(A, y, solver="cvxpy").objective, rel=1e-6, abs=1e-8)


def test_msod_meets_the_dual_bound_whatever_the_scaling_and_start(problems):
    random = np.random.default_rng(1)
    for A, y in problems(60, 60, 8):
        n = A.shape[1]
        optimum = -linprog(-y, A_eq=A.T, b_eq=np.zeros(n), bounds=(-1, 1)).fun
        scaled = A * 10 ** random.uniform(-9, 9, n)
        first = msod(scaled, y)
        for fit in (first, msod(scaled, y, start=first), msod(scaled, y, start=random.normal(size=n))):
            assert fit.objective == pytest.approx(optimum, rel=1e-8, abs=1e-8)
            assert fit.residual == pytest.approx(y - scaled @ fit.x, abs=1e-8)
            assert fit.rank == np.linalg.matrix_rank(A)


@pytest.mark.parametrize("solver", ["iteration", "cvxpy"])
def test_lss_solvers_agree(problems, solver):
    for (A, y), lam in zip(problems(12, 30, 5), [0.2, 1, 30] * 4, strict=True):
        fit = lss(A, y, lam)
        assert fit.objective == pytest.approx(lss(A, y, lam, solver=solver).objective, rel=1e-6, abs=1e-8)
        assert fit.objective == pytest.approx(np.sum((fit.residual - fit.s) ** 2) / 2 + lam * np.abs(fit.s).sum())
        assert lss_distance(A, y, lam) == fit.objective


def test_lss_is_stationary_for_any_threshold(problems):
    for (A, y), lam in zip(problems(200, 80, 8), np.geomspace(1e-5, 1e3, 200), strict=True):
        fit = lss(A, y, lam)
        rounding = 1e-14 * np.abs(A.T) @ np.abs(A) @ np.abs(fit.x)  # of forming y - Ax
        assert (np.abs(A.T @ (fit.residual - fit.s)) < 1e-6 * lam + rounding).all()


@pytest.mark.parametrize("size", [1e3, 1e15, 1e200])
def test_the_size_of_the_outliers_does_not_matter(line, size):
    y = line @ [3, -2]
    y[[0, 5, 39]] += size
    assert msod(line, y).x == pytest.approx([3, -2], abs=1e-9)
    assert lss(line, y, 0.01).x == pytest.approx([3, -2], abs=0.01)


@pytest.mark.parametrize("solver", ["native", "cvxpy"])
def test_large_offsets_in_time_and_position(line, solver):
    y = np.random.default_rng(0).laplace(size=40)
    fit = msod(line + [0, 1.7e9], y + 6.4e6, solver=solver)
    assert fit.rank == 2
    assert fit.objective == pytest.approx(msod(line, y).objective, rel=1e-6)


@pytest.mark.parametrize("solver", ["native", "iteration", "cvxpy"])
def test_the_unobservable_part_stays_zero(solver):
    fit = lss([[1, 0, 2]] * 3, [1, 2, 3], 5, solver=solver, start=[2, 7, 0.1])
    assert (fit.rank, *fit.x) == pytest.approx((1, 2, 0, 0), abs=1e-6)
    assert not lss([[0], [0]], [1, 2], 1, solver=solver).x.any()


def test_cvxpy_copes_when_most_rows_fit_to_rounding():
    random = np.random.default_rng(0)
    A = np.repeat(random.normal(size=(8, 8)), 3, axis=0)
    y = A @ random.normal(size=8) + (np.arange(24) < 2)
    assert lss(A, y, 1e-5, solver="cvxpy").objective == pytest.approx(lss(A, y, 1e-5).objective, rel=1e-6)
    assert msod(A, y, solver="cvxpy").objective == pytest.approx(1)


def test_zero_data_gives_exactly_zero(line):
    assert not msod(line, np.zeros(40)).x.any()


def test_any_array_layout_is_accepted_and_left_alone(line):
    A, y, start = np.asfortranarray(line, dtype=np.float32), np.arange(80)[::2], np.array([0.0, 1.9])
    A.flags.writeable = False
    assert msod(A, y, start=start).x == pytest.approx([0, 2])
    assert start.tolist() == [0, 1.9]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: msod([[1], [np.nan]], [1, 2]), r"A\[1, 0\] is NaN"),
        (lambda: lss([[1], [1]], [1, np.inf], 1), r"y\[1\] is infinite"),
        (lambda: msod([[1], [1]], [1, 2, 3]), r"y: must have shape \(2,\)"),
        (lambda: msod([1, 1], [1, 2]), "A: must be a matrix"),
        (lambda: msod([[]], [1]), "A: must be a matrix"),
        (lambda: msod([[1], [1, 2]], [1, 2]), "A: must be a rectangular"),
        (lambda: msod([["a"]], [1]), "real numbers"),
        (lambda: msod([[1j]], [1]), "real numbers"),
        (lambda: msod([[1]], np.ma.masked_equal([1], 1)), "masked"),
        (lambda: msod([[1]], [1], start=[1, 2]), "start: must have shape"),
        (lambda: msod([[1]], [1], solver="iteration"), "solver"),
        (lambda: lss([[1]], [1], 0), "lam"),
        (lambda: lss([[1]], [1], np.nan), "lam"),
        (lambda: iterative_trimming([[1]], [1], keep=2), "keep"),
        (lambda: ransac([[1]], [1], 1, trials=0), "trials"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("r", [-4, -0.5, 0, 0.6, 3])
def test_soft_threshold_minimises_the_notes_cost(r):
    best = minimize_scalar(lambda s: (r - s / 2) ** 2 / 2 + abs(s) / 3).x
    assert soft_threshold(r, 2, 3) == pytest.approx(best, abs=1e-6)


def test_a_batch_matches_single_fits():
    random = np.random.default_rng(0)
    basis, observations = np.linalg.qr(random.normal(size=(50, 4)))[0].T, random.laplace(size=(9, 50))
    coefficients, finished = lss_batch(basis, observations, 0.5, tolerance=1e-9, max_steps=1000)
    assert finished.all()
    expected = [lss_distance(basis.T, y, 0.5) for y in observations]
    assert lss_cost(observations - coefficients @ basis, 0.5) == pytest.approx(expected)


def test_the_baselines_reject_scattered_outliers(line):
    y = line @ [1, 0.5] + np.random.default_rng(0).normal(0, 0.1, 40)
    bad = [3, 11, 20, 34]
    y[bad] += 30
    clean = np.linalg.lstsq(np.delete(line, bad, axis=0), np.delete(y, bad))[0]
    for fit in (iterative_trimming(line, y, threshold=1), iterative_trimming(line, y, keep=36), ransac(line, y, 1)):
        assert fit.x == pytest.approx(clean)
        assert np.flatnonzero(fit.s).tolist() == bad


def test_ransac_is_seeded(line):
    y = np.random.default_rng(0).normal(size=40)
    first, again, other = (ransac(line, y, 0.1, trials=3, seed=seed).x.tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_nine_bad_points_break_trimming_but_not_msod(line):
    y = np.zeros(40)
    y[:9] = 100 * (20 - np.arange(9))
    assert np.abs(msod(line, y).x).max() < 1e-9
    assert np.abs(iterative_trimming(line, y).x).max() > 100


def test_importing_is_light():
    code = "import sys, navfilter.robust; print({'cvxpy', 'pandas', 'scipy.linalg'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
