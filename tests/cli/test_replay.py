import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import navfilter as nf


def summary_of(run):
    assert run.code == 0, run.err
    return json.loads(run.out)


def test_json_agrees_with_the_files(cli, drive, inputs):
    summary = summary_of(
        cli("replay", *inputs, "--truth", drive / "truth.csv", "--method=msod", "-o", "t.csv", "--json")
    )
    track, run = pd.read_csv("t.csv"), summary["methods"]["msod"]
    both = track.merge(pd.read_csv(drive / "truth.csv"), on="time")
    errors = Geod(ellps="WGS84").inv(both.lon_x, both.lat_x, both.lon_y, both.lat_y)[2]
    assert run["rows"] == len(track) == len(both)
    assert run["score"]["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))), abs=1e-3)
    assert run["score"]["recall"] == pytest.approx((both.fix[both.outlier == 1] == "outlier").mean())
    assert run["fixes_used"] + run["fixes_flagged"] == summary["fixes"] == len(pd.read_csv(drive / "gps.csv"))
    assert run["length"] == pytest.approx(np.trapezoid(both.speed_y, both.time), rel=0.1)
    assert summary["outages"] == {"count": 1, "total": 11, "longest": 11}
    windows = track[track.fix != "none"]
    past = (windows.flagged_fixes > 0) & (2 * windows.flagged_fixes >= windows.breakdown)
    assert (run["breakdown"]["windows_past"], run["breakdown"]["max"]) == (past.sum(), windows.breakdown.max())


def test_truth_changes_no_row(cli, drive, inputs):
    cli("replay", *inputs, "-o", "blind.csv")
    cli("replay", *inputs, "-o", "scored.csv", "--truth", drive / "truth.csv")
    assert Path("blind.csv").read_bytes() == Path("scored.csv").read_bytes()


@pytest.mark.parametrize(("method", "label"), [("msod", "guarantee"), ("lss", "geometry"), ("adaptive", "geometry")])
def test_only_msod_is_called_a_guarantee(cli, inputs, method, label):
    run = cli("replay", *inputs, "--method", method, "-o", "t.csv")
    assert f"T* ({label})" in run.out
    assert "from 2024-06-01 12:00:00 UTC" in run.out


def test_flags_beat_the_config_file(cli, inputs):
    Path("c.toml").write_text("method = 'ekf'\nwindow = 8\nsmooth = true\ngps_delay = 0.1")
    flags = "--config=c.toml", "--window=12", "--no-smooth", "--no-breakdown", "--lever-arm=1,-2"
    summary = summary_of(cli("replay", *inputs, *flags, "-o", "t.csv", "--json"))
    assert summary["settings"].items() >= {"window": 12, "smooth": False, "lever_arm": [1, -2]}.items()
    assert (summary["methods"]["ekf"]["breakdown"], summary["methods"]["ekf"]["gps_delay"]) == (None, 0.1)


def test_read_flags_apply_and_warnings_are_single_lines(cli, drive, inputs):
    header, *rows = (drive / "gps.csv").read_text().splitlines()
    Path("odd.csv").write_text("\n".join(["time,p,q", *rows[:9], "1717243208.5,oops,1", *rows[9:]]))
    run = cli("replay", "odd.csv", "--columns=lat=p,lon=q", "--origin=40.1,-88.23", "-o", "t.csv")
    assert [line.split(": ")[:2] for line in run.err.splitlines() if "Compiling" not in line] == [
        ["warning", "odd.csv"]
    ]
    assert pd.read_csv("t.csv").north[0] == pytest.approx(1110, abs=400)


def test_satellites(cli, drive, inputs):
    flags = "--pseudoranges", drive / "pseudoranges.csv", "--satellites", "s.csv", "-o", "t.csv"
    counts = summary_of(cli("replay", *inputs, *flags, "--json"))["methods"]["adaptive"]["satellites"]
    ranges = pd.read_csv("s.csv")
    assert list(ranges)[:7] == ["time", "system", "sat", "excess", "rejected", "azimuth", "elevation"]
    assert list(ranges)[7:] == ["cn0", "sigma", "weight", "bias", "reason"]
    assert (counts["ranges"], counts["rejected"]) == (len(ranges), ranges.rejected.sum())
    assert counts["by_satellite"][0]["rejected"] == ranges.groupby(["system", "sat"]).rejected.sum().max() > 0
    assert "T* (satellites)" in cli("replay", *inputs, *flags).out


def test_protection_comes_with_its_assumptions(cli, inputs):
    run = cli("replay", *inputs, "--protected-fixes=3", "-o", "t.csv")
    assert "at most 3 bad fixes a window" in run.out
    assert pd.read_csv("t.csv").protection.notna().any()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--truth later.csv", "later.csv: its times (2024-06-02T12:00:00Z"),
        ("--truth sparse.csv", "sparse.csv: covers none of the drive"),
        ("--truth missing.csv", "missing.csv"),
        ("--truth later.csv --satellites later.csv --pseudoranges x", "later.csv: is an input"),
        ("--satellites t.csv --pseudoranges x", "t.csv: is named for two outputs"),
        ("--satellites s.csv", "needs --pseudoranges"),
        ("--plot p.bmp", "p.bmp: the extension must be one of .png, .svg, .pdf"),
        ("--report .", ".: is a folder"),
        ("--tiles osm", "--tiles: needs --report"),
        ("--report r.html --tiles https://tiles.example/{z}/{x}.png", "--tiles: the URL lacks {y}"),
        ("--report r.html --tiles-credit Me", "--tiles-credit: needs --tiles"),
        ("--lever-arm 1", "write FORWARD,LEFT"),
        ("--method kalman", "method: must be one of"),
        ("--gps-delay nan", "gps_delay: must be finite"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(cli, drive, inputs, flags, cause):
    truth = pd.read_csv(drive / "truth.csv")
    truth.assign(time=truth.time + 86400).to_csv("later.csv", index=False)
    truth[5::100].to_csv("sparse.csv", index=False)
    run = cli("replay", *inputs, "-o", "t.csv", *flags.split())
    assert (run.code, run.out, run.err.count("\n")) == (1, "", 1)
    assert cause in run.err
    assert not Path("t.csv").exists()


def test_partial_truth_is_warned_of(cli, drive, inputs):
    pd.read_csv(drive / "truth.csv")[:450].to_csv("half.csv", index=False)
    assert "warning: half.csv: covers only 49% of" in cli("replay", *inputs, "--truth=half.csv", "-o", "t.csv").err


def test_one_fix_gives_every_output(cli, inputs):
    Path("one.csv").write_text("time,lat,lon\n5,48.1,11.5\n")
    run = cli("replay", "one.csv", "--truth=one.csv", "-o", "t.csv", "--report=r.html", "--plot=p.svg")
    assert "1 used, 0 flagged" in run.out
    assert Path("p.svg").read_text().startswith("<?xml")
    assert "1 fix" in Path("r.html").read_text(encoding="utf-8")


def test_plain_replay_loads_no_plotting_library_and_survives_an_ascii_terminal(drive, inputs):
    shutil.copy(drive / "gps.csv", "straße.csv")
    script = """
import atexit, sys
from navfilter.cli import main
atexit.register(lambda: print(sorted({"matplotlib", "plotly", "jinja2", "cvxpy"} & set(sys.modules))))
main()
"""
    command = [sys.executable, "-c", script, "replay", "straße.csv", "-o", "t.csv"]
    run = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert run.stdout.startswith("Replayed stra?e.csv"), run.stderr
    assert run.stdout.endswith("[]\n")


@pytest.mark.skipif(os.name != "posix", reason="needs /dev")
def test_the_summary_gives_way_only_to_a_track_on_standard_output(cli, inputs):
    assert summary_of(cli("replay", *inputs, "-o", "/dev/null", "--json"))["fixes"] == 81
    command = [sys.executable, "-c", "from navfilter.cli import main; main()", "replay", *inputs, "-o", "/dev/stdout"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.stdout.count("\n"), run.stdout[:12]) == (92, "time,lat,lon")
    assert "Replayed" in run.stderr


def test_python_results_summarise_and_plot(cli, drive, inputs):
    from matplotlib import pyplot

    result = nf.replay(drive / "gps.csv", drive / "odometry.csv")
    printed = summary_of(cli("replay", *inputs, "--truth", drive / "truth.csv", "-o", "t.csv", "--json"))
    assert (
        result.summary(drive / "truth.csv")["methods"]["adaptive"]["score"] == printed["methods"]["adaptive"]["score"]
    )
    pyplot.switch_backend("agg")
    figure = result.plot(pd.read_csv(drive / "truth.csv"))
    plan = {line.get_label(): line for line in figure.axes[0].lines}
    assert len(plan["flagged outliers"].get_xdata()) == (result.track.fix == "outlier").sum()
    np.testing.assert_allclose(plan["adaptive"].get_xdata(), result.track.east, atol=1e-3)
    assert ("truth" in plan, figure.axes[0].get_aspect()) == (True, 1)
    pyplot.close(figure)
