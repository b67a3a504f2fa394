from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import navfilter as nf
from sim.make_samples import make_samples, nmea_angle

SAMPLES = Path(__file__).parents[2] / "data" / "urban"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def everything(tmp_path):
    path = tmp_path / "everything.toml"
    path.write_text("duration = 10\nstart.time = 1.7e9\n[imu]\nrate = 400\n[satellites]\n")
    return path


def test_python_gets_the_tables_that_the_command_writes(cli, tmp_path, everything):
    run = cli("simulate", "--scenario", everything, "--seed", 5, "-o", tmp_path / "new" / "drive")
    assert (run.code, run.err) == (0, "") and "11 fixes" in run.out
    assert f"--ekf-noise={everything}" in run.out
    tables = nf.simulate(everything, seed=5)
    assert {f"{name}.csv" for name in tables} == contents(tmp_path / "new" / "drive").keys() and len(tables) == 6
    for name, table in tables.items():
        assert getattr(tables, name) is table
        written = pd.read_csv(tmp_path / "new" / "drive" / f"{name}.csv")
        assert list(written) == list(table)
        for column in table.select_dtypes("number"):
            tolerance = {"lat": 1e-8, "lon": 1e-8, "time": 1e-6, "yaw_rate": 1e-6, "gz": 1e-6}.get(column, 0.005)
            np.testing.assert_allclose(written[column], table[column], rtol=0, atol=tolerance, err_msg=column)


def test_a_second_run_leaves_nothing_of_the_first(cli, tmp_path, everything):
    cli("simulate", "--scenario", everything, "-o", tmp_path)
    run = cli("simulate", "-o", tmp_path)
    assert run.code == 0 and run.err.startswith("warning:") and "imu.csv" in run.err
    assert set(contents(tmp_path)) == {"everything.toml", "gps.csv", "odometry.csv", "truth.csv"}


@pytest.mark.parametrize("name", ["gps.csv", "imu.csv", "truth.csv"])
def test_a_recorded_drive_is_never_touched(cli, tmp_path, name):
    (tmp_path / name).write_bytes(b"time,lat,lon\n")
    run = cli("simulate", "-o", tmp_path)
    assert run.code == 1 and f"holds a {name} that no simulation wrote" in run.err
    assert contents(tmp_path) == {name: b"time,lat,lon\n"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('base = "urbn"', "base: 'urbn' is not a preset; did you mean urban?"),
        ("base = [1]", "base: [1] is not a preset"),
        ("duration = 1e12", "duration: must be from 1 to"),
        ("duration = 86400\n[imu]\nrate = 400", "duration: 86400 s at 400 Hz is over the limit"),
        ("gps.outages = [[200, 60]]", "gps.outages: [200, 60] must be [start, end]"),
        ("gps.outages = [[0, 601]]", "gps: no fix is left"),
        ("gps.multipath.min_error = 500", "gps.multipath.max_error: 400 is below min_error"),
        ('satellites.systems = ["G", "G"]', "satellites.systems: must name"),
        ("satellites.mask_deg = 89", "satellites: none is ever in view"),
    ],
)
def test_a_bad_scenario_gets_one_line_and_writes_nothing(cli, tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    run = cli("simulate", "--scenario", tmp_path / "bad.toml", "-o", tmp_path / "out")
    assert run.code == 1 and run.err.count("\n") == 1 and f"bad.toml: {message}" in run.err
    assert not (tmp_path / "out").exists()


def test_bad_arguments(cli, tmp_path, everything):
    assert "did you mean tunnel?" in cli("simulate", "--scenario", "Tunel", "-o", tmp_path).err
    assert "seed: must be" in cli("simulate", "--seed", -1, "-o", tmp_path).err
    assert "is a file; name a folder" in cli("simulate", "-o", everything).err


def test_the_committed_samples_are_current_and_agree_across_formats(tmp_path):
    make_samples(tmp_path)
    for name in ("gps.csv", "odometry.csv", "truth.csv"):
        np.testing.assert_allclose(pd.read_csv(tmp_path / name), pd.read_csv(SAMPLES / name), rtol=0, atol=1e-5)
    fixes = pd.read_csv(SAMPLES / "gps.csv")
    gpx = [
        (datetime.fromisoformat(point[0].text).timestamp(), float(point.get("lat")), float(point.get("lon")))
        for point in ElementTree.parse(SAMPLES / "gps.gpx").findall(".//{*}trkpt")
    ]
    np.testing.assert_allclose(gpx, fixes, rtol=0, atol=2e-8)
    north = pd.read_csv(SAMPLES / "gps.nmea", names=range(15))[::2][3].astype(float)
    np.testing.assert_allclose(north // 100 + north % 100 / 60, fixes.lat, rtol=0, atol=2e-8)
    assert nmea_angle(-7.9999999999, 3, "EW") == "00800.000000,W"
