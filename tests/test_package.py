import runpy
import sys
from typing import get_type_hints

import pandas as pd
import pytest

import navfilter as nf


def test_the_module_runs_as_the_command(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["navfilter/__main__.py", "--version"])
    with pytest.raises(SystemExit) as stop:
        runpy.run_module("navfilter", run_name="__main__")
    assert (stop.value.code, capsys.readouterr().out) == (0, f"navfilter {nf.__version__}\n")


def test_the_exported_types_are_those_returned():
    assert get_type_hints(nf.replay)["return"] is nf.Result
    assert get_type_hints(nf.Navigator.estimate)["return"] == nf.Estimate | None


def test_a_preset_goes_straight_into_replay():
    drive = nf.simulate("clean")
    assert list(drive) == ["truth", "gps", "odometry"] and drive.imu is None and "imu" not in drive
    pd.testing.assert_frame_equal(drive.gps, nf.simulate("clean", seed=0)["gps"])
    assert not drive.gps.equals(nf.simulate("clean", seed=1).gps)
    summary = nf.replay(drive.gps, drive.odometry, breakdown=False).summary(drive.truth)
    assert summary["methods"]["adaptive"]["score"]["rmse"] < summary["raw_score"]["rmse"] / 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["urbn"], "did you mean urban"),
        (["missing.toml"], "missing.toml: cannot be read"),
        ([{"duration": 5}], "a preset's name or a path, not dict"),
        (["urban", -1], "seed: must be a whole number"),
    ],
)
def test_a_bad_scenario_or_seed_is_refused(arguments, message):
    with pytest.raises(nf.InputError, match=message):
        nf.simulate(*arguments)
