import re

import numpy as np
import pytest

from tests.drives import errors, replayed, rms
from tests.imu_drives import SPEED, STOP, TIME, YAW, X, Y, Z, handled, ramp, town_drive, turned

MOVES = {  # when it happens, and the sensor's rotation
    "put in its holder": (0.5, turned(60, Y, 0, 1)),
    "turned over at the start": (0.5, turned(180, X, 0, 1)),
    "tilted a little": (60, turned(20, Y, 60, 1)),
    "tilted slowly": (60, turned(90, Y, 52, 20)),
    "turned to the driver": (60, turned(40, Z, 60, 2)),
    "turned slowly": (60, turned(90, Z, 54, 15)),
    "turned round at a stop": (STOP, turned(180, Z, STOP, 2)),
    "turned askew at a stop": (STOP + 1, turned(180, [0.5, 0.4, 0.77], STOP, 2)),
    "handled": (60, handled(55, 20)),
    "taken out at the end": (191, handled(190, 20)),
}


@pytest.mark.parametrize("wheels", [False, True])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(MOVES)))
def test_a_move_on_the_mount_is_named_and_the_mounting_found_again(seed, name, wheels):
    when, rotation = MOVES[name]
    run = town_drive(seed + 20 * wheels, rotation)
    settings = {} if wheels else {"odometry": None}
    live = replayed(run, **settings)
    start, end = re.search(r"moved on its mount between (\d+) and (\d+) s", live.warnings[0]).groups()
    assert when - 30 < int(start) <= when + 1 < int(end) + 1 < when + 35
    assert rms(errors(live.track, run, start=150)) < 2.2
    assert rms(errors(replayed(run, smooth=True, **settings).track, run, start=0)) < 1.4


def test_the_imu_bridges_an_outage_after_it_has_moved():
    run = town_drive(on_mount=handled(50, 10))
    run.drive.fixes = run.drive.fixes[~run.drive.fixes.time.between(173, 184)]  # a whole corner
    assert errors(replayed(run, odometry=None).track, run, start=170).max() < 15


def test_a_given_mounting_is_given_up_once_the_sensor_has_moved():
    run = town_drive(on_mount=turned(90, Z, 60, 2))
    result = replayed(run, odometry=None, imu_mounting=(0, 0, 0))
    assert "imu_mounting does not hold" in result.warnings[1]
    assert rms(errors(result.track, run, start=70)) < 3.2


BUMPS = sum(0.1 * np.sin(2 * np.pi * np.clip(TIME - start, 0, 1)) for start in (40, 42, 89, 112))
SLALOM = YAW + 0.25 * np.sin(1.6 * TIME) * (ramp(50, 2) - ramp(70, 2))
BACKING = SPEED - 7 * (ramp(99, 2) - ramp(108, 2))


@pytest.mark.parametrize(
    "vehicle",
    [
        {"pitch": BUMPS},
        {"pitch": 0.2 * (ramp(36, 2) - ramp(46, 2))},
        {"leans": True, "yaw": SLALOM},
        {"speed": BACKING, "yaw": YAW + np.pi / 2 * ramp(100, 9)},
    ],
    ids=["speed bumps", "a steep ramp", "a two-wheeler", "backing round a corner"],
)
def test_what_vehicles_do_is_no_move(vehicle):
    for seed in range(2):
        assert replayed(town_drive(seed, **vehicle), odometry=None).warnings == []


@pytest.mark.parametrize(
    ("negated", "swapped", "words"),
    [
        ("ax gx", "", "axes look left-handed"),
        ("ay gy", "", "axes look left-handed"),
        ("az gz", "", "axes look left-handed"),
        ("", "ay ax az gy gx gz", "axes look left-handed"),
        ("ax ay az", "", "accelerometer looks negated"),
        ("gx gy gz", "", "gyro has the wrong sign"),
    ],
)
def test_mirrored_axes_are_named_and_corrected(negated, swapped, words):
    run = town_drive(len(words), turned(30, [0.6, 0, 0.8], -2, 1), pitch=0.05 * np.sin(TIME / 9))
    right = errors(replayed(run, odometry=None, smooth=True).track, run)
    imu = run.drive.imu
    imu[negated.split()] *= -1
    imu.columns = ["time", *(swapped.split() or imu.columns[1:])]
    live = replayed(run, odometry=None)
    assert len(live.warnings) == 1
    assert words in live.warnings[0]
    assert rms(errors(live.track, run, start=150)) < 2.2
    assert errors(replayed(run, odometry=None, smooth=True).track, run) == pytest.approx(right, abs=0.05)
