"""Monte Carlo checks of the default method and the baselines."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.drives import change_odometry, during, errors, move_fixes, replayed, rms, simulated

PAPER_EKF = {"method": "ekf", "gps_sigma": 10, "ekf": {"speed_sigma": 0.095, "yaw_rate_sigma_deg": 0.16}}


def smoothed_noise(rng, count, sigma, seconds):
    """Error as behind a receiver's own filter."""
    noise = rng.normal(size=(count + 200, 2)) @ [1, 1j]
    for lasting in (seconds, 3):
        noise = lfilter([1], [1, -np.exp(-1 / lasting)], noise)
    return noise[200:] * sigma * np.sqrt(2) / rms(abs(noise[200:]))


def test_on_the_papers_scenario_it_matches_an_ekf_that_is_told_the_outliers():
    ours, told, gated = [], [], []
    for seed in range(8):
        run = simulated("paper", seed, 600)
        ours.append(errors(replayed(run).track, run).mean())
        gated.append(errors(replayed(run, method="ekf-gated").track, run).mean())
        run.drive.fixes = run.drive.fixes[run.errors["gps"].outlier.to_numpy() == 0]
        told.append(errors(replayed(run, **PAPER_EKF).track, run).mean())
    assert np.mean(ours) < min(1.1 * np.mean(told), 4.2)
    assert np.mean(gated) < 4.5


@pytest.mark.parametrize("smooth", [False, True])
def test_radius95_holds_the_truth_95_percent_of_the_time(smooth):
    inside = []
    for seed in range(20):
        run = simulated("paper", seed, 600)
        track = replayed(run, smooth=smooth).track
        inside.append(errors(track, run, start=0) < track.radius95)
    assert 0.93 < np.mean(inside) < 0.98


def test_the_ekf_with_the_true_noise_is_consistent():
    inside = []
    for seed in range(8):
        run = simulated("paper", seed, gps__multipath__enter_probability=0)
        track = replayed(run, **PAPER_EKF).track
        inside.append(errors(track, run, start=0) < track.radius95)
    assert 0.92 < np.mean(inside) < 0.99


@pytest.mark.parametrize("method", ["adaptive", "ekf", "ekf-gated"])
def test_smoothing_beats_the_live_track_most_of_all_in_outages(method):
    run = simulated(gps__outages=[[100, 200]])
    live, smoothed = (replayed(run, method=method, smooth=smooth).track for smooth in (False, True))
    assert np.diff(live.time).max() == pytest.approx(1)
    assert (live.fix[during(live, 100, 200)] == "none").all()
    assert rms(errors(smoothed, run)) < 0.5 * rms(errors(live, run))


def test_it_learns_the_sensor_errors():
    run = simulated(duration=600, odometry__speed_scale=1.06, odometry__yaw_rate_bias_deg=0.3)
    last = replayed(run).track.iloc[-1]
    assert last.speed_scale == pytest.approx(1.06, abs=0.005)
    assert np.degrees(last.gyro_bias) == pytest.approx(0.3, abs=0.02)


def test_good_wheels_outvote_a_wandering_receiver():
    ratios = []
    for seed in range(6):
        run = simulated(seed=seed, duration=600, gps__sigma=0.05)
        move_fixes(run, smoothed_noise(np.random.default_rng(seed), 601, 8, 15))
        ratios.append(rms(errors(replayed(run).track, run)) / rms(errors(run.drive.fixes, run)))
    assert np.mean(ratios) < 0.85


def test_a_good_receiver_outvotes_slipping_wheels():
    ratios = []
    for seed in range(6):
        rng, run = np.random.default_rng(seed), simulated(seed=seed, duration=600, gps__sigma=0.05)
        move_fixes(run, smoothed_noise(rng, 601, 2.5, 200))
        slip = np.repeat(smoothed_noise(rng, 601, 0.15, 20).real, 10)[: len(run.drive.odometry)]
        change_odometry(run, "speed", lambda speed, slip=slip: speed * (1 + slip))
        ratios.append(rms(errors(replayed(run).track, run)) / rms(errors(run.drive.fixes, run)))
    assert np.mean(ratios) < 1.15


def test_fixes_alone_are_smoothed_and_their_spikes_rejected():
    run = simulated("paper", duration=600)
    track = replayed(run, odometry=None).track
    assert len(track) == len(run.drive.fixes)
    assert np.median(errors(track, run)) < 11
    assert (track.fix[errors(run.drive.fixes, run, start=0) > 150] == "outlier").mean() > 0.9


def test_the_receivers_velocity_helps():
    run = simulated(gps__sigma=10, gps__columns=["speed", "course"])
    helped = rms(errors(replayed(run, odometry=None).track, run))
    run.drive.fixes = run.drive.fixes[["time", "lat", "lon"]]
    assert helped < 0.7 * rms(errors(replayed(run, odometry=None).track, run))


@pytest.mark.parametrize("field", ["sigma", "hdop"])
def test_quality_fields_help(field):
    scores = []
    for seed in range(4):
        rng, run = np.random.default_rng(seed), simulated(seed=seed, gps__sigma=0.1)
        sigma = rng.choice([1.5, 8.0], len(run.drive.fixes))
        move_fixes(run, sigma * (rng.normal(size=(len(sigma), 2)) @ [1, 1j]))
        blind = rms(errors(replayed(run).track, run))
        run.drive.fixes[field] = sigma / 3
        scores.append(rms(errors(replayed(run).track, run)) / blind)
    assert np.mean(scores) < 0.9


@pytest.mark.parametrize("seed", [1065, 1260])
def test_the_gate_survives_a_first_estimate_of_the_noise_that_is_too_small(seed):
    run = simulated("paper", seed, duration=100)
    assert errors(replayed(run, method="ekf-gated").track, run).max() < 30
