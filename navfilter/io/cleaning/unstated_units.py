"""Units that a logger's settings choose and its files do not state, found from the values."""

import math

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Floats
from navfilter.io.tabular.column_names import ACCELERATION, SPEED

_SPEED_UNITS = {"km/h": SPEED["kmh"], "mph": SPEED["mph"], "m/s": 1.0}


def speed_ratios(fixes: pd.DataFrame) -> Floats:
    """The stated speed over the one that the first fixes show, wherever they move."""
    from navfilter.core.geodesy import distance

    spaced = fixes[~fixes["time"].floordiv(2).duplicated()].head(300)  # so that noise is small beside the steps
    if len(spaced) < 2:
        return np.zeros(0)
    time, lat, lon, stated = spaced[["time", "lat", "lon", "speed"]].to_numpy().T
    seen = distance(lat[:-1], lon[:-1], lat[1:], lon[1:]) / np.diff(time)
    ratios = ((stated[:-1] + stated[1:]) / 2 / np.maximum(seen, 1e-9))[(seen > 1) & (np.diff(time) < 20)]
    return ratios[np.isfinite(ratios)]


def speed_unit(fixes: pd.DataFrame) -> tuple[str, float]:
    """The unit that fits the fixes best, and its m/s. It is km/h if they hardly move."""
    ratios = speed_ratios(fixes[(fixes["speed"] > 3) & (fixes["lat"].abs() <= 90) & (fixes["lon"].abs() <= 360)])
    ratio = float(np.median(ratios)) if len(ratios) else 3.6
    return min(_SPEED_UNITS.items(), key=lambda unit: abs(math.log(ratio * unit[1])))


def force_scale(force: pd.DataFrame) -> float:
    """To m/s² from g, mg or m/s², whichever brings the usual size of the three axes nearest to gravity."""
    sizes = np.linalg.norm(force.to_numpy(float), axis=1)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    size = float(np.median(sizes)) if len(sizes) else 1.0
    scales = (ACCELERATION[unit] for unit in ("g", "mg", "ms2"))
    return min(scales, key=lambda scale: abs(math.log(size * scale / ACCELERATION["g"])))
