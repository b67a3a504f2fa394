"""`navfilter.simulate`: a simulation as users get it, without the simulator's own state."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from navfilter.core.errors import InputError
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
