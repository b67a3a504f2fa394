import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from navfilter import InputError, Navigator, breakdown_point
from navfilter.core.config import Config
from navfilter.engine import replay as replaying
from navfilter.engine.replay import replay_drive
from navfilter.estimation.models.steps import RANGE
from navfilter.estimation.models.tuning import default_tuning
from navfilter.estimation.models.window_matrix import is_recent, window_matrix
from navfilter.estimation.paper.epochs import position_from_ranges
from navfilter.estimation.paper.estimator import PaperWindow
from navfilter.estimation.paper.fitting import Fitter
from navfilter.estimation.paper.window import Window
from navfilter.report.metrics import position_errors, score_fixes, score_track
from sim.planar_drives import planar_drive
from tests import drives

NO_RANGES = np.zeros(0, RANGE)
both_methods = pytest.mark.parametrize("method", ["msod", "lss"])
simulated = partial(drives.simulated, duration=120)


def track_of(drive, method="msod", **settings):
    return replay_drive(drive, Config(method=method, **settings)).track


def solved(steps, method="msod", **settings):
    window = PaperWindow(Config(method=method, **settings), default_tuning())
    live = window.advance(steps, NO_RANGES)
    return window.smooth() if settings.get("smooth") else live


def turn_between(yaw, other):
    return np.degrees(abs(np.angle(np.exp(1j * (yaw - other)))))


def winding(seconds=100, speed=20.0):
    times = np.arange(seconds)
    return speed * (1 + 0.2 * np.sin(times / 7)), 0.08 * np.sin(times / 11)


def test_the_matrix_is_the_product_of_equation_24s_transitions():
    times = np.linspace(0, 19, 19_001)
    yaw, speed = 0.3 + np.sin(times / 4), 20 + 5 * np.cos(times / 3)
    product, blocks = np.eye(4), [np.eye(2, 4)]
    for second in range(19):
        span = slice(1000 * second, 1000 * second + 1001)
        F, (cos, sin), v = np.eye(4), (np.cos(yaw[span]), np.sin(yaw[span])), speed[span]
        F[:2, 2:] = np.trapezoid([[-sin * v, cos], [cos * v, sin]], times[span])
        product = F @ product
        blocks.append(np.eye(2, 4) @ product)
    papers = np.vstack(blocks)

    unit = np.exp(1j * yaw)
    path, sweep = (np.r_[0, np.cumsum(rate[1:] + rate[:-1]) / 2000][::1000] for rate in (unit * speed, unit))
    assert window_matrix(path, sweep) == pytest.approx(papers, abs=1e-8)
    from_newest = window_matrix(path - path[-1], sweep - sweep[-1])
    assert from_newest @ product == pytest.approx(papers, abs=1e-8)
    assert breakdown_point(from_newest) == breakdown_point(papers)


def test_the_solved_matrix_is_the_jacobian_of_the_antennas_path():
    speeds, yaw_rates, arm = *winding(20), 2 - 1j

    def antenna(x):
        drive = planar_drive(speeds + x[3], yaw_rates, heading=1 + x[2], arm=arm)
        return (drive.steps["fix"]["point"] - drive.points[-1] + complex(*x[:2])).view(float)

    jacobian = np.column_stack([(antenna(nudge) - antenna(-nudge)) / 2e-5 for nudge in 1e-5 * np.eye(4)])
    steps = planar_drive(speeds, yaw_rates, heading=1, arm=arm).steps
    *_, last = Window(Config(method="msod", lever_arm=(2, -1)), default_tuning()).slide(steps, NO_RANGES)
    assert pytest.approx(jacobian, abs=1e-4) == last.fit.A


@both_methods
@pytest.mark.parametrize("heading", [0.0, 2.0, np.pi, -1.5])
@pytest.mark.parametrize("speed", [20.0, -5.0])
def test_it_starts_itself_facing_any_way_forwards_or_in_reverse(method, heading, speed):
    drive = planar_drive(*winding(15, speed), heading=heading, arm=3 + 1j)
    estimates = solved(drive.steps, method, lever_arm=(3, 1)).estimates[3:]
    assert abs(estimates["point"] - drive.points[3:]).max() < 1e-3
    assert turn_between(estimates["yaw"], drive.yaws[3:]).max() < 0.01
    assert estimates["speed"] == pytest.approx(drive.steps["motion"]["speed"][3:], abs=1e-3)


@both_methods
def test_the_papers_scenario(method):
    runs = [simulated("paper", seed, duration=300) for seed in range(3)]
    scores = [score_track(track_of(run.drive, method, breakdown=False), run.truth) for run in runs]
    assert np.mean([score.mean for score in scores]) < 10
    assert all(score.inside_radius95 > 0.9 and score.precision > 0.85 and score.recall > 0.75 for score in scores)


def test_a_moving_window_owes_nothing_to_earlier_fixes():
    steps = planar_drive(*winding(), sigma=3).steps
    steps["fix"]["point"][30:60] += 500
    whole, late = (solved(part, gps_sigma=3).estimates["point"][-20:] for part in (steps, steps[61:].copy()))
    assert abs(whole - late).max() < 1e-6


@pytest.mark.parametrize("row_weights", [False, True])
def test_t_star_is_that_of_the_matrix_solved(row_weights, monkeypatch):
    matrices, solve = [], Fitter.solve
    monkeypatch.setattr(Fitter, "solve", lambda self, A, *rest: matrices.append(A) or solve(self, A, *rest))
    speeds, yaw_rates = winding(60)
    speeds[25:40] = yaw_rates[25:40] = 0
    steps = planar_drive(speeds, yaw_rates, sigma=2).steps
    steps["motion"]["has_wheel"][8] = False
    window = PaperWindow(Config(method="msod", row_weights=row_weights), default_tuning())
    for k in range(len(steps)):
        assert window.advance(steps[k : k + 1], NO_RANGES).geometry[0, 0] == breakdown_point(matrices[-1])


def test_row_weights_raise_t_star():
    steps = planar_drive(*winding(50), sigma=3).steps
    plain, weighted = (solved(steps, row_weights=on).geometry[20:, 0] for on in (False, True))
    assert (weighted >= plain).all() and weighted.mean() > plain.mean() + 0.5


@both_methods
def test_parked_the_heading_is_held_and_flagged(method):
    speeds, yaw_rates = winding(200, 10)
    speeds[50:150] = yaw_rates[50:150] = 0
    drive = planar_drive(speeds, yaw_rates, sigma=3)
    drive.steps["motion"]["turn"][50:150] = 0.02  # the gyro's bias
    drive.steps["fix"]["point"][[100, 101, 150]] += 200
    estimates, _, geometry = solved(drive.steps, method)
    assert np.ptp(estimates["yaw"][62:150]) == 0 and not estimates["speed"][50:150].any()
    assert turn_between(estimates["yaw"], drive.yaws)[20:].max() < 8
    assert abs(estimates["point"] - drive.points)[20:].max() < 8
    assert not geometry[62:150, 1].any() and geometry[20:50, 1].all() and geometry[165:, 1].all()
    assert (geometry[70:150, 0] == 10).all()  # the median of 20


def test_a_drive_that_starts_parked_finds_its_heading_on_moving_off():
    speeds, yaw_rates = winding(60, 10)
    speeds[:30] = yaw_rates[:30] = 0
    drive = planar_drive(speeds, yaw_rates, heading=2.5, sigma=2)
    estimates = solved(drive.steps).estimates
    assert turn_between(estimates["yaw"], drive.yaws)[34:].max() < 10
    assert abs(estimates["point"] - drive.points)[5:].max() < 8


def test_outages_are_coasted_with_the_learnt_bias_and_scale():
    drive = planar_drive(*winding(400), sigma=2)
    steps, outage = drive.steps, slice(250, 340)
    steps["motion"]["turn"] += 0.002
    steps["motion"]["distance"] *= 1.04
    steps["has_fix"][outage] = False
    live, smooth = (solved(steps, smooth=on, breakdown=False).estimates for on in (False, True))
    error = abs(live["point"] - drive.points)
    assert error[outage].max() < 60  # the bias alone would cost 160 m, and the scale 70 m
    assert (error < live["radius95"])[outage].all() and live["radius95"][339] > 5 * live["radius95"][249]
    assert error[345:].max() < 6
    assert abs(smooth["point"] - drive.points)[outage].max() < error[outage].max() / 2


@both_methods
def test_uneven_rates(method):
    random = np.random.default_rng(0)
    drive = planar_drive(*winding(150), dt=random.choice([0.1, 0.5, 1.0, 2.5], 150), sigma=2)
    drive.steps["has_fix"][1:] = random.random(149) < 0.7
    assert abs(solved(drive.steps, method).estimates["point"] - drive.points)[25:].mean() < 2


def test_old_fixes_leave_the_window_unless_all_fixes_are_that_slow():
    assert is_recent(np.array([np.nan, 0, 1, 2, 100, 101]), default_tuning()).tolist() == [False] * 4 + [True] * 2
    assert is_recent(np.arange(20) * 30.0, default_tuning()).all()


@both_methods
def test_gps_alone(method):
    run = simulated("paper", duration=200)
    track = track_of(replace(run.drive, odometry=None), method)
    assert score_track(track, run.truth).mean < score_fixes(run.drive.fixes, run.truth).mean / 2
    assert track["heading_observable"][20:].mean() > 0.9
    parked = planar_drive(np.zeros(60), np.zeros(60), sigma=3).steps
    parked["motion"]["has_wheel"] = parked["motion"]["has_turn"] = parked["still"] = False
    estimates, _, geometry = solved(parked, method)
    assert not geometry[:, 1].any() and np.ptp(estimates["yaw"]) == 0


@pytest.mark.parametrize("smooth", [False, True])
def test_a_hole_in_the_odometry(smooth):
    run = simulated("clean")
    odometry = run.drive.odometry[~run.drive.odometry["time"].between(50, 80)]
    errors = position_errors(track_of(replace(run.drive, odometry=odometry), smooth=smooth), run.truth)
    assert errors[20:].max() < 15 and errors[100:].mean() < 3


def test_a_receiver_that_smooths_its_fixes_is_neither_flagged_nor_trusted_too_far():
    run = simulated("clean", gps={"sigma": 0.05, "wander_sigma": 3, "wander_time": 30})
    track = track_of(run.drive)
    assert (track["fix"] == "used").all() and score_track(track, run.truth).inside_radius95 > 0.9


@both_methods
def test_pseudoranges_replace_the_fixes(method):
    run = simulated("clean", duration=60, gps={"sigma": 30}, satellites={"blockages": [[30, 40]]})
    result = replay_drive(run.drive, Config(method=method))
    assert np.median(position_errors(result.track, run.truth)) < 6
    direct, reflected = result.satellites.merge(run.satellite_truth).groupby("outlier")["rejected"].mean()
    assert reflected > 10 * direct


def test_an_epoch_is_solved_from_far_away():
    ranges = np.zeros(8, RANGE)
    ranges["point"], ranges["up"] = 2e7 * np.exp(1j * np.arange(8)), np.linspace(3e6, 2e7, 8)
    ranges["pseudorange"], ranges["expected_error"] = np.hypot(abs(ranges["point"]), ranges["up"]) + 1e5, 1.0
    assert abs(position_from_ranges(ranges, 50_000j, Fitter(Config(method="msod"), default_tuning()))).max() < 0.01
    assert position_from_ranges(ranges[:3], 0j, Fitter(Config(method="msod"), default_tuning())) is None


@both_methods
def test_smoothing_helps(method):
    run = simulated("paper")
    live, smooth = (score_track(track_of(run.drive, method, smooth=on), run.truth) for on in (False, True))
    assert smooth.mean < 0.75 * live.mean


@both_methods
def test_cvxpy_gives_the_same_track(method):
    steps = planar_drive(*winding(24), sigma=3).steps
    native, reference = (solved(steps, method, solver=name).estimates["point"] for name in ("native", "cvxpy"))
    assert abs(native - reference)[10:].max() < 0.05


@both_methods
def test_rows_depend_on_neither_chunks_nor_copies_nor_later_steps(method):
    steps = planar_drive(*winding(), sigma=3).steps
    steps["has_fix"][40:50] = steps["motion"]["has_wheel"][70:73] = False
    whole, window = solved(steps, method), PaperWindow(Config(method=method), default_tuning())
    for start, end in [(0, 1), (1, 7), (7, 45), (45, 46), (46, 100)]:
        copy.deepcopy(window).advance(steps[start:], NO_RANGES)
        part = window.advance(steps[start:end], NO_RANGES)
        for name in ("point", "yaw", "speed", "radius95", "outlier"):
            assert (part.estimates[name] == whole.estimates[name][start:end]).all()
        np.testing.assert_array_equal(part.geometry, whole.geometry[start:end])


def test_a_navigator_gives_replays_numbers(monkeypatch):
    monkeypatch.setattr(replaying, "CHUNK_FIXES", 7)
    drive, navigator = simulated("paper", duration=30).drive, Navigator("msod", protection=True)
    for row in track_of(drive, protection=True).itertuples():
        for sample in drive.odometry[drive.odometry["time"].between(row.time - 1, row.time, "right")].to_numpy():
            navigator.add_odometry(*sample)
        navigator.add_fix(*drive.fixes.iloc[row.Index, :3])
        live = navigator.estimate()
        assert (live.east, live.north, live.breakdown) == pytest.approx((row.east, row.north, row.breakdown), abs=1e-6)
        assert (live.protection or np.nan) == pytest.approx(row.protection, abs=1e-5, nan_ok=True)


@both_methods
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("window", [3, 20])
def test_degenerate_drives_give_finite_tracks(method, smooth, window):
    random = np.random.default_rng(window)
    for count in (1, 2, 3, 60):
        steps = planar_drive(random.choice([0, 0, 5.0, -1.0], count), random.choice([0, 0.5], count)).steps
        steps["fix"]["point"] = random.choice([0, 0, 0, 1e6j], count)
        steps["has_fix"][1:], steps["motion"]["has_wheel"] = random.random(count - 1) < 0.8, random.random(count) < 0.9
        steps["reset"][count // 2] = True
        estimates = solved(steps, method, smooth=smooth, window=window, row_weights=smooth).estimates
        assert all(np.isfinite(estimates[name]).all() for name in ("point", "yaw", "speed", "radius95"))


def test_a_long_window_works_or_is_refused_at_once():
    run = simulated("paper")
    assert score_track(track_of(run.drive, window=100, breakdown=False), run.truth).mean < 10
    with pytest.raises(InputError, match="window: must be from 3 to 100"):
        Config(window=101)
    with pytest.raises(InputError, match=r"window: 100 would take about \d+ min over 50,000 fixes.*turn off breakdown"):
        track_of(replace(run.drive, fixes=run.drive.fixes.reindex(range(50_000))), window=100)
