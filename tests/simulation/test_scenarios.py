from pathlib import Path

import numpy as np
import pytest

from navfilter.core.errors import InputError
from navfilter.simulation import PRESETS, Scenario, load_scenario, simulate, with_setting
from navfilter.simulation.scenario import Imu, Satellites

ROOT = Path(__file__).parents[2]
FULL = Scenario(duration=20, imu=Imu(), satellites=Satellites())
TABLES = ("fixes", "odometry", "imu", "pseudoranges")


def changed_tables(one, other):
    return {name for name in TABLES if not getattr(one.drive, name).equals(getattr(other.drive, name))}


def test_a_seed_fixes_the_drive():
    assert changed_tables(simulate(FULL, 3), simulate(FULL, 3)) == set()
    assert changed_tables(simulate(FULL, 3), simulate(FULL, 4)) == set(TABLES)


@pytest.mark.parametrize(
    ("key", "value", "table"),
    [
        ("gps.sigma", 5, "fixes"),
        ("gps.multipath.enter_probability", 0.5, "fixes"),
        ("odometry.rate", 50, "odometry"),
        ("imu", None, "imu"),
        ("satellites.systems", ["C", "R"], "pseudoranges"),
    ],
)
def test_changing_one_sensor_leaves_the_others(key, value, table):
    assert changed_tables(simulate(FULL), simulate(with_setting(FULL, key, value))) == {table}


@pytest.mark.parametrize(
    "name", [*PRESETS, *sorted((ROOT / "sim" / "scenarios").glob("*.toml"))], ids=lambda name: Path(name).stem
)
def test_every_scenario_gives_finite_tables_without_labels(name):
    drive = simulate(name).drive
    for table in (drive.fixes, drive.odometry, drive.imu, drive.pseudoranges):
        if table is not None:
            assert np.isfinite(table.select_dtypes("number").to_numpy()).all() and table.time.is_monotonic_increasing
            assert not {"outlier", "multipath"} & set(table)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("duration", 1),
        ("duration", 59.99),
        ("duration", 60),
        ("start", {"lat": 90, "time": 1.7e9}),
        ("vehicle", {"speed": 0.1, "corner_probability": 1, "stop_probability": 1, "reverse_probability": 1}),
        ("gps", {"rate": 0.01}),
        ("gps", {"rate": 3, "delay": 20}),
        ("gps.multipath", {"enter_probability": 0, "leave_probability": 0}),
        ("gps.multipath", {"enter_probability": 1, "leave_probability": 1, "kind": "drifting"}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_extreme_settings_still_give_a_truth_row_for_each_fix(key, value):
    simulation = simulate(with_setting(FULL, key, value))
    assert np.array_equal(simulation.truth.dropna().time, simulation.drive.fixes.time)
    assert np.isfinite(simulation.drive.fixes.to_numpy()).all()


def test_a_file_builds_on_a_preset(tmp_path):
    (tmp_path / "mine.toml").write_text('base = "urban"\n[gps.multipath]\nmax_error = 50\n')
    assert load_scenario(tmp_path / "mine.toml") == with_setting(load_scenario("urban"), "gps.multipath.max_error", 50)


def test_with_setting_checks_keys_and_values():
    with pytest.raises(InputError, match="gps.sigma: must be from 0"):
        with_setting(FULL, "gps.sigma", -1)
    with pytest.raises(InputError, match="gps.sgima: unknown key; did you mean sigma"):
        with_setting(FULL, "gps.sgima", 1)
