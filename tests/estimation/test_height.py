import numpy as np
import pytest

from navfilter.core.tables import Quality
from navfilter.estimation.height import HeightFilter
from navfilter.estimation.models.steps import ESTIMATE, STEP
from navfilter.estimation.models.tuning import default_tuning
from navfilter.gnss.single_point import solve_epochs
from tests.drives import replayed, simulated

TIME = np.arange(900.0)
MOUNTAIN = 500 + 60 * np.sin(15 * TIME / 500)  # at 15 m/s, with grades of 12%


def records(heights, speed=15.0, **fix):
    steps, estimates = np.zeros(len(TIME), STEP), np.zeros(len(TIME), ESTIMATE)
    steps["time"], steps["has_fix"], estimates["point"] = TIME, True, speed * TIME
    for name, values in (fix | {"height": heights}).items():
        steps["fix"][name] = values
    return steps, estimates


def live_and_smoothed(steps, estimates):
    live = HeightFilter(default_tuning()).advance(steps, estimates)
    return np.array([live, HeightFilter(default_tuning()).smooth([steps[:100], steps[100:]], estimates)])


def noise(sigma):
    return np.random.default_rng(0).normal(0, sigma, len(TIME))


@pytest.mark.parametrize("claim", [{"quality": Quality.RTK_FIXED}, {"sigma": 0.02}])
def test_rtk_heights_are_followed_over_a_mountain(claim):
    assert abs(live_and_smoothed(*records(MOUNTAIN + noise(0.02), **claim)) - MOUNTAIN).max() < 0.1


def test_noise_and_spikes_are_smoothed_away():
    errors = live_and_smoothed(*records(MOUNTAIN + noise(4) + 200 * (TIME % 30 == 29))) - MOUNTAIN
    assert (np.sqrt(np.mean(errors**2, axis=1)) < [3, 2]).all() and abs(errors).max() < 12


def test_a_drift_that_no_road_could_make_is_not_followed():
    drift = np.where((TIME > 300) & (TIME < 360), -7 * (TIME - 300), 0)
    assert abs(live_and_smoothed(*records(drift + noise(0.3), speed=3.0))).max() < 10


@pytest.mark.parametrize("speed", [0.0, 15.0])
@pytest.mark.parametrize(("wrong_until", "right_from"), [(1, 4), (400, 462)])
def test_it_never_locks_out(speed, wrong_until, right_from):
    live, smoothed = live_and_smoothed(*records(noise(1) + 3000 * (wrong_until > TIME), speed))
    assert abs(live[right_from:]).max() < 3
    assert abs(smoothed[0 if wrong_until == 1 else wrong_until :]).max() < 3


def test_heights_from_masts_do_not_pull():
    mast = (TIME > 300) & (TIME < 320)
    assert abs(live_and_smoothed(*records(80.0 * mast, sigma=np.where(mast, 1200, 3)))).max() < 1


@pytest.mark.parametrize("size", [1, 7])
def test_the_fixes_datum_takes_over_from_the_ranges_however_the_steps_are_split(size):
    steps, estimates = records(np.where(TIME < 52, np.nan, MOUNTAIN + noise(1)))
    steps["range_count"], estimates["height"] = 8, MOUNTAIN + 47
    live, smoothed = live_and_smoothed(steps, estimates)
    assert abs(live - MOUNTAIN - 47 * (TIME < 52)).max() < 4 and abs(smoothed - MOUNTAIN)[52:].max() < 4
    split = HeightFilter(default_tuning())
    parts = [split.advance(steps[k : k + size], estimates[k : k + size]) for k in range(0, len(TIME), size)]
    np.testing.assert_array_equal(np.concatenate(parts), live)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("method", ["adaptive", "ekf", "msod"])
def test_the_track_has_a_height_only_where_the_log_has_one(method, smooth):
    run = simulated(duration=30)
    run.drive.fixes = run.drive.fixes.drop(columns="height", errors="ignore")
    assert "height" not in replayed(run, method=method, smooth=smooth).track
    run.drive.fixes = run.drive.fixes.assign(height=np.where(run.drive.fixes.index == 20, 900, 120))
    np.testing.assert_allclose(replayed(run, method=method, smooth=smooth).track["height"], 120)


@pytest.mark.parametrize("method", ["adaptive", "msod"])
def test_ranges_give_a_height(method):
    run = simulated(duration=30, satellites={})
    run.drive.fixes = run.drive.fixes.drop(columns="height", errors="ignore")
    solved = solve_epochs(run.drive.pseudoranges)["height"].median()
    assert abs(replayed(run, method=method).track["height"][10:] - solved).max(skipna=False) < 8
