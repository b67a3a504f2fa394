"""What phones, trackers and robots log, through the default method. Unless it is changed, the fixes' RMSE is 4.2 m."""

import numpy as np
import pytest

from navfilter.core.tables import Quality
from tests.drives import change_odometry, during, errors, move_fixes, offset_fixes, replayed, rms, simulated

pytestmark = [pytest.mark.parametrize("seed", range(2)), pytest.mark.parametrize("smooth", [False, True])]

TOWN = {"vehicle__speed": 11, "vehicle__straight_time": 12, "vehicle__corner_probability": 0.6}
WITH_VELOCITY = {"gps__columns": ["speed", "course"]}
alone_and_aided = pytest.mark.parametrize("aid", [{"odometry": None}, {}], ids=["alone", "odometry"])


def over_fixes(track, run):
    return rms(errors(track[track.fix != "none"], run)) / rms(errors(run.drive.fixes, run))


@alone_and_aided
@pytest.mark.parametrize(
    "spoil",
    [lambda fixes: fixes.assign(course=0.0), lambda fixes: fixes.assign(speed=0.5 * fixes.speed)],
    ids=["no course", "half the speed"],
)
def test_a_false_velocity_does_no_harm_and_is_named(seed, smooth, aid, spoil):
    run = simulated(seed=seed, start__heading_deg=120, **WITH_VELOCITY, **TOWN)
    run.drive.fixes = spoil(run.drive.fixes)
    result = replayed(run, smooth=smooth, **aid)
    assert over_fixes(result.track, run) < 1
    assert [line for line in result.warnings if "speed and course contradict" in line] == result.warnings != []


def test_a_true_velocity_draws_no_warning(seed, smooth):
    assert replayed(simulated(seed=seed, **WITH_VELOCITY, **TOWN), odometry=None, smooth=smooth).warnings == []


def test_a_speed_that_sticks_at_stops(seed, smooth):
    run = simulated(seed=seed, vehicle__stop_probability=0.6, vehicle__stop_time=50, **WITH_VELOCITY)
    fixes = run.drive.fixes
    assert (fixes.speed < 3).mean() > 0.2
    fixes["speed"], fixes["course"] = fixes.speed.clip(lower=3), fixes.course.where(fixes.speed > 3).ffill().fillna(0)
    assert errors(replayed(run, odometry=None, smooth=smooth).track, run).max() < 12


@alone_and_aided
@pytest.mark.parametrize("interval", [5, 15, 60])
def test_sparse_fixes_are_not_made_worse(seed, smooth, aid, interval):
    run = simulated(seed=seed, duration=1500, odometry__rate=2, odometry__yaw_rate_sigma_deg=0.1, **TOWN)
    run.drive.fixes = run.drive.fixes[::interval]
    assert over_fixes(replayed(run, smooth=smooth, **aid).track, run) < 1.1


def test_a_bad_first_fix_of_a_sparse_log_is_left_behind(seed, smooth):
    run = offset_fixes(simulated(seed=seed, duration=900, **TOWN), 500, 0, 1)
    run.drive.fixes = run.drive.fixes[::30]
    track = replayed(run, smooth=smooth).track
    assert errors(track[track.fix != "none"], run, start=300).max() < 12


@alone_and_aided
@pytest.mark.parametrize("label", [{"sigma": 1200.0}, {"quality": Quality.MANUAL}, {}], ids=str)
def test_the_position_of_a_mast_does_not_pull_the_track(seed, smooth, aid, label):
    run = offset_fixes(simulated(seed=seed, vehicle__bend_probability=0, vehicle__corner_probability=0), 1500, 150, 151)
    fixes, rows = run.drive.fixes, during(run.drive.fixes, 150, 170)
    fixes[["lat", "lon"]] = fixes[["lat", "lon"]].mask(during(fixes, 151, 170)).ffill()
    for column, value in label.items():
        fixes[column] = np.where(rows, value, {"sigma": 3.0, "quality": Quality.PLAIN}[column])
    track = replayed(run, smooth=smooth, **aid).track
    run.drive.fixes = fixes[~rows]
    in_an_outage = errors(replayed(run, smooth=smooth).track, run).max()
    assert errors(track, run).max() < ((40 if smooth else 150) if aid else in_an_outage + 2)
    assert (track.fix[during(track, 150, 170)] == "outlier").all()


@pytest.mark.parametrize("repeats", [1, 4])
def test_a_cached_first_fix(seed, smooth, repeats):
    run = offset_fixes(simulated(seed=seed), 3000, 0, 1)
    fixes = run.drive.fixes
    fixes[["lat", "lon"]] = fixes[["lat", "lon"]].mask(during(fixes, 1, repeats)).ffill()
    track = replayed(run, odometry=None, smooth=smooth).track
    assert errors(track, run, start=0 if smooth else 3 * repeats + 1).max() < 25


@pytest.mark.parametrize("claim", [("sigma", 0.02, 0.8), ("quality", Quality.RTK_FIXED, Quality.RTK_FLOAT)], ids=str)
def test_rtk_is_followed_closely_but_not_while_it_floats(seed, smooth, claim):
    run = simulated(seed=seed, duration=200, vehicle__speed=1, gps__sigma=0.02, gps__rate=5, odometry__speed_sigma=0.01)
    column, fixed, floating = claim
    run.drive.fixes[column] = np.where(during(run.drive.fixes, 120, 140), floating, fixed)
    track = replayed(offset_fixes(run, 1.5, 120, 140), smooth=smooth).track
    assert rms(errors(track, run, end=120)) < 0.04 and track.radius95[during(track, 30, 120)].median() < 0.3
    assert errors(track, run).max() < 0.6


def test_the_receivers_dead_reckoning_gives_way_to_ours(seed, smooth):
    run = simulated(seed=seed)
    coasting = during(run.drive.fixes, 150, 180)
    run.drive.fixes["quality"] = np.where(coasting, Quality.DEAD_RECKONED, Quality.PLAIN)
    move_fixes(run, 0.1 * (run.drive.fixes.time.to_numpy() - 150) ** 2 * coasting.to_numpy())
    assert errors(replayed(run, smooth=smooth).track, run).max() < 12
    alone = replayed(run, odometry=None, smooth=smooth).track
    assert (errors(alone, run, 150, 175) < alone.radius95[during(alone, 150, 175)]).all()


@pytest.mark.parametrize(
    ("column", "change", "end"),
    [
        ("speed", lambda speed: speed + 5, 130),
        ("speed", lambda speed: 0.0, 160),
        ("yaw_rate", lambda rate: rate + 0.1, 120),
    ],
    ids=["spin", "ferry", "gyro"],
)
def test_a_sensor_that_misleads_cannot_carry_the_track_far_from_good_fixes(seed, smooth, column, change, end):
    run = change_odometry(simulated(seed=seed), column, change, 100, end)
    assert errors(replayed(run, smooth=smooth).track, run).max() < 25


def test_wheel_speed_that_lags(seed, smooth):
    run = simulated(seed=seed, vehicle__stop_probability=0.3, **TOWN)
    on_time = rms(errors(replayed(run, smooth=smooth).track, run, start=150))
    change_odometry(run, "speed", lambda speed: speed.shift(6).bfill())
    assert rms(errors(replayed(run, smooth=smooth).track, run, start=150)) < on_time + 0.6


def test_wheel_speed_without_a_gyro(seed, smooth):
    run = simulated(seed=seed, vehicle__stop_probability=0.3, **TOWN)
    result = replayed(run, odometry=run.drive.odometry[["time", "speed"]], smooth=smooth)
    assert over_fixes(result.track, run) < 1 and result.warnings == []

    straight = {"vehicle__bend_probability": 0, "vehicle__corner_probability": 0, "vehicle__stop_probability": 1}
    run = simulated(seed=seed, gps__outages=[[200, 240]], **straight)
    assert errors(replayed(run, odometry=run.drive.odometry[["time", "speed"]], smooth=smooth).track, run).max() < 30


@alone_and_aided
def test_minutes_of_interference_are_rejected_when_smoothing_and_left_at_once_live(seed, smooth, aid):
    run = offset_fixes(simulated(seed=seed, duration=500), 5e4, 150, 330)
    result = replayed(run, smooth=smooth, **aid)
    assert errors(result.track, run, start=345).max() < 12
    if smooth:
        assert errors(result.track, run).max() < (1500 if aid else 30)
        assert (result.track.fix[during(result.track, 150, 330)] == "outlier").all()
        assert "for 179 s, first from 150 s into the drive" in result.warnings[0]
