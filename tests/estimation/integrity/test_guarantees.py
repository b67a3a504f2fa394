from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from navfilter.core.config import Config
from navfilter.engine import replay as replaying
from navfilter.estimation.integrity import protection
from navfilter.estimation.integrity.average_case import Length, Multipath, recommend, weigh_lengths
from navfilter.estimation.integrity.guarantees import Guarantees, tolerated_fixes
from navfilter.estimation.integrity.protection import level_from_geometry, noise_budget, protection_level
from navfilter.estimation.models.steps import ESTIMATE, RANGE, Solution
from navfilter.estimation.models.tuning import default_tuning
from navfilter.estimation.paper.estimator import PaperWindow
from navfilter.estimation.paper.protection import Protection
from navfilter.estimation.paper.window import Window
from navfilter.report.metrics import position_errors
from navfilter.robust import breakdown, msod
from navfilter.simulation import simulate
from navfilter.simulation.scenario import load_scenario
from sim.planar_drives import planar_drive
from sim.study_guarantees import BAD, protection_trials

NO_RANGES = np.zeros(0, RANGE)


def stop_and_go(sigma=0.0):
    times = np.arange(120)
    moving = (times < 50) | (times >= 80)
    return planar_drive(moving * (15 + 4 * np.sin(times / 7)), moving * 0.1 * np.sin(times / 9), sigma=sigma)


def windows(steps, **settings):
    return [slide.fit for slide in Window(Config(method="msod", **settings), default_tuning()).slide(steps, NO_RANGES)]


def short_run(preset, duration=100):
    return simulate(replace(load_scenario(preset), duration=duration), 0)


def test_tolerated_fixes():
    assert tolerated_fixes(np.arange(8)).tolist() == [0, 0, 0, 1, 1, 2, 2, 3]


@pytest.mark.parametrize("row_weights", [False, True])
def test_the_worst_corruption_of_a_vehicle_window_needs_t_star_rows(row_weights):
    random, carried = np.random.default_rng(0), 0
    for fit in (fits := windows(stop_and_go(sigma=2).steps, row_weights=row_weights)[19::4]):
        A, report = fit.solved, breakdown(fit.solved)
        h, noise = A @ report.direction, random.normal(0, 2, len(A))
        rows = report.rows[np.argsort(-abs(h[report.rows]))]

        def moved(rows, size, A=A, h=h, noise=noise):
            return abs(A @ msod(A, noise + size * h * np.isin(np.arange(len(A)), rows)).x).max()

        assert moved(rows[:-1], 1e9) == pytest.approx(moved(rows[:-1], 1e6), abs=2)
        if 2 * abs(h[rows]).sum() > (1 + 1e-6) * abs(h).sum():  # a tie allows either
            assert moved(rows, 1e9) > 1e7
            carried += 1
    assert carried > len(fits) / 2


def test_the_filter_survives_its_tolerated_fixes_and_follows_more():
    drive = stop_and_go()

    def error(bad):
        steps = drive.steps[:40].copy()
        steps["fix"]["point"][-bad:] += 3000 * (1 + 1j) * np.arange(10, 10 + bad)
        solution = PaperWindow(Config(method="msod", gps_sigma=3), default_tuning()).advance(steps, NO_RANGES)
        return abs(solution.estimates["point"][-1] - drive.points[39])

    tolerated = tolerated_fixes(breakdown(windows(drive.steps[:40])[-1].solved).point)
    assert tolerated == 2 and error(tolerated) < 1e-3 and error(10) > 1000


def test_no_window_of_10000_that_meet_the_assumptions_exceeds_its_level():
    shares = []
    for trial, (A, error, level, budget) in enumerate(protection_trials(10_000)):
        shares.append(error / level)
        if trial % 20 == 0:
            assert error <= level_from_geometry(A, BAD, budget)
    assert min(shares) > 0 and 0.9 < max(shares) <= 1  # every level is finite, and some are nearly reached


def test_the_level_equals_a_plain_search_of_the_suspects():
    fit = windows(stop_and_go(sigma=3).steps, window=10)[30]
    budget, offset, levels = noise_budget(8, 3, 1e-3), 2 - 5j, []
    for bad in combinations(range(10), 2):
        good = ~np.isin(np.arange(20) // 2, bad)
        x, (squares,), *_ = np.linalg.lstsq(fit.A[good], fit.residual[good])
        widest = np.linalg.norm(np.linalg.pinv(fit.A[good])[:2], 2)
        if squares <= budget**2:
            levels.append(abs(complex(*x[:2]) - offset) + widest * np.sqrt(budget**2 - squares))
    assert protection_level(fit.A, fit.residual, 2, budget, offset) == pytest.approx(max(levels))


def test_there_is_no_level_once_the_fixes_disprove_the_assumptions():
    steps = stop_and_go(sigma=3).steps[:30]
    steps["fix"]["point"][[15, 20, 25]] += 300
    fit = windows(steps)[-1]
    assert protection_level(fit.A, fit.residual, 2, noise_budget(18, 3, 1e-3)) == np.inf
    assert protection_level(fit.A, fit.residual, 3, noise_budget(17, 3, 1e-3)) < 20
    assert protection_level(fit.A[-6:], np.zeros(6), 2, 10.0) == np.inf  # one good fix gives no heading


def test_too_many_suspects_fall_back_on_the_geometry(monkeypatch):
    fit = windows(stop_and_go(sigma=3).steps)[30]
    tight = protection_level(fit.A, fit.residual, 1, 25.0)
    monkeypatch.setattr(protection, "MOST_SUSPECT_SETS", 0)
    assert tight + 5 < protection_level(fit.A, fit.residual, 1, 25.0, 5j) == level_from_geometry(fit.A, 1, 25.0) + 5


def test_the_budget_is_overrun_once_in_a_thousand():
    lengths = np.linalg.norm(np.random.default_rng(0).normal(0, 4, (100_000, 10)), axis=1)
    assert (lengths > noise_budget(5, 4, 1e-3)).mean() == pytest.approx(1e-3, rel=0.3)


@pytest.mark.parametrize("settings", [{}, {"method": "lss", "smooth": True}, {"protected_fixes": 0}])
def test_the_column_bounds_the_tracks_own_error(settings):
    run = short_run("clean")
    drive = replace(run.drive, fixes=run.drive.fixes[~run.drive.fixes["time"].between(60, 70)])
    track = replaying.replay_drive(drive, Config(**{"method": "msod", "protection": True} | settings)).track
    levels, has_fix = track["protection"], track["fix"] != "none"
    assert levels[~has_fix].isna().all() and levels[20:][has_fix].between(5, 30).all()
    assert not (position_errors(track, run.truth) > levels).any()
    assert "protection" not in replaying.replay_drive(drive, Config(method="msod")).track


def test_another_methods_columns_describe_its_tracks_shape_however_it_is_chunked():
    drive = stop_and_go()
    estimates = np.zeros(120, ESTIMATE)
    estimates["point"], estimates["yaw"], estimates["speed"] = (
        drive.points + 100,
        drive.yaws,
        drive.steps["motion"]["speed"],
    )
    estimates["outlier"][[30, 32]] = True

    def assessed(edges):
        guarantees, spans = Guarantees(Config(protection=True), default_tuning()), list(map(slice, edges, edges[1:]))
        levels = Protection(Config(), default_tuning()).levels
        parts = [
            guarantees.assess(drive.steps[span], Solution(estimates[span], NO_RANGES))
            | {"protection": levels(drive.steps[span], NO_RANGES, estimates[span], estimates["height"][span])[:, 0]}
            for span in spans
        ]
        return pd.concat(map(pd.DataFrame, parts), ignore_index=True)

    columns = assessed([0, 120])
    pd.testing.assert_frame_equal(columns, assessed([0, 1, 31, 64, 120]))
    solved = PaperWindow(Config(method="msod"), default_tuning()).advance(drive.steps, NO_RANGES).geometry
    assert (columns["breakdown"] == solved[:, 0])[20:].mean() > 0.9
    assert (columns["heading_observable"] == solved[:, 1])[20:].mean() > 0.9
    assert columns["flagged_fixes"][[29, 30, 32, 49, 50, 52]].tolist() == [0, 1, 2, 2, 1, 0]
    assert columns["protection"][20:].min() > 100 and columns["protection"].median() < 120


@pytest.mark.parametrize("enter, leave", [(0.06, 0.5), (0.3, 0.05), (0.0, 1.0), (1.0, 1.0)])
def test_the_chance_of_more_bad_fixes_equals_enumeration(enter, leave):
    chain, moves = Multipath(enter, leave), np.array([[1 - enter, enter], [leave, 1 - leave]])
    patterns = np.array(list(product([0, 1], repeat=9)))
    chances = (
        np.array([leave, enter])[patterns[:, 0]] / (enter + leave) * moves[patterns[:, :-1], patterns[:, 1:]].prod(1)
    )
    expected = [chances[patterns.sum(axis=1) > tolerated].sum() for tolerated in range(11)]
    assert chain.chance_of_more(np.full(11, 9), np.arange(11)) == pytest.approx(expected, abs=1e-12)


def test_the_chance_and_the_fit_agree_with_monte_carlo():
    random = np.random.default_rng(0)
    spells = np.column_stack([random.geometric(0.06, 50_000), random.geometric(0.5, 50_000)])
    bad = np.tile([False, True], 50_000).repeat(spells.ravel())
    fitted = Multipath.fitted(bad)
    assert (fitted.enter, fitted.leave) == pytest.approx((0.06, 0.5), rel=0.02)
    for fixes, tolerated in ((20, 2), (20, 6), (60, 8)):
        seen = (np.convolve(bad, np.ones(fixes), "valid") > tolerated).mean()
        assert Multipath(0.06, 0.5).chance_of_more(fixes, tolerated) == pytest.approx(seen, rel=0.04)
    assert 0 < Multipath.fitted(np.zeros(500, bool)).bad_share < 0.01


def test_lengths_agree_with_the_filter_and_stop_at_a_minute():
    track = replaying.replay_drive(short_run("paper").drive, Config(method="msod")).track
    lengths = {length.window: length for length in weigh_lengths(track, Multipath(0.01, 0.5), 25, True)}
    assert list(lengths) == [10, 15, 20, 25, 30, 40, 60]
    assert lengths[20].breakdown == track["breakdown"][19:].median()
    assert lengths[60].chance_past < lengths[20].chance_past / 3


def test_the_recommendation():
    lengths = [Length(n, n - 1, 0, n // 8, chance) for n, chance in ((5, 0), (10, 0.001), (20, 0.05), (40, 0.02))]
    assert [recommend(lengths, risk).window for risk in (0.1, 0.03, 0.01)] == [20, 40, 10]
    assert recommend(lengths[:2], 0.1).window == 10 and recommend(lengths[:1], 0.1) is None
