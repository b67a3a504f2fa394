import pytest

from navfilter.simulation import simulate
from navfilter.simulation.export import write_simulation

SCENARIO = """
base = "paper"
duration = 90
[start]
time = 1717243200
[gps]
sigma = 2
outages = [[50, 60]]
[gps.multipath]
min_error = 150
[satellites]
"""


@pytest.fixture(scope="session")
def drive(tmp_path_factory):
    """A folder of 90 s with gross outliers, an outage and pseudoranges."""
    folder = tmp_path_factory.mktemp("drive")
    (folder / "scenario.toml").write_text(SCENARIO)
    write_simulation(simulate(folder / "scenario.toml", seed=1), folder)
    return folder


@pytest.fixture
def inputs(drive, tmp_path, monkeypatch):
    """The drive's arguments. Outputs go to the working directory, which is empty."""
    monkeypatch.chdir(tmp_path)
    return [drive / "gps.csv", "--odometry", drive / "odometry.csv"]
