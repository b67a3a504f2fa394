"""One more sensor must not make the track worse."""

from itertools import combinations

import numpy as np
import pytest

import navfilter
from navfilter.core.config import Config
from navfilter.engine.replay import replay_drive
from navfilter.estimation.models.tuning import Tuning
from tests.drives import during, errors, move_fixes, replayed, rms, simulated
from tests.estimation.test_accuracy import smoothed_noise

SKY = {"systems": ["G", "E"], "doppler": {}}
CREDULOUS = Tuning({"correlated.plausible": 1e9})  # of the odometry: any error of the receiver is plausible
WHEELS = {
    "sound": lambda odometry, rng: odometry.speed,
    "lagging": lambda odometry, rng: np.interp(odometry.time - 0.6, odometry.time, odometry.speed),
    "noisy": lambda odometry, rng: odometry.speed * rng.normal(1, 0.15, len(odometry)),
    "mis-scaled": lambda odometry, rng: 1.08 * odometry.speed,
}


def error_with(run, names, smooth):
    drive = run.drive
    tables = {"fixes": drive.fixes, "ranges": drive.pseudoranges, "odometry": drive.odometry, "imu": drive.imu}
    log, *other = (tables[name] for name in ("fixes", "ranges") if name in names)
    motion = {name: tables[name] for name in ("odometry", "imu") if name in names}
    result = navfilter.replay(log, pseudoranges=next(iter(other), None), smooth=smooth, breakdown=False, **motion)
    return rms(errors(result.track, run))


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(("seed", "wheels"), list(enumerate(WHEELS)))
def test_every_combination_is_as_good_as_the_best_with_a_sensor_fewer(seed, wheels, smooth):
    run = simulated(seed=seed, duration=200, satellites=SKY, imu={"rate": 50}, vehicle__stop_probability=0.3)
    run.drive.odometry["speed"] = WHEELS[wheels](run.drive.odometry, np.random.default_rng(seed))
    sensors = ("fixes", "ranges", "odometry", "imu")
    chosen = [frozenset(names) for count in range(1, 5) for names in combinations(sensors, count)]
    found = {names: error_with(run, names, smooth) for names in chosen if names & {"fixes", "ranges"}}
    for names, error in found.items():
        fewer = min(found.get(names - {one}, np.inf) for one in names)
        assert error < 1.25 * fewer + 0.25, sorted(names)


@pytest.mark.parametrize("smooth", [False, True])
def test_ranges_that_are_metres_off_do_not_spoil_rtk_fixes(smooth):
    run = simulated(duration=120, satellites=SKY, gps__sigma=0.02)
    run.drive.fixes["sigma"] = 0.02
    run.drive.pseudoranges["pseudorange"] += 8 * run.drive.pseudoranges.sat_y / 2e7
    assert error_with(run, {"ranges"}, smooth) > 3
    assert error_with(run, {"fixes", "ranges"}, smooth) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_odometry_that_wanders_both_ways_gives_way_to_a_steady_receiver(seed):
    rng, run = (
        np.random.default_rng(seed),
        simulated(seed=seed, duration=600, gps__sigma=0.05, vehicle__stop_probability=0.5),
    )
    move_fixes(run, smoothed_noise(rng, 601, 2.5, 200))
    odometry = run.drive.odometry
    wander = np.repeat(smoothed_noise(rng, 601, 1.0, 10), 10)[: len(odometry)]
    odometry["speed"] *= 1 + 0.2 * wander.real
    odometry["yaw_rate"] += 0.03 * wander.imag * (odometry.speed > 0.5)
    tracks = (replay_drive(run.drive, Config(breakdown=False), tuning=tuning).track for tuning in (None, CREDULOUS))
    error, credulous = (rms(errors(track, run, 200)) for track in tracks)
    assert error < 0.6 * credulous


def test_a_frozen_imu_is_named_and_left_out():
    run = simulated(duration=200, imu={"rate": 50})
    imu = run.drive.imu
    imu.loc[during(imu, 100), "ax":"gz"] = imu.loc[imu.time.searchsorted(100), "ax":"gz"].to_numpy()
    result = replayed(run, odometry=None)
    assert len(result.warnings) == 1 and "repeats one sample for 100 s between 101 and 200 s" in result.warnings[0]
    assert rms(errors(result.track, run, 100)) < rms(errors(run.drive.fixes, run, 100))
