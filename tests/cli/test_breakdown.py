import json

import numpy as np
import pandas as pd
import pytest

from navfilter import breakdown_point, error_gain, msod


@pytest.fixture
def drive(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "short.toml").write_text('base = "paper"\nduration = 45\n')
    assert cli("simulate", "--scenario", "short.toml", "-o", ".").code == 0
    return "gps.csv", "--odometry", "odometry.csv"


@pytest.fixture
def matrix(tmp_path):
    def write(A):
        np.savetxt(tmp_path / "A.csv", A, delimiter=",")
        return "--matrix", tmp_path / "A.csv"

    return write


def test_a_drives_summary_and_table(cli, drive):
    run = cli("breakdown", *drive, "--truth", "truth.csv", "-o", "windows.csv")
    assert run.code == 0
    for words in ("T* (guarantee)", "protection", "fitted to the flags", "Recommended: --window", "Wrote windows.csv"):
        assert words in run.out
    assert cli("replay", *drive, "--method", "msod", "--protection", "-o", "track.csv").code == 0
    table, track = pd.read_csv("windows.csv"), pd.read_csv("track.csv")
    pd.testing.assert_frame_equal(table.drop(columns="past_tolerance"), track[table.columns[:-1]])
    assert (table["past_tolerance"] == (table["flagged_fixes"] > table["tolerated_fixes"])).all()


def test_json_with_a_given_model(cli, drive):
    summary = json.loads(cli("breakdown", *drive, "--json", "--multipath", "0.001,0.9", "--no-protection").out)
    assert summary["multipath"] == {"enter": 0.001, "leave": 0.9, "bad_share": 0.001 / 0.901, "fitted": False}
    assert sum(summary["windows_by_breakdown"].values()) == summary["fixes"] == 46
    assert [row["window"] for row in summary["lengths"]] == [10, 15, 20, 30, 40]
    assert summary["recommended_window"] == 20 and summary["methods"]["msod"]["protection"] is None


def test_a_config_file_beats_the_commands_defaults_and_flags_beat_it(cli, drive, tmp_path):
    (tmp_path / "c.toml").write_text('method = "lss"\nprotection = false\nbreakdown = false\nwindow = 12\n')
    summary = json.loads(cli("breakdown", *drive, "--config", "c.toml", "--window", 14, "--json").out)
    assert summary["methods"]["lss"]["breakdown"]["is_guarantee"] is False
    assert (summary["settings"]["protection"], summary["settings"]["window"]) == (False, 14)


@pytest.mark.parametrize(
    "fixes, advice", [(1, "No window length"), (5, "No window length"), (46, "which has the least chance")]
)
def test_gps_alone_and_tiny_logs(cli, drive, fixes, advice):
    pd.read_csv("gps.csv")[:fixes].to_csv("few.csv", index=False)
    run = cli("breakdown", "few.csv")
    assert run.code == 0 and advice in run.out


def test_a_matrix_and_the_corruption_that_it_reports(cli, matrix, tmp_path):
    A = np.random.default_rng(0).normal(size=(14, 2))
    summary = json.loads(cli("breakdown", *matrix(A), "--json", "-o", tmp_path / "rows.csv").out)
    assert summary["breakdown"] == summary["lower"] == len(summary["breaking_rows"]) == breakdown_point(A)
    assert summary["error_gain"] == pytest.approx([error_gain(A, bad) for bad in range(summary["breakdown"])])
    rows = pd.read_csv(tmp_path / "rows.csv")
    assert rows["row"][rows["breaking"] == 1].tolist() == summary["breaking_rows"]
    assert np.linalg.norm(msod(A, 1e6 * rows["shift"] * rows["breaking"]).x) > 1e5


@pytest.mark.parametrize(
    "A, words",
    [
        (np.c_[np.arange(40), np.ones(40)], "10 (exact)"),
        (np.ones((9, 3)), "2 directions of x cannot be observed"),
        (np.zeros((4, 2)), "T* = 0"),
        (np.random.default_rng(0).normal(size=(90, 12)), "bounds only"),
    ],
)
def test_a_matrix_in_words(cli, matrix, A, words):
    run = cli("breakdown", *matrix(A))
    assert run.code == 0 and words in run.out


@pytest.mark.parametrize(
    "arguments, words",
    [
        ("", "either a GPS_LOG or --matrix"),
        ("gps.csv --matrix A.csv", "either a GPS_LOG or --matrix"),
        ("--matrix A.csv --window 5", "--window: is for a drive"),
        ("--matrix A.csv", "A.csv: line 2, column 1"),
        ("--matrix wide.csv", "the limits are 500 columns"),
        ("--matrix missing.csv", "missing.csv"),
        ("--matrix A.csv -o A.csv", "would be overwritten"),
        ("gps.csv -o gps.csv", "would be overwritten"),
        ("gps.csv -o windows.gpx", "must be .csv"),
        ("gps.csv --no-breakdown", "nothing to report"),
        ("gps.csv --risk 5", "between 0 and 1"),
        ("gps.csv --multipath 0.1", "ENTER,LEAVE"),
        ("gps.csv --multipath nan,0.5", "ENTER,LEAVE"),
        ("gps.csv --window 5000", "from 3 to 100"),
    ],
)
def test_bad_input_gets_one_line(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    for name, text in {"A": "1,2\nnan,3\n", "wide": "1," * 600 + "1\n", "gps": "time,lat,lon\n0,48,11\n"}.items():
        (tmp_path / f"{name}.csv").write_text(text)
    run = cli("breakdown", *arguments.split())
    assert run.code == 1 and words in run.err and run.err.count("\n") == 1
