import math
import pickle

import numpy as np
import pandas as pd
import pytest

from navfilter.core.config import Config
from navfilter.core.geodesy import distance
from navfilter.engine.pipeline import Pipeline
from navfilter.engine.stream.feed import Feed
from navfilter.engine.stream.synchronisation import Clocks
from navfilter.estimation.frontend.timeline import FIX_FIELDS
from navfilter.estimation.interface import Divergence
from tests.drives import replayed, simulated

YEARS = 1.9e8


def samples(drive):
    """(time, sensor, sample) in order, with the fix last among those of one time."""
    found = [(row[0], "odometry", row) for row in drive.odometry.to_numpy().tolist()]
    if drive.imu is not None:
        found += [(row[0], "imu", row) for row in drive.imu.to_numpy().tolist()]
    if drive.pseudoranges is not None:
        found += [(time, "pseudoranges", epoch) for time, epoch in drive.pseudoranges.groupby("time")]
    found += [(row[0], "fix", row) for row in drive.fixes.reindex(columns=FIX_FIELDS).to_numpy(float).tolist()]
    return sorted(found, key=lambda sample: sample[0])


def fed(given, restamp=lambda time, sensor: 0.0, timed=False):
    """The feed and its track, when a sample of true time t is stamped t + restamp(t, sensor)."""
    feed, rows = Feed(Config(breakdown=False)), []
    for time, sensor, sample in given:
        getattr(feed, "add_" + sensor)([time + restamp(time, sensor), *sample[1:]], time + 500 if timed else None)
        rows += feed.rows()
    return feed, pd.DataFrame(rows + feed.rows(math.inf))


def apart(track, other):
    return distance(track.lat, track.lon, other.lat, other.lon).max()


@pytest.fixture(scope="module")
def drive():
    given = samples(simulated(duration=80).drive)
    return given, fed(given)[1]


@pytest.mark.parametrize("changes", [{}, {"imu": {"rate": 50}}, {"satellites": {}}], ids=str)
def test_its_rows_are_replays(changes):
    run = simulated("urban", 2, 45, gps__outages=[[20, 30], [40, 50]], **changes)
    feed, rows = Feed(Config()), []
    for time, sensor, sample in samples(run.drive):
        getattr(feed, "add_" + sensor)(sample)
        if sensor != "pseudoranges":
            rows += feed.rows()
        if time == 26:
            assert rows[-1]["time"] >= 25
    track = replayed(run, breakdown=True).track
    live = pd.DataFrame(rows + feed.rows(math.inf)).astype(track.dtypes)
    pd.testing.assert_frame_equal(live, track, rtol=0, atol=1e-6)


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("step", [60, -60, YEARS, -YEARS])
@pytest.mark.parametrize("sensors", [("fix", "odometry"), ("fix",), ("odometry",)], ids="+".join)
def test_a_clock_that_is_set_is_followed(drive, sensors, step, timed):
    given, steady = drive
    feed, track = fed(given, lambda time, sensor: step * (time >= 50 and sensor in sensors), timed)
    assert list(track.time[-25:]) == pytest.approx(list(steady.time[-25:] + step * ("fix" in sensors)), abs=1e-3)
    assert apart(track[-25:], steady[-25:]) < 0.1
    assert len(feed.warnings) == len(sensors)
    assert all(f"set {'forward' if step > 0 else 'back'} by {abs(step):,.1f} s" in warning for warning in feed.warnings)


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("error", [86400, -86400, 30])
@pytest.mark.parametrize("stray", ["fix", "odometry"])
def test_a_lone_stamp_is_dropped(drive, stray, error, timed):
    given, _ = drive
    feed, track = fed(given, lambda time, sensor: error * (time == 50 and sensor == stray), timed)
    pd.testing.assert_frame_equal(track, fed([one for one in given if one[:2] != (50, stray)])[1], atol=1e-6)
    assert [warning.split(": ")[1] for warning in feed.warnings] == [
        "left out 1 samples stamped far from those around them"
    ]


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("lead", [-1.7e9, 1.7e9, 18, -18, 6, -6])
def test_a_sensor_on_its_own_clock_is_tied_to_the_fixes(drive, lead, timed):
    given, steady = drive
    feed, track = fed(given, lambda time, sensor: lead * (sensor == "odometry"), timed)
    assert list(track.time[-25:]) == pytest.approx(list(steady.time[-25:]), abs=1e-3)
    assert apart(track[-25:], steady[-25:]) < 3
    assert any("tied to them" in warning for warning in feed.warnings)


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("sensors", [("fix", "odometry"), ("fix",)], ids="+".join)
def test_a_pause_is_no_change_of_clock(sensors, timed):
    run = simulated(duration=100)
    for name in ("fixes", "odometry"):
        setattr(run.drive, name, getattr(run.drive, name).query("time < 30 or time >= 90"))
    given = [sample for sample in samples(run.drive) if sample[1] in sensors]
    run.drive.odometry = run.drive.odometry if "odometry" in sensors else None
    (feed, track), expected = fed(given, timed=timed), replayed(run)
    assert list(track.time) == list(expected.track.time)
    assert apart(track, expected.track) < 1e-6
    assert len(feed.warnings) == len(expected.warnings)


def test_a_backlog_is_no_change_of_clock(drive):
    given = sorted(drive[0], key=lambda one: 55 if one[1] == "odometry" and 30 < one[0] < 55 else one[0])
    assert not any("clock" in warning for warning in fed(given)[0].warnings)


def test_it_starts_again_after_a_divergence(drive, monkeypatch):
    advance = Pipeline.advance

    def failing(self, until, closing=False):
        if self.timeline.last_time < 30 <= until:
            raise Divergence(30.0)
        return advance(self, until, closing)

    monkeypatch.setattr(Pipeline, "advance", failing)
    feed, track = fed(drive[0])
    assert len(track) == len(drive[1]) - 1
    assert math.dist(*(one.iloc[-1][["east", "north"]] for one in (track, drive[1]))) < 10
    assert "started again" in feed.warnings[0]


def test_each_kind_of_warning_is_new_once(drive):
    feed, told = Feed(Config(breakdown=False)), []
    for time, sensor, sample in drive[0]:
        getattr(feed, "add_" + sensor)([time + 1e5 * (time in (20, 40) and sensor == "fix"), *sample[1:]])
        told += feed.new_warnings()
    assert told == ["fixes: left out 1 samples stamped far from those around them"]


def test_a_stored_feed_goes_on(drive):
    given, steady = drive
    feed = Feed(Config(breakdown=False))
    for time, sensor, sample in given:
        getattr(feed, "add_" + sensor)(sample)
        if (time, sensor) == (40, "fix"):
            feed = pickle.loads(pickle.dumps(feed))
    assert apart(pd.DataFrame(feed.rows(math.inf)), steady) < 1e-6


def test_a_log_sent_faster_than_real_time_keeps_its_gaps(drive):
    feed = Feed(Config(breakdown=False))
    for time, sensor, sample in drive[0]:
        if sensor == "fix" and not 20 < time < 60:
            feed.add_fix(sample, time / 1000)
    assert feed.warnings == []


def test_a_clock_of_its_own_is_kept_from_drifting():
    offsets = {}
    clocks = Clocks(0.0, lambda sensor, offset, _: offsets.update({sensor: offset}), lambda *_: False)
    for time in np.arange(0, 6000, 0.5).tolist():
        clocks.add("odometry", time * 1.0002, None, time)
        if time % 1 == 0:
            clocks.add("fixes", time + 1.7e9, None, time)
    assert time * 1.0002 + offsets["odometry"] == pytest.approx(time + 1.7e9 + offsets["fixes"], abs=0.05, rel=0)


def test_samples_without_numbers_are_counted():
    feed = Feed(Config(breakdown=False))
    for row in ([math.nan, 48, 11], [0, math.nan, 11], [1, 48, 11]):
        feed.add_fix(row)
    assert [row["time"] for row in feed.rows()] == [1]
    assert len(feed.warnings) == 2


def test_a_sensor_that_stays_just_too_late_is_tied(drive):
    feed, track = fed(drive[0], lambda time, sensor: 2.5 * (sensor == "odometry"))
    assert (track.fix[-40:] != "none").all()
    assert any("tied to them" in warning for warning in feed.warnings)
