"""A position for each epoch from its pseudoranges alone, with a receiver clock for each constellation.

Epochs are independent and are solved side by side. `locate` finds them from nothing and excludes gross faults by
their normalised residuals; `refine` then weighs the signals and discounts multipath. Vectors are ECEF columns.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from navfilter.core.geodesy import EARTH_RADIUS, EARTH_ROTATION, LIGHT_SPEED, from_ecef
from navfilter.core.numerics.arrays import Booleans, Floats, Integers
from navfilter.estimation.models.satellites import zenith_error
from navfilter.estimation.models.tuning import default_tuning

BLOCK_ROWS = 20_000  # worked on at a time, so that the arrays stay in the processor's cache
_MOST_ROUNDS, _REWEIGHTINGS = 40, 6
_HEIGHTS = (-2000.0, 50000.0)  # m; a solution outside them is false
_WORST_SIGMA = 1000.0  # m


class Runs:
    """Sums over the runs of rows that have equal keys."""

    def __init__(self, *keys: Floats | Integers) -> None:
        unseen = np.ones(len(keys[0]), bool)
        unseen[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
        self.starts = np.flatnonzero(unseen)
        self._sizes = np.diff(self.starts, append=len(unseen))

    def sum(self, values: Floats | Integers) -> Floats:
        return np.add.reduceat(values, self.starts, axis=-1)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value a run, as a value a row."""
        return np.repeat(values, self._sizes, axis=-1)


@dataclass
class Ranges:
    """Rows in order of epoch, and by constellation within each."""

    epoch: Integers
    system: Integers
    satellite: Floats  # (3, N), at transmission
    pseudorange: Floats

    def __getitem__(self, rows: Booleans) -> "Ranges":
        satellite = self.satellite.compress(rows, axis=1)
        return Ranges(self.epoch[rows], self.system[rows], satellite, self.pseudorange[rows])

    @cached_property
    def epochs(self) -> Runs:
        return Runs(self.epoch)

    @cached_property
    def clocks(self) -> Runs:
        return Runs(self.epoch, self.system)

    @cached_property
    def numbers(self) -> Integers:
        """Of the epochs that have rows."""
        return self.epoch[self.epochs.starts]

    @cached_property
    def redundancy(self) -> Floats:
        beyond_clocks = np.ones(len(self.epoch))
        beyond_clocks[self.clocks.starts] = 0
        return self.epochs.sum(beyond_clocks) - 3


class _Fit(NamedTuple):
    step: Floats  # (3, epochs)
    covariance: Floats  # (3, 3, epochs)
    residual: Floats
    design: Floats  # (3, N), with the clocks eliminated


def line_of_sight(satellite: Floats, receiver: Floats) -> tuple[Floats, Floats]:
    """Unit vectors to the satellites, and the distances, which allow for the Earth's turn during the flight."""
    sight = satellite - receiver
    distance = np.sqrt(dot(sight, sight))
    sagnac = EARTH_ROTATION / LIGHT_SPEED * (satellite[0] * receiver[1] - satellite[1] * receiver[0])
    return sight / distance, distance + sagnac


def dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("in,in->n", first, second)


def locate(ranges: Ranges, count: int) -> tuple[Floats, Booleans]:
    """Unweighted positions of `count` epochs, NaN where there is none, and the rows that they rest on."""
    found, trial = np.full((2, 3, count), np.nan)
    kept = np.isfinite(ranges.pseudorange)
    busy = np.ones(count, bool)
    for attempt in range(_MOST_ROUNDS):
        rows = kept & busy[ranges.epoch]
        if not rows.any():
            break
        part = ranges[rows]
        epochs, numbers = part.epochs, part.numbers
        if attempt == 0:
            overhead = epochs.sum(part.satellite)
            trial[:, numbers] = EARTH_RADIUS * overhead / np.sqrt(dot(overhead, overhead))
        sight, distance = line_of_sight(part.satellite, epochs.spread(trial[:, numbers]))
        fit = _fit(part, sight, part.pseudorange - distance, np.ones(len(distance)))
        stride = np.sqrt(dot(fit.step, fit.step))
        # Far from the solution, residuals also hold the error of the linearisation.
        allowed = default_tuning().single_point.gross + np.minimum(stride, EARTH_RADIUS) ** 2 / 4e6
        misfit = epochs.sum(fit.residual**2)
        faulty = misfit > allowed**2
        if faulty.any():
            normalised = _normalised(part, fit)
            worst = np.maximum.reduceat(normalised, epochs.starts)
            faulty &= worst > allowed
            kept[rows] = ~(epochs.spread(faulty) & (normalised == epochs.spread(worst)))
        trial[:, numbers] += np.where(faulty, 0, fit.step)
        hopeless = (part.redundancy < 2 * faulty) | ~np.isfinite(stride + misfit)
        settled = ~hopeless & ~faulty & (stride < 1000)  # which leaves centimetres
        found[:, numbers[settled]] = trial[:, numbers[settled]]
        busy[numbers[settled | hopeless]] = False
    radius = np.sqrt(dot(found, found))
    found[:, abs(radius - EARTH_RADIUS) > 2 * _HEIGHTS[1]] = np.nan
    return found, kept & np.isfinite(found[0])[ranges.epoch]


def refine(ranges: Ranges, start: Floats, sigma: Floats) -> dict[str, Floats]:
    """The columns of the fixes, for the epochs of `start`; NaN where there is none. `sigma` is that at the zenith."""
    fixes = np.full((5, start.shape[1]), np.nan)
    if len(sigma):
        epochs, position = ranges.epochs, start[:, ranges.numbers]
        up = position / np.sqrt(dot(position, position))
        sight, distance = line_of_sight(ranges.satellite, epochs.spread(position))
        weight = prior = np.maximum(dot(sight, epochs.spread(up)), 0.05) / sigma**2
        for _ in range(_REWEIGHTINGS):
            fit = _fit(ranges, sight, ranges.pseudorange - distance, weight)
            variance = np.maximum(epochs.sum(weight * fit.residual**2) / np.maximum(ranges.redundancy, 1), 1)
            weight = prior / (
                1 + prior * fit.residual**2 / epochs.spread(default_tuning().single_point.cauchy ** 2 * variance)
            )
        horizontal = np.trace(fit.covariance) - np.einsum("in,ijn,jn->n", up, fit.covariance, up)
        counts = epochs.sum(np.ones(len(sigma)))
        fixes[:, ranges.numbers] = *from_ecef((position + fit.step).T), np.sqrt(variance * horizontal / 2), counts
        sound = (fixes[2] > _HEIGHTS[0]) & (fixes[2] < _HEIGHTS[1]) & (fixes[3] < _WORST_SIGMA)
        sound[ranges.numbers] &= ranges.redundancy >= 0  # a mask may leave fewer ranges than found the start
        fixes[:, ~sound] = np.nan
    return dict(zip(("lat", "lon", "height", "sigma", "satellites"), fixes, strict=True))


def solve_epochs(table: pd.DataFrame) -> pd.DataFrame:
    """Time, lat, lon, height (above the ellipsoid), sigma and satellites of each epoch that has a solution."""

    def column(name: str) -> Floats:
        return table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)

    time, system = column("time"), pd.factorize(table["system"])[0]
    pseudorange, x, y, z, cn0, stated = map(column, ("pseudorange", "sat_x", "sat_y", "sat_z", "cn0", "sigma"))
    order = np.lexsort((system, time))
    order = order[np.isfinite(time + pseudorange + x + y + z)[order]]
    parts = []
    with np.errstate(all="ignore"):  # an epoch that overflows has no solution
        for block in epoch_blocks(time[order]):
            rows = order[block]
            stamps, epoch = np.unique(time[rows], return_inverse=True)
            ranges = Ranges(epoch, system[rows], np.array([x[rows], y[rows], z[rows]]), pseudorange[rows])
            start, kept = locate(ranges, len(stamps))
            parts.append(
                {"time": stamps}
                | refine(ranges[kept], start, zenith_error(cn0[rows], stated[rows], default_tuning())[kept])
            )
    return fix_table(parts)


def fix_table(parts: list[dict[str, Floats]]) -> pd.DataFrame:
    """The solved epochs among the columns of several blocks."""
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    solved = np.isfinite(columns["lat"])
    return pd.DataFrame({name: values[solved] for name, values in columns.items()})


def epoch_blocks(time: Floats) -> list[slice]:
    """At least one slice of the sorted stamps, each of whole epochs and about BLOCK_ROWS long."""
    edges = np.unique(time.searchsorted(time[BLOCK_ROWS::BLOCK_ROWS]))
    return [slice(*pair) for pair in pairwise([0, *edges[edges > 0], len(time)])]


def _fit(ranges: Ranges, sight: Floats, innovation: Floats, weight: Floats) -> _Fit:
    """Weighted least squares. Taking out each constellation's mean eliminates its clock."""
    epochs, clocks = ranges.epochs, ranges.clocks
    rows = np.vstack([-sight, innovation])
    rows -= clocks.spread(clocks.sum(weight * rows) / clocks.sum(weight))
    normal = epochs.sum((weight * rows[:3])[:, None] * rows)
    # By cofactors, so that a singular epoch gives infinities and does not stop the others.
    cofactors = np.cross(normal[[1, 2, 0], :3], normal[[2, 0, 1], :3], axis=1)
    covariance = cofactors / dot(cofactors[0], normal[0, :3])
    step = np.einsum("ijn,jn->in", covariance, normal[:, 3])
    return _Fit(step, covariance, rows[3] - dot(rows[:3], epochs.spread(step)), rows[:3])


def _normalised(ranges: Ranges, fit: _Fit) -> Floats:
    """The residuals of an unweighted fit, scaled to equal variance. A single fault has the largest."""
    leverage = np.einsum("in,ijn,jn->n", fit.design, ranges.epochs.spread(fit.covariance), fit.design)
    leverage += ranges.clocks.spread(1 / ranges.clocks.sum(np.ones(len(leverage))))
    return abs(fit.residual) / np.sqrt(np.maximum(1 - leverage, 1e-6))
