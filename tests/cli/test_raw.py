import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import navfilter as nf
from navfilter.core.config import Config
from navfilter.core.geodesy import distance, from_ecef
from navfilter.engine.loading import drive
from navfilter.engine.loading.drive import read_drive
from navfilter.fleet.discovery import find_drives
from navfilter.fleet.drive_task import DriveTask
from navfilter.io import ReadOptions
from tests.gnss import sky

TIMES = np.arange(600.0, 612.0)
LAT, LON, _ = from_ecef(np.array([sky.antenna(seconds) for seconds in TIMES]))
BROADCAST = sky.navigation()
OBSERVED, _ = sky.observe(BROADCAST, TIMES)
OBSERVED["code"][1::40] = np.nan
FIXES = pd.DataFrame({"time": TIMES + sky.TOE + sky.UNIX, "lat": LAT, "lon": LON})


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rover.obs").write_text(sky.observation_file(OBSERVED))
    Path("brdc.nav").write_text(sky.navigation_file(BROADCAST.kepler))
    Path("later.nav").write_text(sky.navigation_file(BROADCAST.kepler, days_later=3))
    FIXES.to_csv("gps.csv", index=False)


def test_observations_alone_give_a_track_and_verdicts(cli):
    run = cli(
        "replay", "rover.obs", "--nav", "later.nav", "--nav", "brdc.nav", "-o", "track.csv", "--satellites", "s.csv"
    )
    assert run.code == 0 and run.err.count("without an ephemeris") == 1 and "Galileo" in run.err
    track = pd.read_csv("track.csv")
    assert distance(track["lat"], track["lon"], LAT, LON).max() < 1
    signals = pd.read_csv("s.csv")
    assert set(signals["system"][signals["reason"] != "no ephemeris"]) == {"G"}
    assert nf.replay("rover.obs", nav="brdc.nav").track["lat"].to_numpy() == pytest.approx(track["lat"], abs=1e-8)


def test_converted_ranges_read_back_as_a_log(cli):
    assert "corrected pseudoranges" in cli("convert", "rover.obs", "--nav", "brdc.nav", "-o", "ranges.csv").out
    direct, stored = read_drive("rover.obs", nav=["brdc.nav"]), read_drive("ranges.csv")
    assert stored.fixes_from_ranges and not stored.warnings and stored.pseudoranges["pseudorange"].isna().any()
    numbers = direct.pseudoranges.drop(columns="system").astype(float)
    pd.testing.assert_frame_equal(stored.pseudoranges[list(numbers)], numbers, rtol=0, atol=1e-3)
    assert distance(stored.fixes["lat"], stored.fixes["lon"], LAT, LON).max() < 0.1

    assert "12 single-point fixes" in cli("convert", "rover.obs", "--nav", "brdc.nav", "-o", "fixes.gpx").out
    assert read_drive("fixes.gpx").fixes["lon"].to_numpy() == pytest.approx(LON, abs=1e-6)


def test_a_refinement_is_added_to_its_range():
    ranges = read_drive("rover.obs", nav="brdc.nav").pseudoranges
    error = np.where(ranges["sat"] % 2, 20.0, 0.0)
    ranges.assign(pseudorange=ranges["pseudorange"] + error, refinement=-error).to_csv("ranges.csv", index=False)
    assert nf.replay("ranges.csv", breakdown=False).satellites["excess"].abs().max() < 1


def test_rates_need_the_satellites_velocities():
    ranges = read_drive("rover.obs", nav="brdc.nav").pseudoranges.drop(columns="sat_vy")
    read = read_drive(ranges)
    assert "rate" not in read.pseudoranges and read.pseudoranges["pseudorange"].notna().all()
    assert "for want of sat_vy" in read.warnings[0]


@pytest.mark.parametrize(("gnss", "has_ranges"), [("auto", True), ("fixes", False), ("raw", True)])
def test_gnss_chooses_among_the_inputs(gnss, has_ranges):
    read = read_drive("gps.csv", pseudoranges="rover.obs", nav="brdc.nav", gnss=gnss)
    assert (read.pseudoranges is not None) == has_ranges
    assert read.fixes_from_ranges == ("sigma" in read.fixes) == (gnss == "raw")


@pytest.mark.parametrize(("nav", "note"), [(None, "needs --nav"), ("later.nav", "2021-05-20")])
def test_a_log_with_fixes_does_without_ephemerides(nav, note, monkeypatch):
    def with_observations(given, role, *arguments, read_log=drive.read_log):
        log = read_log(given, role, *arguments)
        log.observations += [OBSERVED] * (role == "gps")
        return log

    monkeypatch.setattr(drive, "read_log", with_observations)
    read = read_drive("gps.csv", nav=nav)
    assert read.pseudoranges is None and len(read.fixes) == len(TIMES)
    assert len(read.warnings) == 1 and note in read.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "phrases"),
    [
        ("rover.obs", ["rover.obs", "2021-05-17", "--nav"]),
        ("gps.csv --pseudoranges rover.obs", ["rover.obs", "2021-05-17", "--nav"]),
        ("rover.obs --nav later.nav", ["2021-05-17", "later.nav", "2021-05-20", "--nav"]),
        ("rover.obs --nav absent.nav", ["absent.nav: no such file"]),
        ("rover.obs --nav .", ["is a folder", "--nav"]),
        ("rover.obs --nav gps.csv", ["gps.csv", "navigation file"]),
        ("rover.obs --nav brdc.nav --gnss fixes", ["rover.obs", "--gnss fixes"]),
        ("gps.csv --gnss raw", ["gps.csv", "--gnss raw"]),
        ("gps.csv --gnss both", ["auto, fixes or raw"]),
    ],
)
def test_bad_input_gets_one_line(cli, arguments, phrases):
    run = cli("replay", *arguments.split(), "-o", "track.csv")
    assert run.code == 1 and run.err.count("\n") == 1 and all(phrase in run.err for phrase in phrases)


@pytest.mark.parametrize("command", ["replay", "convert", "breakdown"])
def test_a_navigation_file_is_not_overwritten(cli, command):
    Path("brdc.nav").rename("brdc.csv")
    assert "would be overwritten" in cli(command, "rover.obs", "--nav", "brdc.csv", "-o", "brdc.csv").err


def test_batch_finds_navigation_files_and_redoes_a_drive_when_they_change(cli):
    Path("fleet/a").mkdir(parents=True)
    Path("fleet/a/rover.21o.gz").write_bytes(gzip.compress(Path("rover.obs").read_bytes()))
    Path("fleet/a/brdc.21n.gz").write_bytes(gzip.compress(Path("brdc.nav").read_bytes()))
    Path("rover.obs").rename("fleet/lone.obs")
    command = ["batch", "fleet", "-o", "out", "--jobs", "1"]
    run = cli(*command)
    assert "1 filtered, 0 up to date, 1 failed" in run.out and "passed over" not in run.err
    assert "1 up to date" in cli(*command).out
    Path("later.nav").rename("fleet/a/later.nav")
    assert "1 filtered, 0 up to date" in cli(*command).out
    assert "2 filtered" in cli(*command, "--nav", "brdc.nav").out
    assert Path("out/lone/track.csv").read_bytes() == Path("out/a/rover/track.csv").read_bytes()
    assert "absent.nav: no such file" in cli(*command, "--nav", "absent.nav").err


def test_a_given_navigation_file_travels_with_its_drive(tmp_path):
    Path("fleet").mkdir()
    Path("rover.obs").rename("fleet/rover.obs")
    (found,), _ = find_drives(tmp_path / "fleet", tmp_path / "out", ReadOptions())
    task = DriveTask(tmp_path / "fleet", found, 0, Config(), ReadOptions(), (tmp_path / "brdc.nav",))
    local, sent = task(), pickle.dumps(task.portable())
    Path("brdc.nav").unlink()
    assert pickle.loads(sent)().track == local.track
