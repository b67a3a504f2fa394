"""Each satellite's signals, gathered into intervals of time, for the page's sky plot and residuals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.core.tables import satellite_name
from navfilter.estimation.frontend.reasons import REASONS, Reason
from navfilter.report.outcome import floats

MOST_SATELLITES = 200  # more than are in orbit; beyond it, those with the fewest signals are left out


@dataclass(frozen=True)
class Signals:
    """A cell for each satellite and interval with a signal, in order of satellite and then of time."""

    names: list[str]
    left_out: int  # satellites
    first: float  # s from the start to the middle of interval 0
    step: float  # s
    # satellite, interval, count, rejected; mean residual (m); east and north (°) of the zenith; why
    cells: dict[str, np.ndarray]
    reasons: tuple[str, ...] = tuple(REASONS.categories[: Reason.FAULTY + 1])  # `why` has a bit for each


def gather_signals(ranges: pd.DataFrame, start: float, most_cells: int) -> Signals:
    """Intervals are single epochs unless that would make more than `most_cells`."""
    groups = ranges.groupby([ranges["system"].astype("category"), "sat"], observed=True)
    sizes = groups.size()
    shown = np.sort(np.argsort(-sizes.to_numpy(), kind="stable")[:MOST_SATELLITES])
    satellite = pd.Index(shown).get_indexer(groups.ngroup())
    rows = np.flatnonzero(satellite >= 0) if len(shown) < len(sizes) else slice(None)
    times = floats(ranges["time"])[rows] - start
    first, step, interval = _intervals(times, max(most_cells // len(shown), 2))
    width = int(interval.max()) + 1
    cell = satellite[rows] * width + interval
    count = np.bincount(cell)
    filled = np.flatnonzero(count)

    def column(name: str) -> Floats:
        return floats(ranges[name])[rows]

    def mean(values: Floats) -> Floats:
        known = np.isfinite(values)
        with np.errstate(invalid="ignore"):
            return np.bincount(cell, np.where(known, values, 0))[filled] / np.bincount(cell, known)[filled]

    zenith_angle, azimuth = 90 - np.maximum(column("elevation"), 0), np.radians(column("azimuth"))
    codes = ranges["reason"].cat.codes.to_numpy()[rows]
    why = np.zeros(len(count), int)
    for code in range(Reason.FAULTY + 1):
        why[cell[codes == code]] |= 1 << code
    cells: dict[str, np.ndarray] = {
        "satellite": filled // width,
        "interval": filled % width,
        "count": count[filled],
        "rejected": np.bincount(cell, column("rejected"))[filled],
        "residual": mean(column("excess")),
        "east": mean(zenith_angle * np.sin(azimuth)),
        "north": mean(zenith_angle * np.cos(azimuth)),
        "why": why[filled],
    }
    names = [satellite_name(*key) for key in sizes.index[shown]]
    return Signals(names, len(sizes) - len(shown), first, step, cells)


def _intervals(times: Floats, most: int) -> tuple[float, float, Integers]:
    """The middle of the first, their length, and that of each time. Each spans a whole number of epochs."""
    epochs = np.unique(times)
    usual = 1.0
    if len(epochs) > 1:  # stamps jitter, so the median is only a first guess
        gaps = np.diff(epochs)
        usual = np.ptp(epochs) / np.rint(gaps / np.median(gaps)).sum()
    step = usual * np.ceil((np.ptp(epochs) / usual + 1) / (most - 1))
    edge = epochs[0] - usual / 2
    return float(edge + step / 2), float(step), ((times - edge) // step).astype(np.int64)
