"""A simulation as a folder of CSV files, and in words."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from navfilter.core.errors import InputError
from navfilter.core.geodesy import distance
from navfilter.io import write_table
from navfilter.simulation.run import Simulation
from navfilter.simulation.tables import tables_of


def write_simulation(simulation: Simulation, folder: Path) -> list[str]:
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


def summarise(simulation: Simulation) -> dict[str, str]:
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
