"""The diagnosis of the odometry, on drives whose faults are known. Most tests need the front end alone."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid

import navfilter
from navfilter.core.config import Config
from navfilter.core.geodesy import LocalFrame
from navfilter.core.tables import ODOMETRY_COLUMNS, Quality
from navfilter.estimation.frontend.odometry.check import OdometryCheck
from navfilter.estimation.frontend.quality.stated import FixQuality
from navfilter.estimation.frontend.timeline import FIX_FIELDS, Timeline
from navfilter.estimation.imm.track import GnssOnly
from navfilter.estimation.models.tuning import default_tuning
from tests.drives import during, offset_fixes, rms, simulated

seeds = pytest.mark.parametrize("seed", range(3))
FRAME = LocalFrame(48.0, 11.0)
TIME = np.arange(3600) / 10


class Trip(NamedTuple):
    fixes: pd.DataFrame
    odometry: pd.DataFrame
    path: np.ndarray


def profile(period, *corners):
    """Straight lines through (time, value) corners, repeated."""
    return np.interp(TIME % period, *zip(*corners, strict=True))


def trip(seed, speed, yaw_rate, noise=2.0):
    rng = np.random.default_rng(seed)
    yaw = rng.uniform(0, 6) + cumulative_trapezoid(yaw_rate, TIME, initial=0)
    path = cumulative_trapezoid(speed * np.exp(1j * yaw), TIME, initial=0)
    lat, lon, _ = FRAME.to_globe(path[::10] + rng.normal(0, noise, (len(TIME) // 10, 2)) @ [1, 1j])
    odometry = {
        "time": TIME,
        "speed": speed * rng.normal(1.01, 0.005, len(TIME)),
        "yaw_rate": yaw_rate + rng.normal(0.0005, 0.003, len(TIME)),
    }
    return Trip(pd.DataFrame({"time": TIME[::10], "lat": lat, "lon": lon}), pd.DataFrame(odometry), path)


def town(seed, pace=1.0, noise=2.0):
    """A corner every 43 s, two to the left and one to the right."""
    speed = profile(43, (0, 5), (8, 13), (28, 13), (35, 5), (43, 5))
    yaw_rate = profile(43, (36, 0), (39, 0.5), (42, 0)) * np.where(TIME // 43 % 3 == 2, -1, 1)
    return trip(seed, pace * speed, yaw_rate * (pace > 0), noise)


def mower(seed):
    """Lanes at walking pace, and turns on the spot."""
    speed = profile(36, (0, 0), (1, 1.1), (27, 1.1), (28, 0))
    return trip(seed, speed, profile(36, (29, 0), (32, 0.85), (35, 0)) * (-1) ** (TIME // 36), noise=0.5)


def deliveries(seed):
    """Backs up for 25 m in every 90 s."""
    speed = profile(90, (0, 0), (8, 10), (52, 10), (60, 0), (65, 0), (67, -2.5), (75, -2.5), (77, 0))
    return trip(seed, speed, 0.006 * speed * np.sin(TIME / 11))


def standing(start, end):
    return np.interp(TIME, [start - 5, start, end, end + 5], [1, 0, 0, 1])


def steps_of(drive):
    timeline = Timeline(Config(), default_tuning())
    timeline.add_fixes(drive.fixes.reindex(columns=FIX_FIELDS).to_numpy(float))
    timeline.add_odometry(drive.odometry.reindex(columns=ODOMETRY_COLUMNS).to_numpy(float))
    steps = timeline.take(drive.fixes.time.iloc[-1])[0]
    fix, known = steps["fix"], steps["has_fix"]
    fix["point"][known] = LocalFrame(fix["lat"][0], fix["lon"][0]).to_plane(fix["lat"][known], fix["lon"][known])
    fix["velocity"] = np.nan
    FixQuality(default_tuning()).rate(steps)
    GnssOnly(default_tuning()).follow(steps)
    return steps


def checked(drive):
    """The check, and the steps as corrected live and with hindsight."""
    live = steps_of(drive)
    hindsight, check = live.copy(), OdometryCheck(default_tuning())
    check.correct(live)
    OdometryCheck(default_tuning(), check).correct(hindsight)
    return check, live, hindsight


def faults(check):
    found = {
        "speed factor": check.speed.factor != 1,
        "turn factor": check.turn.factor != 1,
        "wheels": check.speed.failures,
        "gyro": check.turn.failures,
        "clock": any(check.offsets),
        "sign": check.reversals,
    }
    return [name for name, present in found.items() if present]


def between(steps, start, end=np.inf):
    return steps["motion"][(steps["time"] > start) & (steps["time"] < end)]


def replayed(drive, **settings):
    """The warnings, and the track's errors in metres at the whole seconds after 150."""
    result = navfilter.replay(drive.fixes, odometry=drive.odometry, breakdown=False, **settings)
    track = result.track[during(result.track, 150, 350)]
    truth = np.interp(track.time, TIME, drive.path)
    return result.warnings, abs(FRAME.to_plane(track.lat.to_numpy(), track.lon.to_numpy()) - truth)


@seeds
@pytest.mark.parametrize("make", [town, mower, deliveries])
@pytest.mark.parametrize("bias", [0.0, 0.02])
def test_sound_odometry_is_left_exactly_as_it_is(seed, make, bias):
    drive = make(seed)
    drive.odometry["yaw_rate"] += bias
    check, live, _ = checked(drive)
    assert faults(check) == []
    assert (live["motion"] == live["measured_motion"]).all()
    assert not live["reset"][1:].any()


@seeds
@pytest.mark.parametrize("preset", ["paper", "smoothing", "tunnel", "urban"])
def test_bad_fixes_raise_no_verdict(seed, preset):
    assert faults(checked(simulated(preset, seed).drive)[0]) == []


@seeds
def test_fixes_that_jump_or_drift_raise_no_verdict(seed):
    run = offset_fixes(offset_fixes(simulated(seed=seed), 80, 60, 72), 5e4j, 120, 250)
    run.drive.fixes["lat"] += 1e-4 * np.sin(run.drive.fixes.time / 3) * during(run.drive.fixes, 120, 250)
    assert faults(checked(run.drive)[0]) == []


@pytest.mark.parametrize(("column", "value"), [("quality", float(Quality.DEAD_RECKONED)), ("sigma", 1200.0)])
def test_fixes_that_the_receiver_disowns_are_no_evidence(column, value):
    drive, crawl = town(0), town(0, pace=np.where(TIME < 150, 1, 0.1))
    drive = drive._replace(fixes=crawl.fixes)
    assert faults(checked(drive)[0]) == ["wheels"]
    drive.fixes.loc[during(drive.fixes, 150), column] = value
    assert faults(checked(drive)[0]) == []


@seeds
@pytest.mark.parametrize("make", [town, mower])
@pytest.mark.parametrize("scale", [0.5, 1.6, 2.5])
def test_skid_steering_is_measured_and_corrected(seed, make, scale):
    drive = make(seed)
    drive.odometry["yaw_rate"] *= scale
    check, live, hindsight = checked(drive)
    assert faults(check) == ["turn factor"]
    assert check.turn.factor * scale == pytest.approx(1, abs=0.04)
    assert check.turn.corrected_at < 190
    assert live["reset"][live["time"] == check.turn.corrected_at].all()
    assert hindsight["motion"]["turn"] == pytest.approx(hindsight["measured_motion"]["turn"] * check.turn.factor)


def test_degrees_are_noticed_though_the_fixes_show_no_turn_clearly():
    drive = town(0, noise=25.0)
    drive.odometry["yaw_rate"] *= 180 / np.pi
    assert checked(drive)[0].turn.factor == pytest.approx(np.pi / 180)


@seeds
def test_a_speed_without_a_sign_gets_it(seed):
    drive = deliveries(seed)
    signed = steps_of(drive)["measured_motion"]["distance"]
    drive.odometry["speed"] = drive.odometry.speed.abs()
    check, live, hindsight = checked(drive)
    assert faults(check) == ["sign"]
    assert hindsight["motion"]["distance"] == pytest.approx(signed)
    wrong = live["motion"]["has_wheel"] & (live["motion"]["distance"] * signed < -0.1)
    assert not wrong[live["time"] > 76].any()
    assert live["motion"]["has_wheel"][abs(signed) > 0].mean() > 0.8


@seeds
def test_forward_is_the_way_that_the_vehicle_mostly_goes(seed):
    drive = trip(seed, np.interp(TIME, [5, 7, 25, 27, 30, 38], [0, -2.5, -2.5, 0, 0, 10]), 0.03 * np.sin(TIME / 9))
    signed = steps_of(drive)["measured_motion"]["distance"]
    drive.odometry["speed"] = drive.odometry.speed.abs()
    _, live, hindsight = checked(drive)
    assert hindsight["motion"]["distance"] == pytest.approx(signed)
    assert (between(live, 70)["speed"] > 0).all()


def test_a_gyro_glitch_at_a_standstill_does_not_put_the_drive_in_reverse():
    drive = town(0, pace=np.interp(TIME, [95, 100, 110, 130], [1, 0, 0, 1]))
    drive.odometry.loc[1050, "yaw_rate"] += 10 * np.pi
    check, live, _ = checked(drive)
    assert check.reversals == []
    assert (between(live, 150)["speed"] > 0).all()


@seeds
@pytest.mark.parametrize("offset", [-29.0, -4.2, -1.6, 1.6, 3.1, 12.0, 29.0])
def test_a_clock_offset_is_measured_and_blamed_on_no_sensor(seed, offset):
    drive = town(seed)
    drive.odometry["time"] += offset
    check, live, _ = checked(drive)
    assert faults(check) == ["clock"]
    assert check.offsets == pytest.approx((offset, 0), abs=0.25)
    assert not between(live, 250)["has_wheel"].any()


@seeds
@pytest.mark.parametrize("offset", [-5.0, 0.0, 2.5])
def test_a_clock_offset_shows_on_an_open_road(seed, offset):
    drive = trip(seed, 13 + 3 * np.sin(TIME / 15), 0.05 * np.sin(TIME / 21))
    drive.odometry["time"] += offset
    check = checked(drive)[0]
    assert faults(check) == ["clock"] * bool(offset)
    assert check.offsets.odometry == pytest.approx(offset, abs=0.4)


def spinning(seed):
    drive = town(seed, pace=standing(180, 212))
    drive.odometry.loc[during(drive.odometry, 182, 210), "speed"] = np.linspace(5, 6, 280)
    return drive


def ferry(seed):
    drive = town(seed)
    drive.odometry.loc[during(drive.odometry, 182, 260), "speed"] = 0.0
    return drive


def creeping(seed):
    drive = town(seed, pace=np.maximum(standing(182, 240), 0.03), noise=0.02)
    drive.fixes["sigma"] = 0.02
    drive.odometry.loc[drive.odometry.speed < 0.5, "speed"] = 0.0
    return drive


@seeds
@pytest.mark.parametrize(("make", "end"), [(spinning, 210), (ferry, 260), (creeping, 240)])
def test_wheels_that_mislead_are_blamed_alone(seed, make, end):
    check, live, hindsight = checked(make(seed))
    assert faults(check) == ["wheels"]
    assert not between(hindsight, 182, end)["has_wheel"].any()
    assert between(hindsight, 0, 155)["has_wheel"].all()
    assert between(live, end + 35)["has_wheel"].all()
    assert live["motion"]["has_turn"][1:].all()


@seeds
def test_wheels_that_are_always_far_out_are_not_used(seed):
    drive = town(seed)
    drive.odometry["speed"] *= 9.5
    check, _, hindsight = checked(drive)
    assert faults(check) == ["wheels"]
    assert not between(hindsight, 30)["has_wheel"].any()


@seeds
@pytest.mark.parametrize("noise", [0.0, 0.003])
def test_a_dead_gyro_is_blamed_alone(seed, noise):
    drive = town(seed)
    dead = during(drive.odometry, 100)
    drive.odometry.loc[dead, "yaw_rate"] = np.random.default_rng(seed).normal(0, noise, dead.sum())
    check, _, hindsight = checked(drive)
    assert faults(check) == ["gyro"]
    assert not between(hindsight, 215)["has_turn"].any()


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda odometry: odometry, []),
        (lambda odometry: odometry.assign(speed=3.6 * odometry.speed), ["speed factor"]),
        (lambda odometry: odometry.assign(speed=odometry.speed * (TIME < 200)), ["wheels"]),
        (lambda odometry: odometry.assign(time=odometry.time + 5), ["clock"]),
    ],
)
def test_the_speed_is_checked_without_a_gyro(change, fault):
    drive = town(0)
    steps, check = steps_of(drive._replace(odometry=change(drive.odometry))), OdometryCheck(default_tuning())
    steps["measured_motion"]["has_turn"], steps["measured_motion"]["turn"] = False, 0.0
    check.correct(steps)
    assert faults(check) == fault


@pytest.mark.parametrize("sigmas", [1, 7])
def test_the_split_between_calls_makes_no_difference(sigmas):
    drive = deliveries(0)
    drive.odometry["speed"] = 3.6 * drive.odometry.speed.abs() * ~during(drive.odometry, 200, 240)
    whole, live, _ = checked(drive)
    steps, check = steps_of(drive), OdometryCheck(default_tuning())
    for first in range(0, len(steps), sigmas):
        check.correct(steps[first : first + sigmas])
    assert faults(check) == ["speed factor", "wheels", "sign"]
    assert (check.speed, check.reversals) == (whole.speed, whole.reversals)
    assert all((steps[name] == live[name]).all() for name in ("motion", "still", "reset"))


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(
    ("make", "change", "words", "limit"),
    [
        (mower, lambda odometry: {"yaw_rate": 1.6 * odometry.yaw_rate}, "yaw rate reads 1.[56]. times", 0.7),
        (deliveries, lambda odometry: {"speed": odometry.speed.abs()}, "wheel speed has no sign", 2.5),
        (spinning, lambda odometry: {}, "wheel speed contradicts", np.inf),
        (town, lambda odometry: {"time": odometry.time + 3.1}, r"clock is 3\.. s ahead.*--gps-delay -3\..", 3.0),
    ],
    ids=["skid", "unsigned", "spin", "clock"],
)
def test_the_track_recovers_and_one_warning_names_the_cause(smooth, make, change, words, limit):
    drive = make(0)
    warnings, errors = replayed(drive._replace(odometry=drive.odometry.assign(**change(drive.odometry))), smooth=smooth)
    assert len(warnings) == 1
    assert re.search(words, warnings[0])
    assert rms(errors) < (min(limit, 1.5) if smooth else limit)


def test_the_advised_delay_removes_a_clock_offset():
    drive = town(1)
    drive.odometry["time"] -= 8
    advice = re.search(r"behind.*--gps-delay (\S+)", replayed(drive, gps_delay=2.0)[0][0])
    assert float(advice[1]) == pytest.approx(8, abs=0.25)
    assert replayed(drive, gps_delay=float(advice[1]))[0] == []
