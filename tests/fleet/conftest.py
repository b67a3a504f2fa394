import pandas as pd
import pytest

from navfilter.simulation import load_scenario, simulate, with_setting
from navfilter.simulation.export import write_simulation


@pytest.fixture
def fleet(tmp_path):
    """Three short drives: a, b and site/c."""
    scenario = with_setting(load_scenario("urban"), "duration", 30)
    for seed, name in enumerate(["a", "b", "site/c"]):
        write_simulation(simulate(scenario, seed), tmp_path / "fleet" / name)
    return tmp_path / "fleet"


@pytest.fixture
def results():
    """Every table in an output folder: tracks as bytes, and the others as text without their timings."""

    def read(folder):
        return {
            path.relative_to(folder).as_posix(): path.read_bytes()
            if path.name == "track.csv"
            else pd.read_csv(path, dtype=str).drop(columns="seconds", errors="ignore").to_csv()
            for path in folder.rglob("*.csv")
        }

    return read
