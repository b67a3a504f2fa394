"""What goes wrong on real vehicles, through the default method. The fixes alone have an RMSE of 4.2 m."""

import numpy as np
import pandas as pd
import pytest

from navfilter.core.config import METHODS
from navfilter.core.geodesy import distance
from tests.drives import change_odometry, during, errors, heading_errors, offset_fixes, replayed, rms, simulated

seeds = pytest.mark.parametrize("seed", range(3))
live_and_smooth = pytest.mark.parametrize("smooth", [False, True])


@seeds
def test_a_clean_drive_is_improved_and_gives_no_warning(seed):
    run = simulated(seed=seed)
    result = replayed(run)
    assert rms(errors(result.track, run)) < 1.8
    assert result.warnings == []
    assert (result.track.fix == "used").all()


@seeds
@live_and_smooth
@pytest.mark.parametrize(("offset", "seconds"), [(80, 12), (60j, 35), (3e6, 2)])
def test_held_multipath_is_flagged_and_ignored(seed, smooth, offset, seconds):
    run = offset_fixes(simulated(seed=seed), offset, 150, 150 + seconds)
    track = replayed(run, smooth=smooth).track
    assert errors(track, run).max() < 8
    assert ((track.fix == "outlier") == during(track, 150, 150 + seconds)).all()


@seeds
@pytest.mark.parametrize(("offset", "seconds"), [(200, 15), (3e6j, 1)])
def test_bad_first_fixes_are_left_behind_and_smoothed_away(seed, offset, seconds):
    run = offset_fixes(simulated(seed=seed), offset, 0, seconds)
    assert errors(replayed(run).track, run, start=60).max() < 8
    assert errors(replayed(run, smooth=True).track, run, start=0 if offset == 200 else 30).max() < 8


@seeds
def test_multipath_that_outlasts_the_timeout_is_admitted_to_and_undone_at_once(seed):
    run = offset_fixes(simulated(seed=seed), 80, 100, 170)
    track = replayed(run).track
    assert errors(track, run, 150, 165).min() > 60
    assert track.radius95[during(track, 150, 165)].min() > 60
    assert errors(track, run, start=174).max() < 8
    assert errors(replayed(run, smooth=True).track, run).max() < 8


@seeds
def test_no_lock_out_after_the_gyro_drifts_in_an_outage(seed):
    run = simulated(seed=seed, gps__outages=[[80, 200]])
    change_odometry(run, "yaw_rate", lambda rate: rate + np.radians(0.5), start=80)
    assert errors(replayed(run).track, run, start=235).max() < 10
    smoothed = replayed(run, smooth=True).track
    assert distance(smoothed.lat[1:], smoothed.lon[1:], smoothed.lat[:-1], smoothed.lon[:-1]).max() < 40


@seeds
def test_no_lock_out_with_the_heading_back_to_front(seed):
    run = change_odometry(simulated(seed=seed), "yaw_rate", lambda rate: rate + 10 * np.pi, 100, 100.05)
    track = replayed(run).track
    assert errors(track, run, start=140).max() < 10
    assert heading_errors(track, run, start=140).max() < 5


@seeds
def test_no_capture_by_bad_fixes_after_an_outage(seed):
    run = offset_fixes(simulated(seed=seed, duration=600, gps__outages=[[100, 450]]), 700, 450, 470)
    assert errors(replayed(run).track, run, start=515).max() < 10


@seeds
def test_a_receiver_that_repeats_its_last_fix_is_not_followed(seed):
    run = simulated(seed=seed)
    fixes = run.drive.fixes
    fixes[["lat", "lon"]] = fixes[["lat", "lon"]].mask(during(fixes, 150, 170)).ffill()
    assert errors(replayed(run).track, run).max() < 8


@seeds
@pytest.mark.parametrize(
    ("column", "change", "end"),
    [
        ("speed", lambda speed: 1.1 * speed, np.inf),
        ("speed", lambda speed: 1.5 * speed, 106),
        ("yaw_rate", lambda rate: rate + 0.02, np.inf),
        ("yaw_rate", lambda rate: rate + 5, 100.05),
    ],
    ids=["new tyres", "wheel spin", "bias step", "gyro spike"],
)
def test_a_disagreement_that_stays_is_blamed_on_dead_reckoning(seed, column, change, end):
    run = change_odometry(simulated(seed=seed), column, change, 100, end)
    track = replayed(run).track
    assert errors(track, run).max() < 22
    assert errors(track, run, start=220).max() < 10


def test_an_impossible_wheel_speed_is_left_out_with_a_warning():
    run = change_odometry(simulated(), "speed", lambda speed: 655.35, 100.3, 100.35)
    result = replayed(run)
    assert errors(result.track, run).max() < 8
    assert "jumps impossibly in 1 steps" in result.warnings[0]


@live_and_smooth
@pytest.mark.parametrize("stuck_at", [0.0, 4.0])
def test_a_stuck_encoder_gives_way_to_the_fixes(smooth, stuck_at):
    run = change_odometry(simulated(), "speed", lambda speed: stuck_at, 150)
    result = replayed(run, smooth=smooth)
    assert errors(result.track, run, start=30 if smooth else 195).max() < 15
    assert any("wheel speed contradicts the fixes" in line for line in result.warnings)


def test_an_encoder_that_recovers_is_used_again():
    run = change_odometry(simulated(duration=400), "speed", lambda speed: 0.0, 80, 180)
    track = replayed(run).track
    assert rms(errors(track, run, start=260)) < 2
    assert track.speed_scale[during(track, 260)].notna().all()


@pytest.mark.parametrize(
    ("column", "factor", "words"),
    [
        ("yaw_rate", -1, "wrong sign"),
        ("yaw_rate", 180 / np.pi, "degrees per second"),
        ("yaw_rate", -180 / np.pi, "degrees per second with the wrong sign"),
        ("speed", 3.6, "km/h"),
        ("speed", 2.23694, "mph"),
    ],
)
def test_a_wrong_unit_or_sign_is_named_and_corrected(column, factor, words):
    run = change_odometry(simulated(duration=400), column, lambda values: factor * values)
    result = replayed(run)
    assert any(words in line for line in result.warnings)
    assert rms(errors(result.track, run, start=280)) < 2.5
    assert rms(errors(replayed(run, smooth=True).track, run, start=0)) < 1.5


@pytest.mark.parametrize("method", METHODS)
@live_and_smooth
@pytest.mark.parametrize(
    "kept", [lambda t: t < 150, lambda t: t > 150, lambda t: t % 30 > 3], ids=["ends", "late", "holes"]
)
def test_every_method_falls_back_on_the_fixes_where_odometry_is_missing(method, smooth, kept):
    run = simulated()
    result = replayed(run, odometry=run.drive.odometry[kept(run.drive.odometry.time)], method=method, smooth=smooth)
    assert rms(errors(result.track, run)) < (6 if method in ("msod", "lss") else 3.6)
    assert "missing for" in result.warnings[0]


@seeds
def test_heading_holds_while_parked_with_a_biased_gyro(seed):
    changes = {"vehicle__stop_probability": 0.5, "vehicle__stop_time": 150, "odometry__yaw_rate_bias_deg": -1.3}
    run = simulated(seed=seed, duration=600, **changes)
    track = replayed(run).track
    assert (run.truth.speed == 0).mean() > 0.3
    assert heading_errors(track, run, start=200).max() < 10
    assert np.degrees(track.gyro_bias.iloc[-1]) == pytest.approx(-1.3, abs=0.05)


@seeds
def test_reversing_keeps_the_heading(seed):
    run = simulated(seed=seed, vehicle__stop_probability=1, vehicle__reverse_probability=1)
    track = replayed(run).track
    assert track.speed.min() < -1.5
    assert heading_errors(track, run).max() < 6


def test_a_drive_that_is_all_in_reverse():
    run = change_odometry(simulated(), "speed", lambda speed: -speed)
    assert heading_errors(replayed(run).track, run).min() > 175


def test_circles_and_turning_on_the_spot():
    time = np.arange(0, 200, 0.1)
    speed, rate = 5.0 * ((time < 100) | (time > 130)), np.where((time > 110) & (time < 120), -0.3, 0.2 * (time < 100))
    yaw = np.cumsum(rate) * 0.1
    path = np.cumsum(speed * np.exp(1j * (yaw - rate * 0.05))) * 0.1 + np.random.default_rng(0).normal(
        size=(2000, 2)
    ) @ [2, 2j]
    run = simulated()
    run.drive.fixes = pd.DataFrame({"time": time, "lat": 0.1 + path.imag / 110574, "lon": path.real / 111319})[::10]
    track = replayed(run, odometry=pd.DataFrame({"time": time, "speed": speed, "yaw_rate": rate})).track[30:]
    assert np.abs((track.heading - 90 + np.degrees(np.interp(track.time, time, yaw)) + 180) % 360 - 180).max() < 5


@pytest.mark.parametrize(("lat", "lon"), [(-0.008, 179.992), (89.99, 0), (-89.9, 120), (65, 20)])
def test_anywhere_on_earth(lat, lon):
    run = simulated(duration=600, start__lat=lat, start__lon=lon, start__heading_deg=20)
    assert rms(errors(replayed(run).track, run)) < 1.8


def test_a_long_haul_keeps_position_and_heading():
    changes = {"start__lat": 65, "start__heading_deg": 80, "vehicle__speed": 30, "vehicle__bend_probability": 0}
    run = simulated(duration=10_000, odometry__rate=2, odometry__yaw_rate_sigma_deg=0.1, **changes)
    track = replayed(run).track
    assert rms(errors(track, run, start=9000)) < 2
    assert heading_errors(track, run, start=9000).max() < 1
    ends = track.iloc[[0, -1]]
    assert np.hypot(ends.east, ends.north).iloc[1] == pytest.approx(
        distance(*ends[["lat", "lon"]].to_numpy().ravel())[0], abs=15
    )


def test_a_gap_of_days_and_a_thousand_kilometres():
    first, second = simulated(duration=100), simulated(duration=100, start__time=5e5, start__lat=49.0)
    second.drive.fixes = pd.concat([first.drive.fixes, second.drive.fixes])
    track = replayed(second, odometry=pd.concat([first.drive.odometry, second.drive.odometry])).track
    assert len(track) == len(second.drive.fixes)
    assert errors(track, second, start=5e5 + 40).max() < 8


@pytest.mark.parametrize("method", METHODS)
def test_a_given_delay_and_lever_arm_are_taken_out(method):
    run = simulated(gps__delay=0.4, gps__lever_arm=[4, 1], gps__sigma=1)
    assert rms(errors(replayed(run, method=method, gps_delay=0.4, lever_arm=(4, 1)).track, run)) < 1.2
    assert rms(errors(replayed(run, method=method, gps_delay=0).track, run, end=299)) > 2


@seeds
@pytest.mark.parametrize("delay", [0.0, 0.4, 1.0])
def test_smoothing_finds_the_delay(seed, delay):
    run = simulated(seed=seed, gps__delay=delay)
    track = replayed(run, smooth=True).track
    assert track.gps_delay.iloc[-1] == pytest.approx(delay, abs=0.12)
    assert rms(errors(track, run, end=299)) < 1.8


def test_shuffled_and_repeated_rows_change_nothing():
    run = simulated("urban")
    ordered = replayed(run).track
    for name in ("fixes", "odometry"):
        table = getattr(run.drive, name)
        setattr(run.drive, name, pd.concat([table, table[::7]]).sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(replayed(run).track, ordered, check_exact=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [1, 2, 3])
@live_and_smooth
def test_a_log_of_very_few_fixes(method, count, smooth):
    run = simulated(duration=10)
    run.drive.fixes = run.drive.fixes[:count]
    track = replayed(run, odometry=None, method=method, smooth=smooth, breakdown=True).track
    assert len(track) == count
    assert errors(track, run, start=0).max() < 15


@pytest.mark.parametrize(
    ("sensor", "column"), [("odometry", "speed"), ("odometry", "yaw_rate"), ("imu", "az"), ("pseudoranges", "sat_x")]
)
def test_impossible_samples_are_counted_and_left_out(sensor, column):
    run = simulated(duration=60, imu={"rate": 50}, satellites={})
    getattr(run.drive, sensor).loc[[400, 401], column] = [1e30, -1e300]
    result = replayed(run)
    assert "left out 2 samples with physically impossible values" in result.warnings[0]
    assert errors(result.track, run).max() < 5
