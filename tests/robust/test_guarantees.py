import math
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import null_space, orth

from navfilter import InputError
from navfilter.robust import (
    breakdown,
    breakdown_point,
    breakdown_points,
    error_gain,
    limits,
    msod,
    protection_gain,
    row_weights,
)
from sim.bench_solvers import batched_algorithm_1, satellite_geometries, svd_algorithm_1, vehicle_windows

MANOEUVRES = ["winding", "straight", "stop-go"]


def vertex_directions(A):
    subsets = np.array(list(combinations(range(len(A)), A.shape[1] - 1)))
    return np.linalg.svd(A[subsets])[2][:, -1]


def brute_force(A):
    """Definition 2.1: try every set of bad rows against every direction."""
    Q = orth(A, rcond=1e-10)
    m, rank = Q.shape
    if rank == 0:
        return 0
    nulls = [null_space(Q[list(rows)], rcond=1e-10)[:, 0] for rows in combinations(range(m), rank - 1) if rows]
    h = np.abs(np.array(nulls or [[1.0]]) @ Q.T)
    for T in range(1, m + 1):
        if any((2 * h[:, bad].sum(axis=1) >= h.sum(axis=1) - 1e-10).any() for bad in combinations(range(m), T)):
            return T
    raise AssertionError("all the rows together always break the fit")


def test_breakdown_point_equals_brute_force(problems):
    random = np.random.default_rng(1)
    for A, _ in problems(40, 11, 4):
        scaled = A * 10 ** random.uniform(-8, 8, A.shape[1])
        assert breakdown_point(A) == breakdown(scaled).point == brute_force(A)


def test_known_breakdown_points(line):
    assert breakdown_point(line) == 10
    assert [breakdown_point(np.ones((m, 1))) for m in range(1, 7)] == [1, 1, 2, 2, 3, 3]
    assert breakdown_point(np.eye(3)) == 1


@pytest.mark.parametrize("manoeuvre", MANOEUVRES)
def test_vehicle_windows_in_any_order(manoeuvre):
    windows = vehicle_windows(90, manoeuvre)
    points = breakdown_points(windows)
    order = np.random.default_rng(0).permutation(90)
    assert (breakdown_points(windows[order]) == points[order]).all()
    full = np.flatnonzero(np.linalg.matrix_rank(windows) == 4)[::6]
    assert points[full].tolist() == list(map(batched_algorithm_1(40), windows[full]))


def test_more_than_four_columns():
    for stack in (satellite_geometries(10), np.random.default_rng(0).normal(size=(2, 24, 5))):
        assert breakdown_points(stack).tolist() == list(map(svd_algorithm_1, stack))


def test_padding_and_unobservable_columns_change_nothing(line):
    stack = np.zeros((3, 50, 4))
    stack[0, 5:45, 1:3] = line
    stack[2, :7, 3] = 1
    assert breakdown_points(stack).tolist() == [10, 0, 4]
    assert breakdown(stack[0]).rank == 2


def test_the_reported_direction_is_the_worst():
    for A in np.random.default_rng(0).normal(size=(10, 25, 3)):
        report = breakdown(A)
        every = np.sort(np.abs(vertex_directions(A) @ A.T), axis=1)
        h = np.abs(A @ report.direction)
        assert h[report.rows].sum() / h.sum() == pytest.approx((every[:, -report.point :].sum(1) / every.sum(1)).max())


def test_the_reported_corruption_breaks_the_fit_and_one_row_fewer_does_not():
    random = np.random.default_rng(0)
    for A in [*vehicle_windows(60, "winding")[::6], *random.normal(size=(10, 30, 3))]:
        report = breakdown(A)
        h, noise = A @ report.direction, random.normal(size=len(A))
        bound = protection_gain(A, np.eye(A.shape[1]), report.point - 1) * np.abs(noise).sum()
        y = noise.copy()
        y[report.rows] += 1e12 * h[report.rows]
        assert np.linalg.norm(msod(A, y).x) > 1e10 > bound
        for spared in report.rows:
            assert np.linalg.norm(msod(A, np.where(np.arange(len(A)) == spared, noise, y)).x) <= bound


def test_the_line_breaks_in_a_tie(line):
    report = breakdown(line)
    far, y = 1e6 * report.direction, np.zeros(40)
    y[report.rows] = (line @ far)[report.rows]
    assert msod(line, y).objective == pytest.approx(np.abs(y - line @ far).sum())
    y[report.rows[0]] = 0
    assert np.abs(msod(line, y).x).max() < 1e-6


def test_a_large_matrix_is_refused_or_bounded():
    A = np.random.default_rng(0).normal(size=(150, 12))
    with pytest.raises(InputError, match="gives bounds"):
        breakdown_point(A)
    report = breakdown(A)
    assert not report.exact and report.point is None
    h = np.abs(A @ report.direction)
    assert 1 < report.lower < report.upper == len(report.rows)
    assert 2 * h[report.rows].sum() >= h.sum()


def test_bounds_hold_the_exact_value(problems, monkeypatch):
    cases = [(A, breakdown_point(A)) for A, _ in problems(8, 40, 4)]
    monkeypatch.setattr(limits, "within_reach", lambda rows, rank: False)
    for A, point in cases:
        report = breakdown(A)
        assert report.lower <= point <= report.upper


def attacks(A, T):
    """Noise on a subset and errors on the T heaviest other rows, all along the subset's weakest direction."""
    m, n = A.shape
    for size in range(n, m - T + 1):
        for subset in map(list, combinations(range(m), size)):
            h = A @ np.linalg.svd(A[subset])[2][-1]
            bad = [row for row in np.argsort(-np.abs(h)) if row not in subset][:T]
            z, e = np.zeros(m), np.zeros(m)
            z[subset], e[bad] = h[subset], 1e3 * h[bad]
            yield z, e


def test_error_gain_is_never_exceeded_and_nearly_reached():
    random = np.random.default_rng(0)
    reached = []
    for A in [*random.normal(size=(6, 8, 2)), *random.normal(size=(2, 9, 3)), np.tile(np.eye(2), (5, 1))]:
        for T in range(breakdown_point(A)):
            gain = error_gain(A, T)
            scattered = [
                (z, 50 * z[::-1] * (random.permutation(len(A)) < T)) for z in random.normal(size=(100, len(A)))
            ]
            errors = [
                np.linalg.norm(msod(A, z + e).x) / np.linalg.norm(z)
                for z, e in [*attacks(A, T), *scattered]
                if np.linalg.norm(z) > 1e-9
            ]
            reached.append(max(errors) / gain)
    assert max(reached) <= 1 + 1e-9
    assert np.median(reached) > 0.97


def test_error_gain_of_the_median():
    assert [error_gain(np.ones((7, 1)), T) for T in range(5)] == pytest.approx([4**-0.5, 3**-0.5, 2**-0.5, 1, math.inf])


def test_error_gain_ignores_a_rotation_of_x_when_singular_values_repeat():
    angles = np.arange(8) * np.pi / 8
    gains = [error_gain(np.column_stack([np.cos(angles + turn), np.sin(angles + turn)]), 1) for turn in (0, 0.1, 1)]
    assert gains == pytest.approx([gains[0]] * 3)


def test_error_gain_limits(line):
    assert error_gain([[1, 1]] * 5, 0) == math.inf
    with pytest.raises(InputError, match="at most 18"):
        error_gain(line, 1)
    with pytest.raises(InputError, match="whole number"):
        error_gain(line[:5], -1)


@pytest.mark.parametrize("manoeuvre", MANOEUVRES)
@pytest.mark.parametrize(("k", "size"), [(0, 1), (3, 1), (1, 2), (2, 2), (6, 2)])
def test_protection_gain_equals_plain_enumeration(manoeuvre, k, size):
    A = vehicle_windows(30, manoeuvre)[-1, :28]
    directions = vertex_directions(A)
    masses = -np.sort(-np.abs(directions @ A.T).reshape(len(directions), -1, size).sum(axis=2), axis=1)
    margins = masses.sum(axis=1) - 2 * masses[:, :k].sum(axis=1)
    expected = (2 * np.linalg.norm(directions @ A[-2:].T, axis=1) / margins).max() if margins.min() > 0 else math.inf
    assert protection_gain(A, A[-2:], k, group_size=size) == pytest.approx(expected)


def test_protection_gain_holds_and_groups_tighten_it():
    random = np.random.default_rng(0)
    for A in vehicle_windows(100, "winding")[::5]:
        gain = protection_gain(A, A[-2:], 2, group_size=2)
        assert gain <= protection_gain(A, A[-2:], 4) * (1 + 1e-9) < math.inf
        for _ in range(50):
            h = A @ (random.normal(size=4) / np.linalg.norm(A, axis=0))
            z = h * (np.arange(40) >= random.integers(36))
            y = np.append(z[:36], 1e6 * h[36:])
            assert np.linalg.norm(A[-2:] @ msod(A, y).x) <= gain * np.abs(z[:36]).sum()


def test_protection_gain_is_reached_by_the_median():
    A, y = np.ones((8, 1)), [0, 0, 0, 0, 1, 1, 99, 99]  # two bad rows, and noise of ℓ1 size 2
    assert msod(A, y, start=[1]).objective == msod(A, y).objective == np.abs(np.subtract(y, 1)).sum()
    assert protection_gain(A, [[1]], 2) == pytest.approx(1 / 2)


def test_protection_covers_only_what_is_observable(line):
    A = np.column_stack([line, np.zeros(40), 2 * line[:, 1]])
    assert protection_gain(A, A[-1:], 3) == pytest.approx(protection_gain(line, line[-1:], 3))
    for unobservable in np.eye(4)[1:]:
        assert protection_gain(A, [unobservable], 3) == math.inf


@pytest.mark.parametrize("call", [breakdown_point, breakdown, row_weights, lambda A: error_gain(A, 0)])
def test_a_non_finite_matrix_is_refused(call):
    with pytest.raises(InputError, match=r"A\[1, 0\] is infinite"):
        call([[1.0], [np.inf]])


def test_weights_raise_the_breakdown_point_and_never_lower_it(line, problems):
    assert breakdown_point(row_weights(line)[:, None] * line) == 13
    for A, _ in problems(20, 20, 4):
        weights = row_weights(A)
        assert weights.min() > 0 and weights.max() == 1
        assert breakdown_point(weights[:, None] * A) >= breakdown_point(A)


def test_the_rows_of_a_fix_share_a_weight():
    A = vehicle_windows(1, "straight")[0]
    weights = row_weights(A, group_size=2)
    assert (weights[::2] == weights[1::2]).all()
    assert breakdown_point(weights[:, None] * A) > breakdown_point(A)
    with pytest.raises(InputError, match="does not divide"):
        row_weights(A, group_size=3)
