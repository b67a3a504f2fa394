"""What NMEA and RTKLIB's format say of a solution, beyond the track's columns."""

import numpy as np
import pandas as pd

from navfilter.engine.replay import Run
from navfilter.estimation.frontend.reasons import reached_filter
from navfilter.gnss.dilution import horizontal_dilution
from navfilter.gnss.rtk.solver import ERROR_COLUMNS

_SAME_EPOCH = 0.015  # s


def with_fix_details(result: Run) -> pd.DataFrame:
    """The track, with each row's `hdop`, and the `age`, errors and `fix_satellites` of its fix."""
    track = result.track
    fixes = result.fixes.reindex(columns=["time", "satellites", "hdop", "age", *ERROR_COLUMNS]).astype(float)
    fixes = fixes.rename(columns={"satellites": "fix_satellites"})
    fixes = fixes.drop(columns=track.columns.drop("time"), errors="ignore")
    fixes["time"] -= result.config.gps_delay or 0.0
    track = pd.merge_asof(track, fixes, on="time", direction="nearest", tolerance=_SAME_EPOCH)
    if result.satellites is not None:
        signals = result.satellites[reached_filter(result.satellites)]
        azimuth, elevation = np.radians(signals[["azimuth", "elevation"]].to_numpy(float).T)
        sight = np.array([np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)])
        rows = np.minimum(track["time"].searchsorted(signals["time"] - 1e-6), len(track) - 1)
        track["hdop"] = track["hdop"].fillna(pd.Series(horizontal_dilution(sight, rows, len(track))))
    return track
