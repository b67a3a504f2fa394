import numpy as np
import pytest

from navfilter.estimation.adaptive.hypothesis import Hypothesis
from tests.drives import during, errors, heading_errors, replayed, rms, simulated
from tests.imu_drives import TIME, ramp, town_drive

FORCE, RATE = ["ax", "ay", "az"], ["gx", "gy", "gz"]
HILLS = {"road__grade": 0.04, "road__bank_deg": 2, "gps__outages": [[200, 215]], "vehicle__parked_time": 10}
CITY = {"vehicle__speed": 11, "vehicle__stop_probability": 0.3, "vehicle__corner_probability": 0.6}


def with_imu(seed=1, **changes):
    return simulated(seed=seed, imu={"rate": 50}, **HILLS | CITY | changes)


def by_imu(run, **settings):
    return replayed(run, **{"odometry": None} | settings)


@pytest.mark.parametrize("mounting", [(0, 0, 0), (3, -7, 25), (180, 0, 90), (80, 20, -130), (0, -88, 10)])
@pytest.mark.parametrize("given", [False, True])
def test_any_mounting_on_hills_and_through_an_outage(mounting, given):
    run = with_imu(imu__mounting_deg=list(mounting))
    result = by_imu(run, imu_mounting=mounting if given else None)
    assert rms(errors(result.track, run, start=60)) < 4
    assert heading_errors(result.track, run, start=60).quantile(0.95) < 4
    assert (result.track.fix == "none").sum() == 15
    assert result.warnings == []


@pytest.mark.parametrize("method", ["adaptive", "ekf", "ekf-gated"])
def test_smoothing_and_the_baselines(method):
    run = with_imu()
    assert rms(errors(by_imu(run, method=method).track, run, start=60)) < 5
    assert rms(errors(by_imu(run, method=method, smooth=True).track, run)) < 1.8


@pytest.mark.parametrize("method", ["adaptive", "ekf", "msod"])
def test_wheel_speed_with_the_imu_as_its_gyro(method):
    run = with_imu(imu__mounting_deg=[170, 30, 60])
    result = replayed(run, odometry=run.drive.odometry[["time", "speed"]], method=method)
    assert rms(errors(result.track, run, start=60)) < (4 if method == "msod" else 2.2)


def test_the_imu_carries_on_where_the_wheels_stop():
    run = with_imu()
    track = replayed(run, odometry=run.drive.odometry[run.drive.odometry.time < 198]).track
    assert errors(track, run, 198, 216).max() < 20


def test_speed_is_zero_at_a_stop_in_an_outage():
    run = with_imu(vehicle__stop_probability=1, vehicle__stop_time=40)
    stopped = run.truth.time[(run.truth.speed == 0) & (run.truth.speed.shift() > 0) & (run.truth.time > 60)].iloc[0] + 6
    run.drive.fixes = run.drive.fixes[~during(run.drive.fixes, stopped, stopped + 12)]
    track = by_imu(run).track
    assert track.speed[during(track, stopped, stopped + 12)].abs().max() < 0.1


def test_a_drive_that_begins_by_backing_out_ends_up_facing_forward():
    run = with_imu(vehicle__stop_probability=1, vehicle__reverse_probability=1, gps__sigma=0.2)
    start = run.truth.time[run.truth.speed < 0].iloc[0] - 4
    run.drive.fixes = run.drive.fixes[during(run.drive.fixes, start)]
    assert heading_errors(by_imu(run).track, run, start + 70).max() < 10
    assert heading_errors(by_imu(run, smooth=True).track, run, start + 8).max() < 10


@pytest.mark.parametrize(
    ("columns", "factor", "words"), [(FORCE, 1 / 9.80665, "like g"), (RATE, 180 / np.pi, "degrees")]
)
def test_other_units_are_named_and_converted(columns, factor, words):
    run = with_imu()
    run.drive.imu[columns] *= factor
    result = by_imu(run)
    assert words in result.warnings[0]
    assert rms(errors(result.track, run, start=150)) < 5
    assert rms(errors(by_imu(run, smooth=True).track, run)) < 1.8


def test_an_accelerometer_without_gravity_is_named_and_left_out():
    run = with_imu()
    run.drive.imu["az"] -= 9.80665
    result = by_imu(run)
    assert "does not show gravity" in result.warnings[0]
    assert rms(errors(result.track, run)) < 4


def test_covariance_is_consistent_over_seeds():
    inside = []
    for seed in range(12):
        run = with_imu(seed, imu__mounting_deg=[5, -10, 30 * seed])
        track = by_imu(run).track
        inside.append(errors(track, run, start=0) < track.radius95)
    assert 0.92 < np.mean(inside) < 0.99


def test_a_receiver_that_rounds_a_bend_late_is_not_believed_in_full():
    run, smoothed = (town_drive(speed=14 + 0 * TIME, yaw=0.5 * ramp(start, 6)) for start in (15, 16))
    run.drive.fixes, run.drive.imu = smoothed.truth[:40], run.drive.imu[:1950]
    assert errors(by_imu(run, smooth=True).track, run, 0, 14).max() < 10  # the whole second would be 14 m


def test_the_covariance_stays_symmetric_through_a_long_drive(monkeypatch):
    """An asymmetry grows until the filter diverges, hours later."""
    release, asymmetries = Hypothesis.release, []

    def watched(hypothesis):
        P = hypothesis.beliefs[0, :-1]
        asymmetries.append(abs(P - P.T).max())
        return release(hypothesis)

    monkeypatch.setattr(Hypothesis, "release", watched)
    replayed(simulated(duration=1500, imu={"rate": 50}), odometry=None)
    assert asymmetries[-1] < 1e-9
