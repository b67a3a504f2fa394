import pandas as pd
import pytest
from scipy import stats

import navfilter
from navfilter.simulation import load_scenario, simulate, with_setting

SHORT = ("montecarlo", "--set", "duration=30")


def test_scores_and_intervals_match_independent_ones(cli, tmp_path):
    run = cli(*SHORT, "--seeds", 4, "--sweep", "gps.sigma=2,20", "--method", "msod,lss", "-o", tmp_path)
    runs = pd.read_csv(tmp_path / "runs.csv").set_index(["value", "method", "seed"])["rmse"].sort_index()
    table = pd.read_csv(tmp_path / "summary.csv").set_index(["value", "method", "metric"])

    drive = simulate(with_setting(with_setting(load_scenario("paper"), "duration", 30), "gps.sigma", 20), 3)
    alone = navfilter.replay(drive.drive.fixes, drive.drive.odometry, method="lss").summary(drive.truth)
    assert runs[20, "lss", 3] == pytest.approx(alone["methods"]["lss"]["score"]["rmse"], rel=1e-5)
    for metric, test in (
        ("rmse", stats.ttest_1samp(runs[20, "lss"], 0)),
        ("rmse_difference", stats.ttest_rel(runs[20, "lss"], runs[20, "msod"])),
    ):
        row = table.loc[20, "lss", metric]
        assert (row["low"], row["high"]) == pytest.approx(tuple(test.confidence_interval()), abs=1e-3)
        assert f"{row['mean']:.2f} ± {row['high'] - row['mean']:.2f}" in run.out


def test_the_ekfs_are_told_each_cases_noise_unless_it_is_set(cli, tmp_path):
    common = (*SHORT, "--seeds", 1, "--jobs", 1, "--method", "ekf", "-o", tmp_path)
    run = cli(*common, "--sweep", "gps.sigma=2,20", "--set", "ekf.speed_sigma=0.4")
    assert "Every track is live" in run.out and "Only the EKFs were told the noise" in run.out
    drive = simulate(with_setting(with_setting(load_scenario("paper"), "duration", 30), "gps.sigma", 20), 0)
    exact = dict.fromkeys(("speed_scale_sigma", "yaw_rate_bias_sigma_deg", "yaw_rate_bias_walk_deg"), 0)
    noise = {"speed_sigma": 0.4, "yaw_rate_sigma_deg": 0.158, **exact}
    alone = navfilter.replay(drive.drive.fixes, drive.drive.odometry, method="ekf", gps_sigma=20, ekf=noise)
    rmse = alone.summary(drive.truth)["methods"]["ekf"]["score"]["rmse"]
    assert pd.read_csv(tmp_path / "runs.csv")["rmse"][1] == pytest.approx(rmse, rel=1e-5)
    assert "fixes 7 m" in cli(*common, "--set", "gps_sigma=7").out


def test_more_seeds_and_values_reuse_the_earlier_runs(cli, tmp_path, results):
    cli(*SHORT, "--seeds", 2, "--sweep", "window=5", "-o", tmp_path / "grown")
    wider = (*SHORT, "--seeds", 3, "--sweep", "window=5,20", "-o")
    assert "4 done, 2 up to date" in cli(*wider, tmp_path / "grown", "--jobs", 1).out
    cli(*wider, tmp_path / "fresh", "--jobs", 2)
    assert results(tmp_path / "grown") == results(tmp_path / "fresh")
    breakdown = pd.read_csv(tmp_path / "fresh/runs.csv").groupby("value")["breakdown_median"].mean()
    assert breakdown[5] < breakdown[20]


@pytest.mark.parametrize(
    ("sweep", "shown"),
    [
        ("gps.multipath.kind=white,held", "held"),
        ("smooth=false,true", "true"),
        ("lever_arm=[0,0],[-1,0.5]", "[-1, 0.5]"),
        ("odometry.speed_sigma=.25,1", "0.25"),
    ],
)
def test_any_kind_of_value_can_be_swept(cli, sweep, shown):
    run = cli(*SHORT, "--seeds", 1, "--sweep", sweep)
    assert run.code == 0
    assert f"\n  {shown} " in run.out


def test_a_failed_run_stops_no_other(cli, tmp_path):
    run = cli(*SHORT, "--seeds", 1, "--sweep", "gps.outages=[],[[0,99]]", "-o", tmp_path)
    assert run.code == 1
    assert "error: gps.outages=[[0, 99]], adaptive, seed 0: " in run.err
    assert list(pd.read_csv(tmp_path / "runs.csv")["status"]) == ["ok", "failed"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--sweep windw=5,6", "did you mean window?"),
        ("--sweep gps.sigm=5,6", "did you mean sigma?"),
        ("--sweep window=5,1", "from 3 to 100"),
        ("--sweep gps.sigma=5,5.0", "twice"),
        ("--sweep window", "KEY=VALUE"),
        ("--sweep method=lss,msod", "--method"),
        ("--sweep window=5 --sweep duration=9", "one key"),
        ("--method kalman", "must be one of"),
        ("--seeds 0", "at least 1"),
        (f"--seeds {10**30}", "the limit is 100,000"),
    ],
)
def test_bad_arguments_get_one_line(cli, arguments, cause):
    run = cli("montecarlo", *arguments.split())
    assert (run.code, run.err.count("\n"), cause in run.err) == (1, 1, True)
