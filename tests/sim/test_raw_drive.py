import json
import shutil
import subprocess
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from navfilter.core.geodesy import distance
from navfilter.simulation import load_scenario, with_setting
from sim.raw.carrier import Carrier
from sim.raw.drive import SCENARIO, write_raw_drive

SAMPLE = Path(__file__).parents[2] / "data" / "raw"
FLAWLESS = {"zenith_sigma": 0, "multipath": {"enter_probability": 0}, "doppler": {"zenith_sigma": 0}}
SATURDAY_NIGHT = 1717286400 - 600  # the drive crosses into a new week and onto new ephemerides


@pytest.fixture(scope="module")
def flawless(tmp_path_factory):
    scenario = with_setting(load_scenario(SCENARIO), "satellites", FLAWLESS)
    scenario = with_setting(with_setting(scenario, "gps.rate", 0.02), "start.time", SATURDAY_NIGHT)
    write_raw_drive(folder := tmp_path_factory.mktemp("raw"), duration=3000, scenario=scenario)
    return folder


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="needs RTKLIB's rnx2rtkp")
@pytest.mark.parametrize("system", [1, 4, 8, 32], ids=["GPS", "GLONASS", "Galileo", "BeiDou"])
def test_rtklib_finds_the_true_path_and_speed_with_each_constellation(flawless, system, tmp_path):
    options = {"pos1-navsys": system, "pos1-elmask": 10, "pos1-ionoopt": "brdc", "pos1-tropopt": "saas"}
    options |= {"pos1-posmode": "single", "out-timesys": "utc", "out-timeform": "hms", "out-outvel": "on"}
    (tmp_path / "conf").write_text("".join(f"{key}={value}\n" for key, value in options.items()))
    command = ["rnx2rtkp", "-k", tmp_path / "conf", flawless / "rover.obs", flawless / "brdc.nav"]
    text = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
    rows, truth = pd.read_csv(StringIO(text), sep=r"\s+", comment="%", header=None), pd.read_csv(flawless / "truth.csv")
    times = (pd.to_datetime(rows[0] + " " + rows[1]) - pd.Timestamp(0)).dt.total_seconds()
    lat, lon, speed = (np.interp(times, truth.time, truth[name]) for name in ("lat", "lon", "speed"))
    assert len(rows) == 61
    assert distance(rows[2], rows[3], lat, lon).max() < 0.3  # RTKLIB maps the troposphere more crudely
    assert np.hypot(rows[15], rows[16]).to_numpy() == pytest.approx(speed, abs=0.02)


def test_the_sample_replays_to_a_track_better_than_its_single_point_fixes(cli, tmp_path):
    inputs = SAMPLE / "rover.obs", "--nav", SAMPLE / "brdc.nav", "--truth", SAMPLE / "truth.csv"
    run = cli("replay", *inputs, "-o", tmp_path / "track.csv", "--report", tmp_path / "report.html", "--json")
    summary = json.loads(run.out)
    method = summary["methods"]["adaptive"]
    assert (run.code, summary["warnings"], summary["fixes"], summary["fixes_from_ranges"]) == (0, [], 151, True)
    assert method["score"]["rmse"] < min(2, summary["raw_score"]["rmse"] / 2)
    assert method["satellites"]["rejected"] / method["satellites"]["ranges"] == pytest.approx(0.2, abs=0.07)
    assert "single-point fixes" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_sample_is_what_its_script_writes(tmp_path):
    write_raw_drive(tmp_path, carrier=Carrier())
    for name in ("rover.obs", "base.obs", "brdc.nav"):
        written, shipped = ((folder / name).read_text().splitlines() for folder in (tmp_path, SAMPLE))
        assert len(written) == len(shipped)
        assert np.mean(np.array(written) == shipped) > 0.95  # a last digit may round otherwise on another processor
