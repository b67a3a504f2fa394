"""Whatever is done to a log, it is refused with an InputError or gives tables that keep their promises."""

import gzip
import os

import numpy as np
import pytest

from navfilter.core.errors import InputError
from navfilter.engine.loading.drive import read_drive
from navfilter.io import read_matrix
from tests.io import device_samples, samples

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

TRIALS = int(os.environ.get("NAVFILTER_DAMAGE_TRIALS", 25))
SPLINTERS = [b",", b";", b'"', b"\n", b"\0", b"\xff", b"-", b"e999", b"nan", b"9" * 30, b".", b":", b"<", b"$", b" "]
WIDE = samples.FIXES.assign(
    time=[samples.when(row.time, "%d.%m.%Y %T") for row in samples.ROWS], speed=1.5, yaw_rate=0.1, fix="3d"
)
CONTENTS = (
    samples.FILES
    | device_samples.FILES
    | {
        "wide": lambda: WIDE.to_csv(sep=";", decimal=",").encode(),
        "local": lambda: samples.FIXES.set_axis(["t", "east", "north"], axis=1).to_csv().encode(),
        "unchecked nmea": lambda: b"\n".join(line[:-3] for line in samples.nmea().splitlines()),
        "gzip": lambda: gzip.compress(samples.csv(), mtime=0),
    }
)


def damaged(content, rng):
    data = bytearray(content)
    for _ in range(rng.integers(1, 5)):
        start = rng.integers(len(data) + 1)
        match rng.integers(4):
            case 0:
                del data[start:]
            case 1:
                del data[start : start + rng.integers(40)]
            case 2:
                data[start : start + 2] = rng.bytes(2)
            case 3:
                data[start:start] = SPLINTERS[rng.integers(len(SPLINTERS))]
    return bytes(data)


def check(path):
    try:
        drive = read_drive(path)
    except InputError as error:
        assert str(path) in str(error)
        return
    assert drive.fixes["lat"].between(-90, 90).all() and drive.fixes["lon"].between(-180, 180).all()
    assert not np.isinf(drive.fixes).any(axis=None)
    for table in (drive.fixes[["time", "lat", "lon"]], drive.odometry, drive.imu):
        assert table is None or (np.isfinite(table).all(axis=None) and (np.diff(table["time"]) > 0).all())


def damage_in_turn(files, log):
    rng = np.random.default_rng(0)
    for trial in range(TRIALS):
        file = files[trial % len(files)]
        content = file.read_bytes()
        file.write_bytes(damaged(content, rng))
        check(log)
        file.write_bytes(content)


@pytest.mark.parametrize("name", CONTENTS)
def test_files(name, save):
    path = save(CONTENTS[name]())
    damage_in_turn([path], path)


@pytest.mark.parametrize("name", samples.FOLDERS)
def test_folders(name, tmp_path):
    samples.FOLDERS[name](tmp_path)
    damage_in_turn(sorted(tmp_path.rglob("*.*")), tmp_path)


@pytest.mark.parametrize("storage", ["ROS1", "SQLITE3", "MCAP"])
def test_bags(storage, tmp_path):
    bag = samples.write_bag(tmp_path / "run.bag", storage)
    damage_in_turn([bag] if bag.is_file() else sorted(bag.iterdir()), bag)


def test_matrices(save):
    rng = np.random.default_rng(0)
    for _ in range(TRIALS):
        try:
            matrix = read_matrix(save(damaged(samples.csv(), rng)))
        except InputError:
            continue
        assert matrix.size and np.isfinite(matrix).all()
