import numpy as np
import pytest

from navfilter.estimation.models.tuning import constants
from sim.fit.cases import recorded_cases
from sim.fit.moves import score_moves, single_moves
from sim.fit.objective import FAILED, features, objective
from sim.fit.record import Space, matching
from sim.fit.runs import Runner, plan_runs
from sim.fit.search import fit

SPACE = Space(["window.time", "window.interval"], 0.5)


def runner_for(folder):
    return Runner(plan_runs(recorded_cases(folder, []), [False]), folder / "out", 1)


def cost(scores, routes):
    return objective(features(np.array(scores)), list(routes))


@pytest.mark.parametrize(("budget", "tries"), [(None, 2), (None, 0), (3, 2), (8, 1)])
def test_a_left_out_truth_cannot_influence_its_fold(tmp_path, write_drive, toy_filter, budget, tries):
    for name, lon in (("a", 1), ("b", 2), ("c", 3)):
        write_drive(name, lon)
    before = fit(runner_for(tmp_path), SPACE, budget, 0, tries)
    write_drive("c", 3, truth_north=12.0)  # now the move that helps the others harms it
    after = fit(runner_for(tmp_path), SPACE, budget, 0, tries)
    assert after.folds["c"] == before.folds["c"] != {}
    assert after.changes != before.changes and after.folds["a"] != before.folds["a"]
    shift = after.folds["c"]["window.time"] - constants()["window.time"].value
    assert after.left_out[2, 0] == pytest.approx(2 + shift, abs=0.01)


def test_the_fit_moves_what_helps_and_nothing_else(tmp_path, write_drive, toy_filter):
    write_drive("a", 1)
    write_drive("b", 2)
    result = fit(runner_for(tmp_path), SPACE, None, 0, 2)
    assert list(result.changes) == ["window.time"]
    assert (result.fitted[:, 1] < 0.6).all() and (result.left_out[:, 1] < 0.6).all()


def test_screening_saves_runs_and_changes_no_score(tmp_path, write_drive, toy_filter):
    write_drive("a", 1)
    runner, space = runner_for(tmp_path), Space(matching(["window.*", "paper.*"], constants(), ""), 0.5)
    screened = score_moves(runner, space)
    assert len(toy_filter) < len(space.names)
    assert (screened == runner.score_all([space.changes(move) for move in single_moves(space)], "")).all()


def test_routes_weigh_equally_however_many_cases_they_have():
    good, bad = (1, 0.5, 0.5, 0.95, 1), (1, 2, 2, 0.5, 1)
    by_hand = 4 * np.log(2) / np.sqrt(2) + 2 * 0.45 / 2
    assert cost([good, bad], "ab") == pytest.approx(by_hand) == cost([good] * 5 + [bad], "aaaaab")


def test_a_failure_costs_a_finite_amount_and_no_less_than_any_track():
    assert cost([(1e9, 1e9, 1e9, 0, 1e9)], "a") <= cost([FAILED], "a") < 100
