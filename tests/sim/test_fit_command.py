import re
import tomllib

import pytest

from navfilter.simulation import load_scenario, simulate, with_setting
from navfilter.simulation.export import write_simulation
from sim import ekf_peer
from sim.fit import runs

SMALL = ("--constants", "window.time", "--mechanisms", "restarts")


def test_the_real_filter_is_fitted_in_worker_processes(tmp_path, fit_command):
    for seed in (1, 2):
        scenario = with_setting(with_setting(load_scenario("urban"), "duration", 70), "start.lat", seed)
        write_simulation(simulate(scenario, seed), tmp_path / f"drive{seed}")
    rows = [f"drive{seed},odometry,gps.csv --odometry odometry.csv" for seed in (1, 2)]
    (tmp_path / "cases.csv").write_text("\r\n".join(["folder,group,arguments", *rows, ""]), "utf-8-sig")
    run = fit_command(*SMALL, "--jobs", 2)
    assert run.code == 0 and "2 runs on 2 routes" in run.out and "0 runs failed" in run.out
    assert "By route: today | fitted | left out" in run.out and "No score changes" not in run.out
    assert "time" in tomllib.loads((tmp_path / "out/tuning.toml").read_text("utf-8"))["window"]


def test_a_fit_resumes_until_the_data_or_the_code_change(tmp_path, write_drive, toy_filter, fit_command, monkeypatch):
    write_drive("a", 1)
    write_drive("b", 2)
    first, total = fit_command(*SMALL), len(toy_filter)
    [journal] = (tmp_path / "out").rglob("*.jsonl")
    journal.write_bytes(journal.read_bytes()[:-20])  # as if killed while writing
    assert fit_command(*SMALL).out == first.out.replace(f"{total} new", "1 new")
    assert "\n0 new replays" in fit_command(*SMALL).out
    write_drive("b", 2, truth_north=1.0)
    assert "\n1 new replays" in fit_command("--reports", "cases").out
    monkeypatch.setattr(runs, "file_digest", lambda path: "edited")
    assert "\n2 new replays" in fit_command("--reports", "cases").out


def test_one_candidate_is_scored_beside_todays(write_drive, toy_filter, fit_command):
    write_drive("a", 1)
    write_drive("lost", 2, arguments="missing.csv")
    run = fit_command("--set", f"window.time={runs.Tuning().window.time + 4}")
    assert "10.00|6.00" in run.out and "skipped lost (gps): " in run.out and "missing.csv" in run.out
    run = fit_command("--set", "window.time=100")
    assert run.code == 0 and "10.00|failed" in run.out and "1 x the track has empty values" in run.out


def test_a_smoothed_track_is_set_against_a_smoother(tmp_path, write_drive, toy_filter, fit_command, monkeypatch):
    """Every track is 10 m off, the smoother's too, and the live yardstick is 40 m."""
    monkeypatch.setattr(ekf_peer, "TUNINGS", ekf_peer.TUNINGS[:1])
    write_drive("a", 1)
    (tmp_path / "cases.csv").write_text("folder,group,arguments,ekf_rmse\na,gps,gps.csv,40\n")
    for _ in range(2):
        out = fit_command("--reports", "cases", "--mode", "both").out
        assert re.findall(r"(live|smoothed) +a +10.00 +1.00 +(\S+)", out) == [("live", "0.25"), ("smoothed", "1.00")]
        monkeypatch.setattr(ekf_peer, "TUNINGS", [])  # the journal has it


@pytest.mark.parametrize(
    "arguments",
    ["--set no.such=1", "--set window.time=x", "--constants xy*", "--groups boats", "--step 2", "--cases x"],
)
def test_a_bad_flag_gets_one_line(write_drive, fit_command, arguments):
    write_drive("a", 1)
    run = fit_command(*arguments.split())
    assert run.code == 1 and run.err.startswith(f"error: {arguments}: ") and run.err.count("\n") == 1
