"""The Stanford diagram: a histogram of the track's rows by error and protection level. stanford.js draws it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Floats
from navfilter.report.metrics import height_errors, position_errors
from navfilter.report.outcome import floats

BINS = 60  # along each axis, however long the log
LOWEST, HIGHEST = -2, 7  # powers of ten of metres; what lies beyond goes into the outermost bins


@dataclass(frozen=True)
class Diagram:
    """Both axes are logarithmic and have the same bins. It counts the rows that the truth covers."""

    edges: list[float]  # m
    bounded: list[list[int]]  # the error's bin, the level's bin and the count, of each cell that has rows
    exceeded: list[list[int]]
    rows: int
    unavailable: int  # rows without a level


def stanford_diagrams(track: pd.DataFrame, truth: pd.DataFrame | None) -> dict[str, Diagram]:
    """The horizontal one and the vertical one, where the track has that level and the truth can test it."""
    found = {}
    if truth is not None and "protection" in track:
        found["horizontal"] = _diagram(position_errors(track, truth), floats(track["protection"]))
    if truth is not None and "vertical_protection" in track and "height" in track and "height" in truth:
        found["vertical"] = _diagram(abs(height_errors(track, truth)), floats(track["vertical_protection"]))
    return {name: diagram for name, diagram in found.items() if diagram.rows}


def _diagram(errors: Floats, levels: Floats) -> Diagram:
    covered = np.isfinite(errors)
    available = covered & np.isfinite(levels)
    points = np.array([errors[available], levels[available]])
    powers = np.log10(points.clip(10.0**LOWEST, 10.0**HIGHEST))
    low, high = 0.0, 2.0
    if available.any():  # a few errors near zero must not squash the rest
        low = np.floor(min(np.percentile(powers[0], 2), powers[1].min()))
        high = max(np.ceil(2 * powers.max() + 0.2) / 2, low + 1)
    bins = ((powers - low) / (high - low) * BINS).astype(int).clip(0, BINS - 1)

    def cells(rows: np.ndarray) -> list[list[int]]:
        numbers, counts = np.unique(bins[0, rows] * BINS + bins[1, rows], return_counts=True)
        listed: list[list[int]] = np.column_stack([*np.divmod(numbers, BINS), counts]).tolist()
        return listed

    exceeded, edges = points[0] > points[1], [float(f"{edge:.4g}") for edge in np.logspace(low, high, BINS + 1)]
    return Diagram(edges, cells(~exceeded), cells(exceeded), int(covered.sum()), int((covered & ~available).sum()))
