"""Compiles or loads kernels ahead of their use, by filtering a short simulated drive that reaches them all."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from navfilter.core.config import METHODS, Config
from navfilter.core.geodesy import to_ecef
from navfilter.core.numerics.records import blank
from navfilter.core.settings_file import updated
from navfilter.core.tables import IMU_COLUMNS, ODOMETRY_COLUMNS, Drive
from navfilter.engine.replay import replay_drive
from navfilter.engine.stream.feed import Feed
from navfilter.estimation.frontend.timeline import FIX_FIELDS
from navfilter.gnss.rtk.base import DIFFERENCE
from navfilter.gnss.rtk.solver import Solver
from navfilter.gnss.second_signal import Refiner
from navfilter.io.formats.rinex.fixed_columns import Lines
from navfilter.simulation import load_scenario, simulate

_SCENARIO = {
    "duration": 40,
    "gps": {"outages": [[30, 34]], "columns": ["sigma", "speed", "course"]},
    "imu": {"rate": 50},
    "satellites": {"doppler": {}},
}
_SENSOR_SETS = ((), ("odometry",), ("imu",), ("pseudoranges",), ("odometry", "imu", "pseudoranges"))


def prepare(config: Config) -> None:
    """All that a live run with these settings may call. Any sensor may turn up in the receiver's stream."""
    Lines(b"0\n", 1).values(np.zeros(1, np.int64), 0)
    Refiner().refinements(np.zeros(1), np.zeros(1, np.int64), np.ones((2, 1)), np.array([[2.0], [1.0]]))
    for drive in _drives():
        _feed(drive, replace(config, window=min(config.window, Config.window), protected_fixes=Config.protected_fixes))


def prepare_base() -> None:
    Solver(to_ecef(0.0, 0.0, 0.0)[0]).solve(blank(0, DIFFERENCE))


def compile_all(progress: Callable[[float], None]) -> None:
    """All that `replay` and `live` may call, with any method."""
    prepare_base()
    drives = _drives()
    # A sensor at fault makes the smoother go over the drive again. Finding the fault takes a longer drive.
    in_km_h = simulate(updated(load_scenario("paper"), {"duration": 300, "odometry": {"speed_scale": 3.6}})).drive
    replay_drive(in_km_h, Config(smooth=True))
    for done, method in enumerate(METHODS, 1):
        prepare(Config(method=method))
        for drive in drives:
            for config in (Config(method=method, smooth=True), Config(method=method, protection=True)):
                replay_drive(drive, config)
        progress(done / len(METHODS))


def _drives() -> list[Drive]:
    whole = simulate(updated(load_scenario("paper"), _SCENARIO)).drive
    fixes = whole.fixes.assign(height=0.0)
    return [Drive(fixes, **{sensor: getattr(whole, sensor) for sensor in sensors}) for sensors in _SENSOR_SETS]


def _feed(drive: Drive, config: Config) -> None:
    feed, before = Feed(config), -math.inf
    fixes = drive.fixes.reindex(columns=FIX_FIELDS).to_numpy()
    sensors = (feed.add_odometry, drive.odometry, ODOMETRY_COLUMNS), (feed.add_imu, drive.imu, IMU_COLUMNS)
    motion = [(add, table[list(columns)].to_numpy()) for add, table, columns in sensors if table is not None]
    for fix in fixes.tolist():
        for add, rows in motion:
            add(rows[(rows[:, 0] > before) & (rows[:, 0] <= fix[0])])
        if (ranges := drive.pseudoranges) is not None:
            feed.add_pseudoranges(ranges[ranges["time"] == fix[0]])
        feed.add_fix(fix)
        feed.rows()
        before = fix[0]
    feed.new_warnings()
