"""What users stored with the release still opens whole."""

import json
import shutil
import tomllib
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import navfilter
from navfilter.core.config import make_config
from navfilter.engine.loading.drive import read_drive, read_truth
from navfilter.fleet.journal import JOURNAL_NAME, Journal
from navfilter.simulation import load_scenario
from tests.released.surface import BATCH, CONFIG, FIXTURES, SCENARIO, SIMULATE, STUDY

TRACK = FIXTURES / "track.csv"


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES, tmp_path / "stored"))


@pytest.fixture(params=["today's version", "a later version"])
def same_version(request, released, monkeypatch):
    """Whether the version is the release's. Results are reused only within one."""
    if request.param == "a later version":
        monkeypatch.setattr(navfilter, "__version__", "99.0.0")
    return navfilter.__version__ == released["version"]


def dotted(table):
    return pd.json_normalize(json.loads(json.dumps(table))).iloc[0].to_dict()


def recorded(folder):
    _, *entries = map(json.loads, (folder / JOURNAL_NAME).read_text().splitlines())
    return {entry["key"]: entry["result"] for entry in entries}


@pytest.mark.parametrize(
    ("path", "load"), [(SCENARIO, load_scenario), (CONFIG, make_config)], ids=["scenario", "config"]
)
def test_every_stored_key_arrives(path, load):
    written = dotted(tomllib.loads(path.read_text()))
    written = {key: value for key, value in written.items() if key not in ("version", "base")}
    loaded = dotted(asdict(load(path)))
    assert {key: loaded.get(key) for key in written} == written


def test_the_config_runs(cli):
    run = cli("replay", "fleet/a/gps.csv", "--config", CONFIG, "--solver", "native", "-o", "new.csv", "--json")
    summary = json.loads(run.out)
    assert (run.code, list(summary["methods"]), summary["settings"]["lever_arm"]) == (0, ["msod"], [1.2, -0.3])


def test_the_scenario_and_seed_give_the_same_drive(cli, released):
    assert cli(*SIMULATE).code == 0
    for name in (Path(name).name for name in released["columns"] if name.startswith("drive/")):
        old, new = pd.read_csv(Path("samples", name), index_col="row"), pd.read_csv(Path("drive", name))
        assert len(new) == old.index[-1] + 1, name
        for column in old:
            last_digit = 2e-9 if column in ("lat", "lon") else 2e-6
            now, then = new.loc[old.index, [column]], old[[column]]
            assert_frame_equal(now, then, check_names=False, check_dtype=False, rtol=1e-15, atol=last_digit, obj=name)


@pytest.mark.parametrize(("folder", "command"), [("batch", "batch"), ("study", "montecarlo")])
def test_every_result_of_a_resume_record_is_read(folder, command, same_version):
    results = recorded(FIXTURES / folder)
    assert len(results) == 2
    assert Journal(Path(folder), command).results == results


def test_a_batch_resumes(cli, same_version):
    shutil.rmtree("fleet/b")
    run = cli(*BATCH)
    assert run.code == 0
    assert ("0 filtered, 1 up to date" if same_version else "1 filtered, 0 up to date") in run.out
    assert f"{Path('batch/b')}: is left from an earlier run" in run.err  # which only the record can tell
    assert Path("batch/b/track.csv").read_bytes() == (FIXTURES / "batch/b/track.csv").read_bytes()


def test_a_study_resumes(cli, same_version):
    run = cli(*STUDY)
    assert run.code == 0
    assert ("0 done, 2 up to date" if same_version else "2 done, 0 up to date") in run.out
    assert recorded(FIXTURES / "study").items() <= recorded(Path("study")).items()


def test_the_track_reads_back_as_a_log_and_as_truth():
    track = pd.read_csv(TRACK)
    drive, truth = read_drive(TRACK), read_truth(TRACK)
    assert drive.warnings == []
    for table, columns in ((drive.fixes, ["time", "lat", "lon"]), (truth, ["time", "lat", "lon", "heading", "speed"])):
        assert_frame_equal(table[columns], track[columns], check_dtype=False, rtol=0, atol=1e-9)


def test_the_track_scores_a_run(cli):
    run = cli("replay", TRACK, "--truth", TRACK, "-o", "new.csv", "--json")
    score = json.loads(run.out)["raw_score"]
    assert score["rows"] == len(pd.read_csv(TRACK))
    assert score["max"] < 1e-3


def test_ranges_with_rates_open_whole():
    stored, drive = pd.read_csv("0.3.0/ranges.csv"), read_drive("0.3.0/ranges.csv")
    assert drive.warnings == [] and "rate" in stored
    numbers = stored.columns.drop("system")
    stored = stored.sort_values(["time", "system", "sat"], ignore_index=True)
    assert_frame_equal(drive.pseudoranges[numbers], stored[numbers], check_dtype=False)


@pytest.mark.parametrize("name", ["live.csv", "live.jsonl", "recording.nmea"])
def test_what_live_stored_opens_whole(name):
    drive = read_drive(f"0.3.0/{name}")
    assert drive.warnings == [] and drive.fixes.time.tolist() == pd.read_csv("0.3.0/live.csv").time.tolist()
