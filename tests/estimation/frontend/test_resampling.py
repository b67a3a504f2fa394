import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from navfilter.core.geodesy import GRAVITY
from navfilter.estimation.frontend.imu import strapdown
from navfilter.estimation.frontend.resampling import Signal
from navfilter.estimation.models.tuning import default_tuning


def signal_of(time, value):
    signal = Signal(1, default_tuning())
    signal.extend(time, value[:, None])
    return signal


def test_integral_of_a_sine_at_uneven_samples():
    time = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.05, 1000))
    asked = np.array([1.0, 7.3, 20.0])
    integral = signal_of(time, np.sin(time)).at(asked).integral[:, 0]
    assert np.diff(integral) == pytest.approx(-np.diff(np.cos(asked)), abs=2e-3)


def test_samples_stamped_mid_interval_are_integrated_exactly():
    values = np.array([3.0, 5.0, 4.0, 9.0])
    integral = signal_of(np.arange(4) + 0.5, values).at(np.arange(1.0, 5.0)).integral[:, 0]
    assert np.diff(integral) == pytest.approx(values[1:])


def test_a_hole_separates_stretches():
    time = np.r_[np.arange(0, 10, 0.1), np.arange(15, 20, 0.1)]
    signal = signal_of(time, np.ones(len(time)))
    assert signal.at(np.array([-1, 5, 10.2, 12, 16, 30])).stretch.tolist() == [-1, 0, 0, -1, 1, -1]
    assert [signal.resumes(time) for time in (5, 12, 30)] == [5, 15, np.inf]


@given(st.lists(st.integers(0, 200), max_size=6))
def test_splitting_and_forgetting_change_no_reading(cuts):
    rng = np.random.default_rng(1)
    time, value = np.cumsum(rng.choice([0.1, 0.1, 0.1, 0.3, 2.0], 200)), rng.normal(size=200)
    whole, signal = signal_of(time, value), Signal(1, default_tuning())
    for rows in np.split(np.arange(200), sorted(cuts)):
        signal.extend(time[rows], value[rows, None])
        for got, wanted in zip(signal.at(time[rows] + 0.05), whole.at(time[rows] + 0.05), strict=True):
            assert np.array_equal(got, wanted)
        signal.forget(time[rows].max(initial=0))


@pytest.mark.parametrize("mounting", [(0, 0, 0), (180, 0, 40), (70, -20, 200), (0, 90, 0)])
def test_levelling_recovers_yaw_rate_and_force_at_any_mounting(mounting):
    time = np.arange(0, 12, 0.01)
    turning = np.clip(time - 2, 0, 1)
    force = np.column_stack([0 * time, 2 * turning, GRAVITY + 0 * time])
    rate = np.column_stack([0 * time, 0 * time, 0.2 * turning])
    to_sensor = Rotation.from_euler("xyz", mounting, degrees=True).inv()
    times, out, _ = strapdown.Strapdown(default_tuning()).level(
        np.column_stack([time, to_sensor.apply(force), to_sensor.apply(rate)])
    )
    sensed, levelling = (out[:, at] + 1j * out[:, at + 1] for at in (strapdown.FORCE, strapdown.LEVELLING))
    assert out[-1, strapdown.YAW_RATE] == pytest.approx(0.2, rel=0.01)
    assert abs(sensed[-1] - levelling.sum() * 0.01) == pytest.approx(2, rel=0.02)
    assert times[0] == pytest.approx(1.0, abs=0.02)


def test_a_tilt_in_the_first_second_leaves_the_levelling_true():
    time = np.arange(0, 3, 0.01)
    angle, rate = 0.4 * np.clip(time / 0.8, 0, 1), 0.5 * (time < 0.8)
    force = Rotation.from_rotvec(np.outer(angle, [0, 1, 0])).inv().apply([0, 0, GRAVITY])
    samples = np.column_stack([time, force, np.outer(rate, [0, 1, 0])])
    levelled = strapdown.Strapdown(default_tuning()).level(samples)
    assert abs(levelled.values[:, strapdown.FORCE : strapdown.FORCE + 2]).max() < 0.05
