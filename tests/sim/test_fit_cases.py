import numpy as np
import pandas as pd
import pytest

from navfilter.simulation import PRESETS
from sim.fit import cases
from sim.fit.routes import find_routes
from sim.fit.scoring import Reference

METRE = 1 / 110_574.3  # degrees of latitude at the equator


def table(times, north=0.0, lon=0.0):
    return pd.DataFrame({"time": times, "lat": north * METRE, "lon": lon + 1e-4 * times})


def test_scores_leave_out_the_start_and_holes_in_the_truth():
    times = np.arange(200.0)
    hole, outage = (times > 60) & (times < 70), (times >= 100) & (times < 140)
    fixes, truth = table(times[~outage], 4.0), table(times[~hole])
    track = table(times, np.select([(times < 30) | hole, outage], [500.0, 10.0], 2.0)).assign(radius95=3.0)
    at_fixes = Reference(fixes, truth, outages=False, ekf_rmse=None).score(track)
    assert at_fixes == pytest.approx((2, 0.5, 0.5, 1, 1.5), rel=1e-4)
    rmse = np.sqrt((40 * 10**2 + 121 * 2**2) / 161)
    throughout = Reference(fixes, truth, outages=True, ekf_rmse=8.0).score(track)
    assert throughout == pytest.approx((rmse, 0.5, rmse / 8, 121 / 161, 0.3), rel=1e-4)


def test_drives_share_a_route_if_they_overlap_and_not_if_they_cross():
    times = np.arange(200.0)
    crossing = pd.DataFrame({"time": times, "lat": 1e-4 * (times - 100), "lon": 0.01})
    truths = {"a": table(times), "b": table(times, 20, 0.01), "c": table(times, 0, 0.022), "x": crossing}
    assert find_routes(truths) == {"a": "a+2", "b": "a+2", "c": "a+2", "x": "x"}


def test_navigation_files_and_the_kind_of_gnss_reach_the_reader(tmp_path, write_drive, monkeypatch):
    write_drive("a", 1, arguments="gps.csv --nav gps.csv --nav=truth.csv --gnss raw")
    seen, real = [], cases.read_drive
    monkeypatch.setattr(cases, "read_drive", lambda gps, nav, gnss: seen.append((nav, gnss)) or real(gps))
    assert len(cases.recorded_cases(tmp_path, [])) == 1
    assert seen == [([tmp_path / "a/gps.csv", tmp_path / "a/truth.csv"], "raw")]


def test_every_preset_is_simulated_with_the_sensors_of_each_group():
    simulated = cases.simulated_cases([], 1, 0)
    assert {case.preset for case in simulated} == set(PRESETS)
    drives = {case.group: case.read()[0] for case in simulated if case.preset == PRESETS[0]}
    tables = ("odometry", "imu", "pseudoranges")
    sensors = {tuple(getattr(drive, name) is not None for name in tables) for drive in drives.values()}
    assert (
        len(sensors) == len(drives) == 7 and drives["gps"].odometry is None and drives["raw"].pseudoranges is not None
    )
