"""The bank against the optimal filter, and its smoother against the truth."""

from itertools import accumulate

import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import KalmanFilter

import navfilter
from navfilter.core.geodesy import LocalFrame
from navfilter.core.numerics.records import boxed
from navfilter.estimation.imm.bank import BANK, SAMPLE
from navfilter.estimation.imm.track import SECTIONS, run
from navfilter.estimation.models.tuning import default_tuning
from tests.drives import errors, offset_fixes, replayed, rms, simulated

TUNING, HOME = default_tuning(), LocalFrame(48.0, 11.0)


@pytest.mark.parametrize(("noise", "acceleration"), [(0.4, 0.5), (3.0, 0.5), (3.0, 2.0)])
def test_it_nearly_matches_a_kalman_filter_that_is_told_the_noise(noise, acceleration):
    """On a drive from that filter's own model, so that no filter can do better on average."""
    rng, count = np.random.default_rng(0), 1500
    F, Q = np.array([[1.0, 1], [0, 1]]), acceleration**2 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    pushes = rng.multivariate_normal([0, 0], Q, (count, 2)).transpose(0, 2, 1) @ [1, 1j]
    truth = np.array(list(accumulate(pushes, lambda state, push: F @ state + push)))[:, 0]
    samples = np.zeros(count, SAMPLE)
    samples["time"], samples["point"] = np.arange(count), truth + noise * rng.normal(size=(count, 2)) @ [1, 1j]
    best = 0j
    for axis in (1, 1j):
        kalman = KalmanFilter(2, 1)
        kalman.F, kalman.Q, kalman.H, kalman.R, kalman.P = F, Q, np.eye(1, 2), np.eye(1) * noise**2, 1e4 * np.eye(2)
        best = best + axis * kalman.batch_filter((samples["point"] / axis).real)[0][:, 0, 0]
    found = run(np.zeros(1, BANK), boxed(TUNING.record(*SECTIONS)), samples)["filtered"]
    ratio = rms(abs(found["point"] - truth)[200:]) / rms(abs(best - truth)[200:])
    assert 0.99 < ratio < 1.12


@pytest.mark.parametrize("sigma", [0.02, 0.5, 3, 15])
def test_any_size_of_noise_is_reduced_and_more_so_when_smoothing(sigma):
    drive = simulated(gps__sigma=sigma, gps__rate=5, duration=120)
    live, smoothed = (rms(errors(replayed(drive, odometry=None, smooth=s).track, drive)) for s in (False, True))
    assert smoothed < 0.8 * live < 0.8 * rms(errors(drive.drive.fixes, drive))


def test_fixes_that_stay_far_off_cannot_lock_it_out():
    drive = offset_fixes(simulated(), 5e4, 0, 100)
    assert errors(replayed(drive, odometry=None).track, drive, start=115).max() < 12


def parked(interval, far):
    """An hour of fixes with 4 m of noise, of which some give a Wi-Fi position."""
    time = np.arange(0, 3600, interval)
    points = np.random.default_rng(0).normal(0, 4, (len(time), 2)) @ [1, 1j] + (300 + 150j) * np.isin(time, far)
    lat, lon, _ = HOME.to_globe(points)
    return pd.DataFrame({"time": time, "lat": lat, "lon": lon})


def test_smoothing_ignores_the_wifi_positions_of_a_parked_phone_with_sparse_fixes():
    result = navfilter.replay(parked(15, [600, 1500, 1515, 2400, 2415, 2430, 2460]), smooth=True, breakdown=False)
    assert abs(HOME.to_plane(result.track.lat.to_numpy(), result.track.lon.to_numpy())).max() < 30
    assert "does without them" in result.warnings[0]


def test_the_radius_recovers_once_the_fixes_have_jumped_back():
    track = navfilter.replay(parked(1, range(600, 615)), breakdown=False).track
    assert track.radius95[630:700].max() < 20 < 200 < track.radius95[601:615].min()
