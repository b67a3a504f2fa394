from itertools import combinations, product

import numpy as np
import pytest

import navfilter
from navfilter.core.config import Config
from navfilter.engine.replay import replay_drive
from navfilter.estimation.integrity.average_case import Multipath
from tests.drives import during, errors, offset_fixes, replayed, rms, simulated


def drive(seed=0, duration=60, systems=("G", "R", "E"), **changes):
    sky = {"systems": list(systems), "doppler": {}}
    return simulated(
        seed=seed, duration=duration, satellites=sky, satellites__multipath__enter_probability=0, **changes
    )


def names(ranges):
    return ranges.system.astype(str) + ranges.sat.astype(int).astype(str).str.zfill(2)


def spoilt(ranges, faults, start=0, rates=0.0):
    wrong = names(ranges).map(faults).fillna(0) * (ranges.time >= start)
    return ranges.assign(pseudorange=ranges.pseudorange + wrong, rate=ranges.rate + rates * wrong)


@pytest.mark.parametrize("seed", range(3))
def test_every_tolerated_set_of_a_small_sky_is_survived(seed):
    run = drive(seed, 4, ["G", "E"])
    ranges = run.drive.pseudoranges
    ranges = ranges[names(ranges).isin(names(ranges).unique()[:10])]
    tolerated = navfilter.replay(ranges).track.tolerated_satellites.min()
    assert tolerated >= 1
    for bad, signs in product(combinations(names(ranges).unique(), tolerated), product([-1, 1], repeat=tolerated)):
        track = navfilter.replay(spoilt(ranges, dict(zip(bad, 2e5 * np.array(signs), strict=True)))).track
        assert len(track) >= 4 and errors(track, run, 0).max() < 50


@pytest.mark.parametrize("method", ["adaptive", "msod", "lss"])
@pytest.mark.parametrize(
    ("seed", "smooth", "wheels", "start"),
    [(1, False, False, 0), (2, True, True, 0), (3, False, True, 9), (4, True, False, 9)],
)
def test_faults_a_thousand_times_larger_do_not_move_the_promised_rows(method, seed, smooth, wheels, start):
    run, random = drive(seed, 25), np.random.default_rng(seed)
    ranges, settings = run.drive.pseudoranges, {"odometry": run.drive.odometry if wheels else None, "smooth": smooth}
    count = navfilter.replay(ranges).track.tolerated_satellites.min()
    bad = random.choice(names(ranges).unique(), count, replace=False)
    sizes = random.choice([-1, 1], count) * random.uniform(5e3, 1e4, count)
    small, large = (
        navfilter.replay(
            spoilt(ranges, dict(zip(bad, factor * sizes, strict=True)), start, 1e-3), method=method, **settings
        ).track
        for factor in (1, 1000)
    )
    both = small.merge(large, on="time")
    both = both[(both.tolerated_satellites_x >= count) & (both.tolerated_satellites_y >= count)]
    assert count >= 2 and len(both) >= 20
    assert abs(both.lat_x - both.lat_y).max() < 1e-6 and abs(both.lon_x - both.lon_y).max() < 1e-6
    assert errors(large, run, 0).max() < 10


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("fault", [-100, -1000, -299_792])
def test_a_short_range_from_the_first_epoch_is_left_out_and_named(fault, smooth):
    run = drive()
    bad = names(run.drive.pseudoranges).iloc[0]
    result = navfilter.replay(spoilt(run.drive.pseudoranges, {bad: fault}), smooth=smooth)
    own = result.satellites[names(result.satellites) == bad]
    assert errors(result.track, run, 0).max() < 5
    assert own.rejected.all() and own.excess.median() == pytest.approx(fault, abs=10)
    assert [bad in line for line in result.warnings] == [True]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rate: -rate, "wrong sign"),
        (lambda rate: rate / -0.19, "other units"),
        (lambda rate: 0 * rate, "constant"),
        (lambda rate: rate.round(-6) + 300, "constant"),
    ],
)
def test_doppler_that_cannot_be_right_is_mended_or_left_out(change, words):
    run = drive()
    ranges = run.drive.pseudoranges
    result = navfilter.replay(ranges.assign(rate=change(ranges.rate)))
    assert rms(errors(result.track, run, 0)) < 3 and [words in line for line in result.warnings] == [True]


def test_doppler_that_freezes_is_left_out():
    run = drive()
    ranges = run.drive.pseudoranges
    result = navfilter.replay(ranges.assign(rate=ranges.groupby(["system", "sat"]).rate.transform("first")))
    assert rms(errors(result.track, run, 0)) < 3 and "constant" in result.warnings[0]


def test_a_filter_that_is_led_away_is_held_within_the_bound():
    run = offset_fixes(drive(gps__sigma=0.1), 5e4, 0)
    run.drive.pseudoranges = run.drive.pseudoranges[during(run.drive.pseudoranges, 20)]
    result = replayed(run, breakdown=True)
    promised = result.track[result.track.tolerated_satellites > 0]
    assert len(promised) >= 39 and errors(promised, run, 0).max() < 100


def test_the_track_does_not_depend_on_whether_t_star_is_asked_for():
    run = drive(systems=["G"], satellites__blockages=[[20, 30]])
    run.drive.pseudoranges = spoilt(run.drive.pseudoranges, {names(run.drive.pseudoranges).iloc[0]: -500})
    tracks = [replay_drive(run.drive, Config(breakdown=asked)).track for asked in (False, True)]
    assert tracks[0][["lat", "lon"]].equals(tracks[1][["lat", "lon"]])
    assert (tracks[1].tolerated_satellites[during(tracks[1], 21, 30)] == 0).all()
    assert (tracks[1].tolerated_satellites < tracks[1].satellite_breakdown.clip(lower=1)).all()


@pytest.mark.parametrize("method", ["adaptive", "msod", "lss"])
def test_a_row_that_tolerates_the_bad_fixes_of_its_window_is_near_the_truth(method):
    run = offset_fixes(offset_fixes(simulated(duration=100), 3e4, 0, 2), 3e4j, 50, 52)
    track = replayed(run, method=method, breakdown=True).track
    assert track.tolerated_fixes.max() >= 2 and errors(track[track.tolerated_fixes >= 2], run, 0).max() < 500


def test_rejecting_most_fixes_for_long_earns_a_warning_with_the_times():
    run = offset_fixes(simulated(duration=200), 300, 100, 140)
    (warning,) = replayed(run).warnings
    assert "rejects most of the fixes for 40 s between 100 and 139 s" in warning


def test_the_chance_of_more_bad_satellites_agrees_with_monte_carlo():
    random, bad = np.random.default_rng(0), np.zeros((12, 20_000, 9), bool)
    bad[0] = random.random(bad[0].shape) < 0.05 / 0.25
    for epoch in range(1, 12):
        bad[epoch] = random.random(bad[0].shape) < np.where(bad[epoch - 1], 0.8, 0.05)
    seen = [(bad.sum(axis=(0, 2)) > 12 * tolerated).mean() for tolerated in (1, 2, 3)]
    assert Multipath(0.05, 0.2).chance_of_more_satellites(12, [9] * 3, [1, 2, 3]) == pytest.approx(seen, abs=0.01)
