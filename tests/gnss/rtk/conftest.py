from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from navfilter.core.geodesy import distance
from navfilter.simulation import load_scenario, with_setting
from sim.raw.carrier import Carrier
from sim.raw.drive import SCENARIO, write_raw_drive


class Files:
    def __init__(self, folder):
        self.rover, self.base, self.nav = (folder / name for name in ("rover.obs", "base.obs", "brdc.nav"))
        self.odometry, self.truth = folder / "odometry.csv", pd.read_csv(folder / "truth.csv")
        self.inputs = {"gps": self.rover, "nav": self.nav, "base": self.base}

    def errors(self, track):
        lat, lon = (np.interp(track.time, self.truth.time, self.truth[name]) for name in ("lat", "lon"))
        return distance(track.lat, track.lon, lat, lon)


@pytest.fixture(scope="session")
def sample():
    """In town, on one frequency, with a base epoch every 5 s."""
    return Files(Path(__file__).parents[3] / "data" / "raw")


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    def write(duration=60, **carrier):
        scenario = with_setting(load_scenario(SCENARIO), "satellites.multipath.enter_probability", 0)
        write_raw_drive(folder := tmp_path_factory.mktemp("rtk"), duration, 1, scenario, Carrier(**carrier))
        return Files(folder)

    return write


@pytest.fixture
def edited(tmp_path):
    """A copy of a RINEX file, in which `change(epoch, line)` replaces each line of the body. Epochs count from 0."""

    def write(path, change):
        header, body = path.read_text().split("END OF HEADER\n")
        lines, epoch = [], -1
        for line in body.splitlines(keepends=True):
            epoch += line.startswith(">")
            lines.append(change(epoch, line))
        (copy := tmp_path / path.name).write_text(f"{header}END OF HEADER\n{''.join(lines)}")
        return copy

    return write
