"""How carrier-phase solutions reach the track. They travel as derived fixes whose `quality` is float or fixed.

The adaptive window takes a fixed one as a measurement, so wheels and an IMU carry on from it. Its models are too
coarse to keep its centimetres, so the row itself takes the solution wherever that is the more precise of the two.
"""

import numpy as np
import pandas as pd

from navfilter.core.config import Config
from navfilter.core.numerics.arrays import Booleans, Records
from navfilter.core.numerics.records import joined
from navfilter.core.tables import Drive, Quality
from navfilter.engine.loading.raw_gnss import unix_time
from navfilter.estimation.models.steps import Solution
from navfilter.estimation.models.tuning import Tuning
from navfilter.gnss.rtk.smoothing import both_ways
from navfilter.gnss.rtk.solver import ERROR_COLUMNS, Solver, improved


def with_carrier_phase(drive: Drive, config: Config, tuning: Tuning) -> pd.DataFrame:
    """The drive's fixes, with the float and fixed solutions in place of those from the code."""
    assert drive.differences is not None
    base, differences = drive.differences
    solutions = both_ways(differences, base, tuning) if config.smooth else Solver(base, tuning).solve(differences)
    solutions["time"] = unix_time(solutions["time"])
    solved = solutions["time"][solutions["quality"] > 0]
    fixes = drive.fixes.set_index("time").reindex(np.union1d(drive.fixes["time"], solved)).rename_axis("time")
    return pd.DataFrame(
        improved({str(name): column.to_numpy(float) for name, column in fixes.reset_index().items()}, solutions)
    )


def with_details(fixes: pd.DataFrame, solved: pd.DataFrame) -> pd.DataFrame:
    """The fixes from the code, which reports compare the track with, and what the writers need of the solutions."""
    details = solved.set_index("time").reindex(fixes["time"])
    return fixes.assign(**{name: details[name].to_numpy() for name in ("satellites", *ERROR_COLUMNS)})


def is_corrected(steps: Records) -> Booleans:
    """By a base station, with or without the carrier phase."""
    fixes = steps["fix"]
    return fixes["derived"] & (fixes["quality"] >= Quality.DIFFERENTIAL)


def as_measurements(steps: Records) -> Records:
    """A copy for the window, in which the fixed solutions count as a receiver's would."""
    steps = joined(steps)
    steps["fix"]["derived"] &= steps["fix"]["quality"] != Quality.RTK_FIXED
    return steps


def adopt(steps: Records, solution: Solution, lever_arm: complex, tuning: Tuning) -> tuple[Solution, Booleans]:
    """The solution with the carrier-phase positions where they are the better ones, and which rows those are."""
    fixes, estimates = steps["fix"], joined(solution.estimates)
    corrected, removed = is_corrected(steps), tuning.rtk.corrected_share * 6 * tuning.ranges.broadcast_error**2
    own = np.sqrt(np.maximum(estimates["radius95"] ** 2 - removed, estimates["radius95"] ** 2 / 4))
    estimates["radius95"][corrected] = own[corrected]

    radius = tuning.rtk.radius_factor * np.hypot(fixes["sigma"], tuning.rtk.heading_error * abs(lever_arm))
    points = fixes["point"] - lever_arm * np.exp(1j * estimates["yaw"])
    # A float position rests on the code too, where the window is the more robust of the two.
    is_better = (fixes["quality"] == Quality.RTK_FLOAT) & (radius < own) & (abs(points - estimates["point"]) < own)
    taken = corrected & ((fixes["quality"] == Quality.RTK_FIXED) | is_better)
    for name, values in (("point", points), ("height", fixes["height"]), ("radius95", radius), ("outlier", ~taken)):
        estimates[name][taken] = values[taken]
    return solution._replace(estimates=estimates), taken
