import shutil

import numpy as np
import pandas as pd
import pytest

import navfilter as nf
from navfilter.core.geodesy import distance, from_ecef
from navfilter.gnss.records import GPS, SIGNAL, pair_signals

STATION = np.array([151761.4343, -4881892.1045, 4088400.2762])  # of data/raw/base.obs


def position_flag(values):
    return "--base-position=" + ",".join(map(str, values))


@pytest.fixture
def replay(cli, sample, tmp_path):
    return lambda *flags: cli(
        "replay", sample.rover, "--nav", sample.nav, "--no-breakdown", "-o", tmp_path / "track.csv", *flags
    )


def test_the_track_moves_with_the_position_that_is_given(sample):
    geodetic = np.ravel(from_ecef(STATION[None]))
    stated, same, moved = (
        nf.replay(**sample.inputs, base_position=given, breakdown=False)
        for given in (None, geodetic, STATION + [40, 0, 0])
    )
    pd.testing.assert_frame_equal(stated.track, same.track, atol=1e-3)
    gaps = distance(stated.track.lat, stated.track.lon, moved.track.lat, moved.track.lon)
    assert np.median(gaps) == pytest.approx(40, abs=0.1)
    assert same.warnings == [] and len(moved.warnings) == 1 and "40 m from its stated position" in moved.warnings[0]


@pytest.mark.parametrize(
    ("position", "cause"),
    [
        ([1, 2], "write X,Y,Z"),
        ([1, 2, "nan"], "write X,Y,Z"),
        ([0, 0, 0], "not on the Earth's surface"),
        ([4e6, 4e6, 4e7], "not on the Earth's surface"),
        ([48.1, 11.5, 500], "from its stated position"),
    ],
)
def test_a_bad_position_gets_one_line(replay, sample, position, cause):
    run = replay("--base", sample.base, position_flag(position))
    assert run.code != 0 and cause in run.err and run.err.count("\n") == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("> 2024 06 01", "> 2024 06 02", "at another time"),
        ("APPROX POSITION XYZ", "COMMENT", "states no position"),
        ("C1C S1C L1C", "C5Q S5Q L5Q", "in common"),
    ],
)
def test_a_base_that_does_not_fit_gets_one_line(replay, sample, tmp_path, old, new, cause):
    (base := tmp_path / "base.obs").write_text(sample.base.read_text().replace(old, new))
    run = replay("--base", base, "--systems", "GE")
    assert run.code != 0 and cause in run.err and run.err.count("\n") == 1


def test_a_base_too_far_away_is_refused(simulated):
    with pytest.raises(nf.InputError, match="km from .*rover.obs, too far away"):
        nf.replay(**simulated(10, baseline=500_000).inputs)


def test_a_base_needs_raw_data_at_both_ends(cli, replay, sample, tmp_path):
    fixes = sample.rover.parents[1] / "urban" / "gps.csv"
    assert "needs the rover's raw GNSS" in cli("replay", fixes, "--base", sample.base, "-o", tmp_path / "track.csv").err
    assert "has no raw GNSS observations" in replay("--base", fixes.with_suffix(".nmea")).err
    assert "needs --base" in replay(position_flag(STATION)).err


def test_the_base_is_not_overwritten(replay, sample, tmp_path):
    base = shutil.copy(sample.base, tmp_path / "track.csv")
    assert replay("--base", base).code != 0 and base.read_bytes() == sample.base.read_bytes()


def test_batch_writes_what_replay_does_and_notices_another_position(cli, replay, sample, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for path in (sample.rover, sample.base, sample.nav):
        shutil.copy(path, folder)
    command = "batch", folder, "-o", tmp_path / "out", "--base", folder / "base.obs", "--no-breakdown", "--jobs", 1
    assert replay("--base", sample.base).code == 0 and "1 drive: 1 filtered" in cli(*command).out
    assert (tmp_path / "out" / "rover" / "track.csv").read_bytes() == (tmp_path / "track.csv").read_bytes()
    assert "1 up to date" in cli(*command).out and "1 filtered" in cli(*command, position_flag(STATION + 1)).out


def test_fixes_are_labelled_as_the_receivers_or_as_dead_reckoned(sample):
    urban = sample.rover.parents[1] / "urban"
    track = nf.replay(urban / "gps.csv", urban / "odometry.csv", breakdown=False).track
    assert (track.solution == np.where(track.fix == "used", "receiver", "dead-reckoned")).all()


def test_the_second_signal_is_one_that_the_other_end_has():
    signals = np.zeros(3, SIGNAL)
    signals["sat"], signals["band"], signals["code"] = 1, [1, 2, 5], 2e7
    assert pair_signals(signals)["band"].tolist() == [[1, 5]]
    assert pair_signals(signals, frozenset({(GPS, 2)}))["band"].tolist() == [[1, 2]]
