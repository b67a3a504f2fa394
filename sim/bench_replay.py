"""Time the filters, against GTSAM and over a whole day: python -m sim.bench_replay (needs the bench extra)"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from navfilter import Navigator
from navfilter.core.config import METHODS, Config
from navfilter.engine.replay import replay_drive
from navfilter.io import write_table
from navfilter.simulation import load_scenario, simulate, with_setting
from sim.gtsam_peer import run_gtsam

SCENARIOS = Path(__file__).parent / "scenarios"
# A small parent measures the command, because a child's peak memory starts from its parent's.
MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def drive_of(name, **changes):
    scenario = load_scenario(name)
    for key, value in changes.items():
        scenario = with_setting(scenario, key.replace("__", "."), value)
    return simulate(scenario, 0).drive


def seconds(drive, repeats=4, **settings):
    return min(replay_drive(drive, Config(**settings)).seconds for _ in range(repeats))


def per_fix():
    drive = drive_of("paper", duration=3600)
    times = {f"{method}, no breakdown": seconds(drive, method=method, breakdown=False) for method in METHODS}
    times["adaptive, with breakdown"] = seconds(drive)
    times["adaptive, smoothed, no breakdown"] = seconds(drive, smooth=True, breakdown=False)
    times["GTSAM"] = min(run_gtsam(drive, gps_sigma=10)[1] for _ in range(4))
    for name, value in times.items():
        print(f"{name:45} {value / len(drive.fixes) * 1e6:7.0f} µs a fix")


def live_against_gtsam():
    """They take turns, so that both meet the same load on the machine."""
    for rate in (1, 10):
        drive = drive_of("paper", duration=3600, odometry__rate=rate)
        turns = [(navigate(drive), run_gtsam(drive, gps_sigma=10)[1]) for _ in range(4)]
        ours, theirs = (min(times) / len(drive.fixes) * 1e6 for times in zip(*turns, strict=True))
        name = f"Navigator, odometry at {rate} Hz, no breakdown"
        print(f"{name:45} {ours:7.0f} µs a fix and estimate, {ours / theirs:.1f} × GTSAM's {theirs:.0f}")


def navigate(drive):
    tables = enumerate((drive.odometry, drive.fixes))
    samples = sorted((row[0], is_fix, row) for is_fix, table in tables for row in table.to_numpy().tolist())
    navigator, began = Navigator(breakdown=False), time.process_time()
    for _, is_fix, values in samples:
        (navigator.add_fix if is_fix else navigator.add_odometry)(*values)
        if is_fix:
            navigator.estimate()
    return time.process_time() - began


def real_time_factors():
    imu, ranges = drive_of(SCENARIOS / "imu.toml", imu__rate=400), drive_of(SCENARIOS / "canyon.toml")
    imu.odometry = None
    for name, drive in {"IMU at 400 Hz": imu, "pseudoranges at 5 Hz": ranges}.items():
        live, smoothed = (drive.fixes.time.iloc[-1] / seconds(drive, smooth=smooth) for smooth in (False, True))
        print(f"{name:45} {live:7.0f} × real time with breakdown, {smoothed:.0f} × smoothed")


def long_logs():
    day = drive_of("urban", duration=86400, odometry__rate=50)
    with tempfile.TemporaryDirectory() as folder:
        gps, odometry, track = (Path(folder) / f"{name}.csv" for name in ("gps", "odometry", "track"))
        for hours in (2.4, 24):
            for table, path in ((day.fixes, gps), (day.odometry, odometry)):
                write_table(table[table.time <= hours * 3600], path)
            for flags in ([], ["--smooth"]):
                command = [Path(sys.executable).with_name("navfilter"), "replay", gps, "--odometry", odometry]
                said = subprocess.check_output([sys.executable, "-c", MEASURE, *command, "-o", track, *flags])
                wall, megabytes = map(float, said.split())
                print(f"navfilter replay {' '.join(flags):8} {hours:4} h {wall:6.1f} s {megabytes:5.0f} MB")


if __name__ == "__main__":
    per_fix()
    live_against_gtsam()
    real_time_factors()
    long_logs()
