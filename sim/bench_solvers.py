"""Time the robust solvers against plain baselines: python -m sim.bench_solvers"""

import time
from functools import partial
from itertools import combinations

import cvxpy as cp
import numpy as np

from navfilter import robust

FIXES = 20


def vehicle_windows(count, manoeuvre, seed=0):
    """Consecutive 40×4 windows of a drive at 1 Hz that is "winding", "straight" or "stop-go"."""
    random = np.random.default_rng(seed)
    steps = count + FIXES
    turns = np.repeat(random.choice([0, 0, 0.05, -0.05, 0.15, -0.15], steps), 10)[:steps]
    heading = np.cumsum(turns * (manoeuvre != "straight") + random.normal(0, 0.003, steps))
    speed = 23.6 + random.normal(0, 0.1, steps)
    if manoeuvre == "stop-go":
        speed = np.maximum(0, 6 + 10 * np.sin(np.arange(steps) / 12))
    position, along = np.cumsum(speed * np.exp(1j * heading)), np.cumsum(np.exp(1j * heading))
    span = np.arange(count)[:, None] + np.arange(FIXES)
    moved, swept = position[span] - position[span[:, :1]], along[span] - along[span[:, :1]]
    columns = np.stack([np.ones_like(moved), np.full_like(moved, 1j), 1j * moved, swept], axis=-1)
    return np.stack([columns.real, columns.imag], axis=2).reshape(count, 2 * FIXES, 4)


def satellite_geometries(count, seed=0):
    """15×5: lines of sight, and a clock for each of two systems."""
    random = np.random.default_rng(seed)
    azimuth, elevation = random.uniform(0, 2 * np.pi, (count, 15)), random.uniform(0.2, 1.5, (count, 15))
    first = np.broadcast_to(np.arange(15) < 8, azimuth.shape)
    level = np.cos(elevation)
    return np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation), first, ~first], axis=-1)


def measurements(windows, seed=0):
    """Noise of 10 m, and errors of up to 400 m on a tenth of the fixes."""
    random = np.random.default_rng(seed)
    shape = windows.shape[:2]
    bad = np.repeat(random.random((shape[0], FIXES)) < 0.1, 2, axis=1)
    return random.normal(0, 10, shape) + bad * random.uniform(-400, 400, shape)


def parameterised_cvxpy(solver):
    """The LP, compiled by cvxpy once, so that a call only sets the parameters and solves."""
    A, y, x = cp.Parameter((2 * FIXES, 4)), cp.Parameter(2 * FIXES), cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.norm1(y - A @ x)))

    def solve(window, measured):
        A.value, y.value = window, measured
        return problem.solve(solver=solver)

    return solve


def batched_algorithm_1(rows):
    """Algorithm 1 for four columns with no Python loop over subsets, and cofactors in place of a slower SVD."""
    subsets = np.array(list(combinations(range(rows), 3))).T

    def breakdown_point(A):
        Q = np.linalg.qr(A)[0]
        a, b, c = (Q[subset].T for subset in subsets)
        minor = {(i, j): b[i] * c[j] - b[j] * c[i] for i, j in combinations(range(4), 2)}
        cofactors = [
            a[i] * minor[j, k] - a[j] * minor[i, k] + a[k] * minor[i, j] for i, j, k in combinations(range(4), 3)
        ]
        directions = np.stack(cofactors[::-1], axis=1) * [1, -1, 1, -1]
        held = np.sort(np.abs(directions @ Q.T), axis=1)[:, ::-1].cumsum(axis=1)
        held = held[held[:, -1] > 1e-12]
        return int((2 * held >= (1 - 1e-9) * held[:, -1:]).argmax(axis=1).min()) + 1

    return breakdown_point


def svd_algorithm_1(A):
    """Algorithm 1 as it is usually batched, for any number of columns."""
    subsets = np.array(list(combinations(range(len(A)), A.shape[1] - 1)))
    directions = np.linalg.svd(A[subsets])[2][:, -1]
    held = np.sort(np.abs(directions @ A.T), axis=1)[:, ::-1].cumsum(axis=1)
    return int((2 * held >= (1 - 1e-9) * held[:, -1:]).argmax(axis=1).min()) + 1


def timed(function, *stacks, repeats=5):
    """Microseconds of CPU a call, best of several passes, and the answers."""
    best = np.inf
    for _ in range(repeats):
        start = time.process_time()
        answers = [function(*arguments) for arguments in zip(*stacks, strict=True)]
        best = min(best, time.process_time() - start)
    return 1e6 * best / len(answers), answers


def compare_solvers():
    windows = vehicle_windows(200, "winding")
    measured = measurements(windows)
    native, fits = timed(robust.msod, windows, measured, repeats=20)
    print(f"msod, native: {native:.1f} µs")
    for solver in (cp.CLARABEL, cp.HIGHS):
        slow, objectives = timed(parameterised_cvxpy(solver), windows, measured, repeats=3)
        gap = max(abs(fit.objective / objective - 1) for fit, objective in zip(fits, objectives, strict=True))
        print(f"  parameterised cvxpy, {solver}: {slow:.0f} µs, {slow / native:.0f}×; objectives within {gap:.0e}")
    for solver in ("native", "iteration", "cvxpy"):
        cost, _ = timed(partial(robust.lss, lam=15, solver=solver), windows, measured, repeats=3)
        print(f"lss, {solver}: {cost:.0f} µs")


def compare_breakdown():
    families = {name: vehicle_windows(200, name) for name in ("winding", "straight", "stop-go")}
    families["random"] = np.random.default_rng(0).normal(size=(200, 2 * FIXES, 4))
    for name, windows in families.items():
        native, points = timed(robust.breakdown_point, windows)
        stacked = timed(robust.breakdown_points, [windows])[0] / len(windows)
        gain = timed(lambda A: robust.protection_gain(A, A[-2:], 2, group_size=2), windows)[0]
        print(f"{name}: breakdown_point {native:.0f} µs, stacked {stacked:.0f} µs, protection_gain {gain:.0f} µs")
        full = np.flatnonzero(np.linalg.matrix_rank(windows) == 4)[::10]
        for label, baseline in (("SVD", svd_algorithm_1), ("cofactors", batched_algorithm_1(2 * FIXES))):
            slow, expected = timed(baseline, windows[full], repeats=3)
            assert expected == [points[index] for index in full]
            print(f"  batched NumPy, {label}: {slow:.0f} µs, {slow / native:.0f}×")
    print(f"15×5 satellites: stacked {timed(robust.breakdown_points, [satellite_geometries(200)])[0] / 200:.0f} µs")


def compare_weights():
    for name in ("winding", "straight", "stop-go"):
        windows = vehicle_windows(200, name)
        cost, weights = timed(partial(robust.row_weights, group_size=2), windows, repeats=1)
        before, after = (
            robust.breakdown_points(windows),
            robust.breakdown_points(np.array(weights)[..., None] * windows),
        )
        print(f"row_weights, {name}: mean T* {before.mean():.2f} to {after.mean():.2f}, {cost:.0f} µs")


if __name__ == "__main__":
    compare_solvers()
    compare_breakdown()
    compare_weights()
