"""A simulation as users get it, without the simulator's own state: as tables, as CSV files and in words."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from navfilter.core.errors import InputError
from navfilter.core.geodesy import distance
from navfilter.io import write_table
from navfilter.simulation import run


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedTables(Mapping[str, pd.DataFrame]):
    """The files of `navfilter simulate`, unrounded. It is also a mapping from their names, less those that are None."""

    truth: pd.DataFrame
    """`time`, `lat`, `lon`, `heading`, `speed` and `outlier`, at 10 Hz and at every fix. `outlier` is 1 or 0 at a fix
    and empty between. It is the state of the multipath chain, so an outlier's error can happen to be small."""
    gps: pd.DataFrame
    """`time`, `lat`, `lon`, and any of `sigma`, `speed` and `course` that the scenario asks for."""
    odometry: pd.DataFrame
    """`time`, `speed` along the slope, and `yaw_rate` about the vehicle's own upward axis."""
    imu: pd.DataFrame | None
    """With `[imu]`: `time`, `ax`, `ay`, `az`, `gx`, `gy`, `gz`."""
    pseudoranges: pd.DataFrame | None
    """With `[satellites]`: [corrected ranges](formats.md#corrected-ranges), with rates if it has `doppler`."""
    satellite_truth: pd.DataFrame | None
    """Row for row with `pseudoranges`: `time`, `system`, `sat`, `outlier`, `multipath` (m) and, with Doppler,
    `rate_multipath` (m/s, signed)."""

    def __getitem__(self, name: str) -> pd.DataFrame:
        if (table := vars(self).get(name)) is None:
            raise KeyError(name)
        return table

    def __iter__(self) -> Iterator[str]:
        return (name for name, table in vars(self).items() if table is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<simulated {', '.join(f'{name}: {len(table):,} rows' for name, table in self.items())}>"


def tables_of(simulation: run.Simulation) -> SimulatedTables:
    drive = simulation.drive
    assert drive.odometry is not None  # every scenario has it
    return SimulatedTables(
        simulation.truth, drive.fixes, drive.odometry, drive.imu, drive.pseudoranges, simulation.satellite_truth
    )


def simulate(scenario: str | PathLike[str], seed: int = 0) -> SimulatedTables:
    """Simulate a drive with known truth, from a preset's name or a [scenario file](scenarios.md).

    A seed gives the same drive as `navfilter simulate --seed`, for given versions of navfilter and NumPy.

    ```python
    drive = nf.simulate("urban", seed=3)
    nf.replay(drive.gps, drive.odometry).summary(drive.truth)
    ```
    """
    if not isinstance(scenario, str | PathLike):
        raise InputError(f"scenario: must be a preset's name or a path, not {type(scenario).__name__}")
    return tables_of(run.simulate(scenario if isinstance(scenario, str) else Path(scenario), seed))


def write_simulation(simulation: run.Simulation, folder: Path) -> list[str]:
    """Write the tables, and return the names of an earlier simulation's files that this one leaves out.

    An earlier simulation is removed whole, so a folder never mixes two drives. Anything else is left alone.
    """
    # truth.csv comes first, and must: it marks the folder as a simulation's.
    tables = {f"{name}.csv": table for name, table in vars(tables_of(simulation)).items()}
    existing = [name for name in tables if os.path.lexists(folder / name)]
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file; name a folder")
        if existing and not _has_columns(folder / "truth.csv", simulation.truth):
            raise InputError(f"{folder}: holds a {existing[0]} that no simulation wrote; choose another folder")
        for name in existing:
            if name != "truth.csv":
                (folder / name).unlink()
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be replaced: {error.strerror}") from error
    for name, table in tables.items():
        if table is not None:
            write_table(table, folder / name)
    return [name for name in existing if tables[name] is None]


def summarise(simulation: run.Simulation) -> dict[str, str]:
    """A line on the route, and one on each file."""
    truth, fixes = simulation.truth, simulation.drive.fixes
    duration = simulation.scenario.duration
    length = np.trapezoid(truth["speed"].abs(), truth["time"])
    at_fixes = truth.dropna(subset="outlier")
    error = distance(fixes["lat"], fixes["lon"], at_fixes["lat"], at_fixes["lon"])
    lines = {
        "route": f"{duration:g} s, {length / 1000:.1f} km at a mean of {3.6 * length / duration:.0f} km/h",
        "gps.csv": f"{len(fixes):,} fixes, {at_fixes['outlier'].mean():.0%} with multipath; "
        f"error {error.mean():.1f} m on average and {error.max():.0f} m at worst",
        "odometry.csv": f"speed and yaw rate at {simulation.scenario.odometry.rate:g} Hz",
    }
    if imu := simulation.scenario.imu:
        lines["imu.csv"] = f"specific force and angular rate at {imu.rate:g} Hz"
    if (labels := simulation.satellite_truth) is not None:
        lines["pseudoranges.csv"] = (
            f"{len(labels) / len(fixes):.1f} satellites an epoch, {labels['outlier'].mean():.0%} reflected"
            + ("; with Doppler" if "rate_multipath" in labels else "")
        )
        lines["satellite_truth.csv"] = "which ranges were reflected, for scoring only"
    return lines | {"truth.csv": "the true path and which fixes were outliers, for scoring only"}


def _has_columns(path: Path, table: pd.DataFrame) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.readline(1000).strip() == ",".join(table.columns).encode()
