import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial

import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import navfilter
from navfilter.fleet.journal import JOURNAL_NAME
from navfilter.fleet.local import LocalWorkers
from navfilter.fleet.tasks import DIED, Failure


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def summary(folder):
    return pd.read_csv(folder / "summary.csv", index_col="drive", keep_default_na=False)


def test_one_job_and_many_give_what_replay_gives(cli, fleet, out, tmp_path, results):
    assert cli("batch", fleet, "-o", out, "--jobs", 1, "--smooth").code == 0
    assert cli("batch", fleet, "-o", tmp_path / "many", "--jobs", 3, "--smooth").code == 0
    assert results(out) == results(tmp_path / "many")
    sensors = ["--odometry", fleet / "b/odometry.csv", "--truth", fleet / "b/truth.csv"]
    replay = cli("replay", fleet / "b/gps.csv", *sensors, "--smooth", "--json", "-o", tmp_path / "b.csv")
    assert (out / "b/track.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    score = json.loads(replay.out)["methods"]["adaptive"]["score"]
    assert summary(out).loc["b", "rmse"] == pytest.approx(score["rmse"], rel=1e-6)


def test_a_drive_that_goes_bad_is_a_row_and_loses_its_track(cli, fleet, out):
    cli("batch", fleet, "-o", out)
    (fleet / "a/gps.csv").write_text("")
    (fleet / "gone.nmea").symlink_to("nowhere")
    run = cli("batch", fleet, "-o", out)
    assert run.code == 1
    assert "error: a/gps.csv: is empty\n" in run.err
    assert summary(out)["status"].to_dict() == {"a": "failed", "b": "ok", "gone": "failed", "site/c": "ok"}
    assert summary(out).loc["a", "error"] == "a/gps.csv: is empty"
    assert not (out / "a").exists()


def test_a_rerun_redoes_just_what_changed(cli, fleet, out, monkeypatch, results):
    def filtered(*flags):
        return int(cli("batch", fleet, "-o", out, *flags).out.split()[2])

    assert filtered() == 3
    first = results(out)
    os.utime(fleet / "a/gps.csv", (0, 0))
    assert filtered() == 0
    (out / "a/track.csv").unlink()
    (out / "b/track.csv").write_text("edited")
    assert filtered() == 2
    assert results(out) == first

    odometry = fleet / "a/odometry.csv"
    before = odometry.stat()
    odometry.write_text(odometry.read_text().replace("3", "4", 1))
    os.utime(odometry, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert filtered() == 1
    (fleet / "b/truth.csv").unlink()
    assert filtered() == 1
    assert filtered("--window", 10) == 3
    assert filtered("--window", 10, "--origin", "40,-88") == 3
    monkeypatch.setattr(navfilter, "__version__", "9")
    assert filtered("--window", 10, "--origin", "40,-88") == 3


def test_the_resume_record_survives_a_cut_and_is_versioned(cli, fleet, out):
    cli("batch", fleet, "-o", out)
    journal = out / JOURNAL_NAME
    assert journal.read_text().startswith('{"version": 1, "command": "batch"}\n')
    journal.write_bytes(journal.read_bytes()[:-30])
    assert "1 filtered, 2 up to date" in cli("batch", fleet, "-o", out).out
    assert "0 filtered" in cli("batch", fleet, "-o", out).out
    assert "holds the results of navfilter batch" in cli("montecarlo", "-o", out).err
    journal.write_text('{"version": 2}\n')
    assert "version 2 is newer" in cli("batch", fleet, "-o", out).err


def test_outputs_inside_the_folder_are_not_taken_for_drives(cli, fleet):
    cli("batch", fleet, "-o", fleet / "old")
    for _ in range(2):
        run = cli("batch", fleet, "-o", fleet / "new")
        assert list(summary(fleet / "new").index) == ["a", "b", "site/c"]
    assert "passed over old: the results of an earlier run" in run.err
    shutil.rmtree(fleet / "b")
    assert "b: is left from an earlier run" in cli("batch", fleet, "-o", fleet / "new").err


def test_no_input_is_overwritten(cli, fleet, out):
    (out / "b").mkdir(parents=True)
    (fleet / "a/gps.csv").rename(out / "b/track.csv")
    (fleet / "a/gps.csv").symlink_to(out / "b/track.csv")
    before = (fleet / "a/gps.csv").read_bytes()
    assert "is an input and would be overwritten" in cli("batch", fleet, "-o", out).err
    assert (fleet / "a/gps.csv").read_bytes() == before


def test_names_stay_text(cli, fleet, out):
    (fleet / "a").rename(fleet / '=1+1,"x"')
    (fleet / "b").rename(fleet / os.fsdecode(b"caf\xe9"))
    assert cli("batch", fleet, "-o", out).code == 0
    assert summary(out).index[0] == '\'=1+1,"x"'
    assert "3 up to date" in cli("batch", fleet, "-o", out).out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing -o out", "no such folder"),
        ("fleet/a/gps.csv -o out", "use navfilter replay"),
        ("empty -o out", "holds no log"),
        ("fleet -o fleet/a/gps.csv", "is a file"),
        ("fleet -o out --jobs 0", "at least 1"),
    ],
)
def test_bad_arguments_get_one_line(cli, fleet, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    run = cli("batch", *arguments.split())
    assert (run.code, run.err.count("\n"), cause in run.err) == (1, 1, True)


def test_a_process_that_dies_costs_only_its_task(tmp_path):
    dies_once = partial(exec, "import os\nif not os.path.exists(p): os.mkdir(p); os._exit(1)", {"p": tmp_path / "x"})
    tasks = [partial(os._exit, 1), partial(abs, -1), dies_once, partial(int, None), partial(abs, -4), threadpool_info]
    answers = dict(LocalWorkers(2).run(tasks, int))
    assert [answers[number] for number in (0, 1, 2, 4)] == [DIED, 1, None, 4]
    assert isinstance(answers[3], Failure) and answers[3].cause.startswith("unexpected TypeError")
    assert {library["num_threads"] for library in answers[5]} == {1}


def test_ctrl_c_ends_cleanly_and_a_rerun_resumes(cli, fleet, out):
    for copy in range(20):
        (fleet / f"copy{copy}").symlink_to("a")
    # A shell's background job ignores SIGINT, and so would this one.
    start = "import signal as s, navfilter.cli as c; s.signal(s.SIGINT, s.default_int_handler); c.main()"
    command = [sys.executable, "-c", start, "batch", fleet, "-o", out, "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        while process.poll() is None and len(list(out.glob("*/track.csv"))) < 2:
            time.sleep(0.005)
        os.killpg(process.pid, signal.SIGINT)
        said = process.stderr.read()  # which ends when every worker has
    assert process.returncode == 130
    assert said.endswith("error: interrupted; run the same command again to resume\n") and "Traceback" not in said
    assert set(summary(out)["status"]) == {"ok", "pending"}
    assert not list(out.rglob("*.partial*"))
    finished = len(list(out.rglob("track.csv")))
    assert f"{23 - finished} filtered, {finished} up to date, 0 failed" in cli("batch", fleet, "-o", out).out
