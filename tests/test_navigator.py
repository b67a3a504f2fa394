import pickle
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from navfilter import InputError, Navigator
from navfilter.core.config import METHODS
from navfilter.engine import replay as replaying
from tests.drives import offset_fixes, replayed, simulated

CASES = {
    "odometry": {},
    "imu": {"imu": {"rate": 50}},
    "pseudoranges": {"satellites": {}},
    "velocity": {"gps__columns": ["sigma", "speed", "course"], "gps__rate": 2},
}


def troubled(duration=100, **changes):
    """An outage, and first fixes that force a restart."""
    return offset_fixes(simulated("urban", 2, duration, gps__outages=[[50, 60]], **changes), 200, 0, 6)


def samples(drive, jitter=0.0):
    """(time, method name, arguments), in order of arrival."""
    found = [(row["time"], "add_odometry", row) for row in drive.odometry.to_dict("records")]
    if drive.imu is not None:
        found += [(row["time"], "add_imu", row) for row in drive.imu.to_dict("records")]
    if drive.pseudoranges is not None:
        found += [(time, "add_pseudoranges", {"epoch": epoch}) for time, epoch in drive.pseudoranges.groupby("time")]
    found += [(row["time"], "add_fix", row) for row in drive.fixes.to_dict("records")]
    arrival = np.array([time for time, *_ in found]) + np.random.default_rng(0).uniform(0, jitter, len(found))
    return [found[index] for index in np.argsort(arrival, kind="stable")]


def assert_same(estimate, track):
    row = track.iloc[abs(track.time - estimate.time).argmin()]
    for name, value in asdict(estimate).items():
        if name in row:
            assert pd.isna(row[name]) if value is None else value == pytest.approx(row[name], abs=1e-7), name


@pytest.mark.parametrize(
    ("method", "case"), [*((m, "odometry") for m in METHODS), *(("adaptive", c) for c in list(CASES)[1:])]
)
def test_it_gives_replays_numbers_at_every_fix(method, case):
    run = troubled(**CASES[case])
    track, navigator = replayed(run, method=method, breakdown=True).track, Navigator(method)
    for _, name, arguments in samples(run.drive):
        getattr(navigator, name)(**arguments)
        if name == "add_fix":
            assert_same(navigator.estimate(), track)


def test_late_and_repeated_samples_take_their_place():
    run = troubled(gps__delay=0.4)
    track, navigator, checked = replayed(run, gps_delay=0.4).track, Navigator(gps_delay=0.4, breakdown=False), 0
    due, newest = list(track.time[:-3]), 0.0
    for time, name, arguments in samples(run.drive, jitter=0.8):
        for _ in range(2):
            getattr(navigator, name)(**arguments)
        newest = max(newest, time)
        if due and newest > due[0] + 1.5:
            assert_same(navigator.estimate(due.pop(0)), track)
            checked += 1
    assert checked > 90
    assert navigator.warnings == []


def test_between_fixes_it_moves_with_the_odometry():
    run, navigator = simulated(duration=60), Navigator()
    assert navigator.estimate() is None
    for time, name, arguments in samples(run.drive):
        if time < 50.75:
            getattr(navigator, name)(**arguments)
    now, at_fix = navigator.estimate(), navigator.estimate(50.0)
    assert (now.time, now.fix, at_fix.fix) == (pytest.approx(50.7), "none", "used")
    assert np.hypot(now.east - at_fix.east, now.north - at_fix.north) == pytest.approx(0.7 * now.speed, rel=0.05)


@pytest.mark.parametrize("with_fixes", [True, False])
def test_its_state_does_not_grow(with_fixes):
    navigator, sizes = Navigator(breakdown=False), {}
    for time, name, arguments in samples(simulated(duration=1200, odometry__rate=2).drive):
        if with_fixes or name != "add_fix":
            getattr(navigator, name)(**arguments)
        if time in (200, 1200):
            sizes[time] = len(pickle.dumps(navigator))
    assert sizes[1200] < 1.2 * sizes[200]


def test_a_sample_that_is_too_late_is_counted():
    navigator = Navigator()
    for time in (0, 1, 2, 10, 3):
        navigator.add_fix(time, 48, 11)
    assert navigator.warnings == ["fixes: left out 1 samples that came over 2 s late"]
    with pytest.raises(InputError, match="more than 2 s before"):
        navigator.estimate(3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Navigator().add_fix(0, float("nan"), 11), "lat must be finite"),
        (lambda: Navigator().add_fix(0, 91, 11), "not a position"),
        (lambda: Navigator().add_fix(0, 0, 0), "not a position"),
        (lambda: Navigator().add_odometry(0, "fast", 0), "speed must be a number"),
        (lambda: Navigator().add_odometry(0, 1e300, 0), "speed must be finite"),
        (lambda: Navigator().add_pseudoranges(pd.DataFrame({"time": [0]})), "no column system"),
        (lambda: Navigator(smooth=True), "needs the whole log"),
        (lambda: Navigator("kalman"), "method: must be one of"),
        (lambda: Navigator(windw=5), "did you mean window"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(InputError, match=words):
        call()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", ["adaptive", "ekf-gated"])
def test_replay_is_causal_and_blind_to_its_own_chunks(method, case, monkeypatch):
    run = troubled(300, **CASES[case])
    whole = replayed(run, method=method).track
    monkeypatch.setattr(replaying, "CHUNK_FIXES", 7)
    for name in ("fixes", "odometry", "imu", "pseudoranges"):
        if (table := getattr(run.drive, name)) is not None:
            setattr(run.drive, name, table[table.time <= 270])
    cut = replayed(run, method=method).track
    pd.testing.assert_frame_equal(cut, whole[: len(cut)], rtol=0, atol=1e-7)


def test_the_first_fix_after_a_pause_counts_at_once():
    navigator = Navigator()
    for time in range(5):
        navigator.add_fix(time, 48, 11)
    navigator.add_fix(600, 48.01, 11)
    assert (navigator.estimate().time, navigator.estimate(600).fix) == (600, "used")


def test_asking_for_any_time_changes_no_later_estimate():
    run, random = troubled(), np.random.default_rng(0)
    track, navigator = replayed(run).track, Navigator(breakdown=False)
    for time, name, arguments in samples(run.drive):
        getattr(navigator, name)(**arguments)
        if name == "add_fix":
            navigator.estimate(time + random.choice([-1.5, 0.3, 500]))
            assert_same(navigator.estimate(), track)


@pytest.mark.parametrize("method", ["adaptive", "ekf"])
def test_a_known_heading_steers_dead_reckoning_before_any_fix_can(method):
    navigator = Navigator(method)
    navigator.add_heading(0, 30, sigma=1)
    navigator.add_fix(0, 48.1, 11.6)
    for tenth in range(101):
        navigator.add_odometry(tenth / 10, 10.0, 0.0)
    end = navigator.estimate()
    assert (end.east, end.north, end.heading) == pytest.approx((50, 86.6, 30), abs=1)
    with pytest.raises(InputError, match="sigma must be above 0"):
        navigator.add_heading(11, 30, sigma=0)
