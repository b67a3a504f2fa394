"""Applies the user's choice of satellites to a table of corrected ranges."""

import numpy as np
import pandas as pd

from navfilter.core.geodesy import to_ecef
from navfilter.core.numerics.arrays import Floats
from navfilter.estimation.frontend.reasons import Reason, unused_rows
from navfilter.gnss.selection import Selector
from navfilter.gnss.single_point import dot, line_of_sight, solve_epochs


class RangeSelection:
    """Takes whole epochs in order of time. How they are split between calls makes no difference."""

    def __init__(self, selector: Selector) -> None:
        self.selector = selector
        self._place = np.full((1, 3), np.nan)  # latitude, longitude and height of the latest single-point fix

    def split(self, ranges: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """The rows to use, and the others if there are any."""
        if not self.selector.flags:
            return ranges, None
        system, names = pd.factorize(ranges["system"], use_na_sentinel=False)
        chosen = self.selector.chooses(list(map(str, names)), system, ranges["sat"].to_numpy())
        elevation = ranges.reindex(columns=["elevation"]).to_numpy(float, copy=True)[:, 0]
        kept = chosen.copy()
        if self.selector.mask is not None:
            if (unknown := chosen & np.isnan(elevation)).any():
                elevation[unknown] = self._elevations(ranges[unknown], solve_epochs(ranges[chosen]))
            kept[chosen] = ~self.selector.masks(elevation[chosen])
        if kept.all():
            return ranges, None
        reason = np.where(chosen[~kept], Reason.BELOW_THE_MASK, Reason.EXCLUDED_BY_THE_USER)
        return ranges[kept].reset_index(drop=True), unused_rows(
            ranges[~kept].assign(elevation=elevation[~kept]), reason
        )

    def _elevations(self, ranges: pd.DataFrame, fixes: pd.DataFrame) -> Floats:
        """Degrees, from the latest fix at each row's time. NaN before the first."""
        places = np.vstack([self._place, fixes[["lat", "lon", "height"]]])
        self._place = places[-1:]
        lat, lon, height = places[fixes["time"].searchsorted(ranges["time"], "right")].T
        receiver = to_ecef(lat, lon, height).T
        up = to_ecef(lat, lon, height + 1).T - receiver
        with np.errstate(all="ignore"):  # a damaged row has no elevation
            sight, _ = line_of_sight(ranges[["sat_x", "sat_y", "sat_z"]].to_numpy(float).T, receiver)
            return np.degrees(np.arcsin(np.clip(dot(sight, up), -1, 1)))
