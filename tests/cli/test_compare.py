import json
import os
import re
import sys
from pathlib import Path

import pytest

from navfilter.core.config import METHODS


def test_each_track_is_that_of_replay(cli, inputs):
    summary = json.loads(cli("compare", *inputs, "--window=10", "--method=msod,ekf", "-o", "tracks", "--json").out)
    assert list(summary["methods"]) == ["msod", "ekf"]
    for method in summary["methods"]:
        cli("replay", *inputs, "--window=10", "--method", method, "-o", "alone.csv")
        assert Path("alone.csv").read_bytes() == Path(f"tracks/{method}.csv").read_bytes()


def test_a_scenarios_noise_reaches_the_ekfs_alone_and_smoothing_reaches_all(cli, inputs):
    Path("car.toml").write_text("ekf.speed_sigma = 0.5")
    common = ("compare", *inputs, "--no-breakdown")
    assert "not fitted to this drive: fixes 3 m or their scatter" in cli(*common, "-o", "plain").out
    told = cli(*common, "-o", "told", "--ekf-noise=paper", "--config=car.toml").out
    assert "scenario paper and car.toml: fixes 10 m, distance 0.5 m after a second, heading 0.158 deg" in told
    assert "Every track is smoothed" in cli(*common, "-o", "smoothed", "--smooth").out
    for method in METHODS:
        plain, told, smoothed = (Path(f"{run}/{method}.csv").read_bytes() for run in ("plain", "told", "smoothed"))
        assert (told != plain) == method.startswith("ekf") and smoothed != plain, method


def test_without_truth_nothing_is_ranked(cli, inputs):
    out = cli("compare", *inputs, "--method=msod", "--method=lss", "--plot=p.pdf").out
    assert "Without --truth" in out
    assert "RMSE" not in out
    assert Path("p.pdf").read_bytes().startswith(b"%PDF")


def test_the_table_fits_a_narrow_terminal(cli, drive, inputs, monkeypatch):
    monkeypatch.setitem(os.environ, "COLUMNS", "80")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    lines = cli("compare", *inputs, "--truth", drive / "truth.csv", "--method=msod,ekf").out.splitlines()[1:]
    assert max(map(len, lines)) <= 80
    headers = " ".join(line for line in lines if line.startswith("  method"))
    assert all(name in headers for name in ("mean", "RMSE", "p95", "max", "precision", "recall", "µs/fix"))


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--method=msod,", "method: must be one of"),
        ("-ofile", "is a file"),
        ("--ekf-noise=urbn", "did you mean urban?"),
    ],
)
def test_bad_flags(cli, inputs, flag, cause):
    Path("file").touch()
    run = cli("compare", *inputs, flag)
    assert run.code == 1
    assert cause in run.err


def test_demo_needs_no_files(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = cli("demo", "--tiles=http://localhost/{z}/{x}/{y}.png", "--tiles-credit=Our survey")
    rmse = {name: float(value) for name, value in re.findall(r"^  (\S+|raw fixes) +[\d.]+ +([\d.]+) ", run.out, re.M)}
    assert list(rmse) == ["raw fixes", *METHODS]
    assert rmse["adaptive"] < rmse["raw fixes"]
    assert Path("navfilter-demo/demo.png").read_bytes().startswith(b"\x89PNG")
    page = Path("navfilter-demo/report.html").read_text(encoding="utf-8")
    assert 'id="comparison"' in page and "http://localhost/{z}/{x}/{y}.png" in page and "Our survey" in page
    for text in (run.out, page):
        assert "Every track is live" in text and "told the noise of scenario urban: fixes 2.92 m" in text


def test_demo_leaves_a_real_drive_alone(cli, tmp_path):
    (tmp_path / "gps.csv").write_text("mine")
    assert cli("demo", "-o", tmp_path).code == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
