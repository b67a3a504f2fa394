"""Smooth GNSS errors look like good fixes. Only their disagreement with the odometry can raise their variance."""

import numpy as np
import pytest

from tests.drives import during, errors, replayed, rms, simulated


@pytest.fixture(scope="module")
def drives():
    runs = [simulated("smoothing", seed, duration=600) for seed in range(6)]
    return [(run, replayed(run).track) for run in runs]


def test_the_track_does_not_follow_the_correlated_error(drives):
    raw = np.concatenate([errors(run.drive.fixes, run) for run, _ in drives])
    filtered = np.concatenate([errors(track, run) for run, track in drives])
    assert rms(filtered) < 0.75 * rms(raw)


def test_the_radius_allows_for_the_correlated_error(drives):
    inside = np.concatenate([errors(track, run) <= track.radius95[during(track, 30)] for run, track in drives])
    assert np.mean(inside) > 0.85
