"""One epoch's ranges and rates made linear, and what they give: a position, a velocity, a displacement and a clock."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from navfilter.core.geodesy import EARTH_RADIUS, GRAVITY
from navfilter.core.numerics.arrays import Floats, Integers, Records
from navfilter.estimation.models.satellites import epoch_geometry, satellite_labels
from navfilter.estimation.paper.fitting import LINEARISATIONS, Fitter
from navfilter.estimation.paper.reckoning import Mark

UNKNOWNS = 4  # of one epoch: three axes, and the clock or its drift
LINEAR_DISTANCE = 2000.0  # m, within which a range is linear in the position to 0.1 m


class Rows(NamedTuple):
    """Measurements of the form value = geometry · (east, north, height, clock), or the same for their rates."""

    satellite: Integers
    system: Integers
    geometry: Floats  # (k, 4)
    weight: Floats  # one over the expected error
    value: Floats

    @property
    def weighted(self) -> Floats:
        return self.geometry * self.weight[:, None]

    def only(self, chosen: np.ndarray | slice) -> "Rows":
        return Rows._make(values[chosen] for values in self)


class Epoch(NamedTuple):
    mark: Mark
    turn_rate: float  # rad/s
    travel: Floats  # east, north and up from any origin: the path's shape
    ranges: Rows  # less the epoch's clock
    rates: Rows  # less the drift and the climb; none without a velocity
    velocity: Floats | None  # east, north, up and the clock's drift, from the rates


def stacked(parts: list[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(*parts, strict=True)))


def _sight(ranges: Records, position: Floats, centre: complex) -> tuple[Floats, Floats]:
    # Heights are above the ellipsoid, which falls away from the plane, so they survive the plane's next move.
    point = complex(*position[:2])
    return epoch_geometry(ranges, point, position[2] - abs(point - centre) ** 2 / (2 * EARTH_RADIUS))


def range_rows(ranges: Records, position: Floats, centre: complex) -> Rows:
    ranges = ranges[np.isfinite(ranges["pseudorange"])]
    distance, geometry = _sight(ranges, position, centre)
    value = ranges["pseudorange"] - distance + geometry[:, :3] @ position
    return Rows(satellite_labels(ranges), ranges["system"].copy(), geometry, 1 / ranges["expected_error"], value)


def rate_rows(ranges: Records, position: Floats, centre: complex, rate_per_range: float) -> Rows:
    ranges = ranges[np.isfinite(ranges["rate"])]
    geometry = _sight(ranges, position, centre)[1]
    orbit = np.column_stack([ranges["velocity"].real, ranges["velocity"].imag, ranges["climb"]])
    weight = 1 / (rate_per_range * ranges["expected_error"])
    value = ranges["rate"] + np.vecdot(geometry[:, :3], orbit)
    return Rows(satellite_labels(ranges), ranges["system"].copy(), geometry, weight, value)


def fit_velocity(rates: Rows, before: Floats | None, seconds: float, fitter: Fitter) -> Floats | None:
    """East, north, up and the clock's drift, or None with too few rates, or if no vehicle could have got there.

    One more row says that roads are level, and four more that these have changed little from `before`, `seconds` ago.
    """
    limits = fitter.tuning.paper
    if len(rates.value) < UNKNOWNS:
        return None
    if before is None:
        return _fit_level(rates, limits.climb_sigma, fitter)
    labels, weight = np.full(UNKNOWNS, -1), np.full(UNKNOWNS, 1 / (limits.blind_acceleration * seconds))
    steady = Rows(labels, labels, np.eye(UNKNOWNS), weight, before)
    velocity = _fit_level(stacked([rates, steady]), limits.climb_sigma, fitter)
    return velocity if velocity is not None and math.dist(velocity[:3], before[:3]) < GRAVITY * seconds else None


def _fit_level(rows: Rows, vertical_sigma: float, fitter: Fitter) -> Floats | None:
    middle = median(rows.value, rows.weight)  # a clock can be 300 km off, which would cost the solvers digits
    A = np.vstack([rows.weighted, [0.0, 0.0, 1 / vertical_sigma, 0.0]])
    fit = fitter.solve(A, np.append((rows.value - middle * rows.geometry[:, 3]) * rows.weight, 0.0), 1.0)
    return fit.x + [0.0, 0.0, 0.0, middle] if fit.rank == UNKNOWNS else None


class Offsets(NamedTuple):
    """What each satellite's ranges have lately exceeded the fit by. NLOS lasts, so the next range should too."""

    satellite: Integers  # ascending
    value: Floats

    @classmethod
    def of(cls, satellite: Integers, excess: Floats) -> "Offsets":
        order = np.lexsort((excess, satellite))
        labels, first, count = np.unique(satellite[order], return_index=True, return_counts=True)
        return cls(labels, (excess[order[first + (count - 1) // 2]] + excess[order[first + count // 2]]) / 2)

    def changes(self, rows: Rows, position: Floats) -> Rows:
        """The rows of known satellites, less what they would be at `position` with the window's clock."""
        index = np.minimum(self.satellite.searchsorted(rows.satellite), len(self.satellite) - 1)
        change = rows.value - rows.geometry[:, :3] @ position - self.value[index]
        return rows._replace(value=change).only(self.satellite[index] == rows.satellite)


def displaced(
    ranges: Records, offsets: Offsets, position: Floats, centre: complex, seconds: float, fitter: Fitter
) -> Floats | None:
    """Where the change of the ranges puts an antenna that was at `position`."""
    vertical_sigma = fitter.tuning.paper.climb_sigma * seconds
    for _ in range(LINEARISATIONS):
        changes = offsets.changes(range_rows(ranges, position, centre), position)
        if len(changes.value) < UNKNOWNS or (move := _fit_level(changes, vertical_sigma, fitter)) is None:
            return None
        position = position + move[:3]
        if math.hypot(*move[:3]) < LINEAR_DISTANCE:
            break
    return position


def median(values: Floats, weights: Floats) -> float:
    """The weighted median: the ℓ1 fit of a constant."""
    order = values.argsort()
    held = weights[order].cumsum()
    return float(values[order[held.searchsorted(held[-1] / 2)]])


def position_from_ranges(ranges: Records, near: complex, fitter: Fitter) -> Floats | None:
    """East, north and up by the window's own robust fit, or None with too few satellites.

    The unknowns are those and a clock for each constellation. `near` is where the search starts.
    """
    ranges = ranges[np.isfinite(ranges["pseudorange"])]
    if not len(ranges):
        return None
    spread, other_clocks = ranges["expected_error"], ranges["system"][:, None] == np.unique(ranges["system"])[1:]
    position = np.array([near.real, near.imag, 0.0])
    for _ in range(LINEARISATIONS):
        distance, geometry = epoch_geometry(ranges, complex(*position[:2]), position[2])
        A, y = np.column_stack([geometry, other_clocks]), ranges["pseudorange"] - distance
        fit = fitter.solve(A / spread[:, None], (y - np.median(y)) / spread, 1.0)
        if fit.rank < A.shape[1]:
            return None
        position += fit.x[:3]
        if math.hypot(*fit.x[:3]) < LINEAR_DISTANCE:
            break
    return position


class Biases:
    """The receiver's inter-system biases. They are held, since as unknowns one lone satellite would break each."""

    def __init__(self, fitter: Fitter, settling: int) -> None:
        """A constellation's bias is solved for until it has been in `settling` fits."""
        self._fitter, self._settling = fitter, settling
        self._values = np.zeros(0)  # m, by constellation
        self._estimates: dict[int, deque[float]] = {}

    def of(self, systems: Integers) -> Floats:
        if (new := systems.max() + 1 - len(self._values)) > 0:
            self._values = np.pad(self._values, (0, new))
        return self._values[systems]

    def meet(self, ranges: Rows, A: Floats, y: Floats) -> None:
        """Solve the ranges' y = Ax with a column more for each constellation, if one is new. It can be 1 km off."""
        present = np.unique(ranges.system)
        seen = np.array([len(self._estimates.get(name, ())) for name in present])
        if len(present) < 2 or seen.min() >= self._settling:
            return
        members = ranges.system[:, None] == present
        others = np.arange(len(present)) != np.lexsort((ranges.weight @ members, seen))[-1]
        widened = np.column_stack([A, members[:, others]]) * ranges.weight[:, None]
        changes = self._fitter.solve(widened, (y - self.of(ranges.system)) * ranges.weight, 1.0).x[A.shape[1] :]
        self._values[present[others]] += changes * (seen[others] < self._settling)

    def learn(self, ranges: Rows, excess: Floats) -> None:
        for name in np.unique(ranges.system).tolist():
            estimates = self._estimates.setdefault(name, deque(maxlen=self._fitter.tuning.paper.bias_epochs))
            own = ranges.system == name
            estimates.append(float(self._values[name]) + median(excess[own], ranges.weight[own]))
            self._values[name] = sorted(estimates)[len(estimates) // 2]
