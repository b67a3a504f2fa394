"""Pseudoranges and their rates made ready for an estimator, and the geometry of an epoch's satellites."""

import math
from typing import Any

import numpy as np

from navfilter.core.geodesy import EARTH_RADIUS, EARTH_ROTATION, LIGHT_SPEED, LocalFrame, to_ecef
from navfilter.core.numerics.arrays import Complexes, Floats, Integers, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models.tuning import Tuning

SLOT = np.dtype([("system", "i8"), ("sat", "f8"), ("seen", "f8")])  # a satellite, and the time of its latest range


def satellite_labels(ranges: Records) -> Integers:
    """A number for each range that tells its satellite from all others."""
    return (ranges["system"] << 48) + ranges["sat"].astype(np.int64)


def no_slots(count: int, dtype: np.dtype[Any] = SLOT) -> Records:
    """An empty pool of records that begin as SLOT does."""
    slots = np.zeros(count, dtype)
    slots["system"], slots["seen"] = -1, -np.inf
    return slots


@part
def take_slot(slots: Records, signal: Record, time: float) -> tuple[int, bool]:
    """The slot of a range's satellite, and whether it is new. A new one replaces the satellite seen longest ago."""
    oldest = 0
    for slot in range(len(slots)):
        if slots[slot].system == signal.system and slots[slot].sat == signal.sat:
            slots[slot].seen = time
            return slot, False
        if slots[slot].seen < slots[oldest].seen:
            oldest = slot
    slots[oldest].system, slots[oldest].sat, slots[oldest].seen = signal.system, signal.sat, time
    return oldest, True


@part
def sight(signal: Record, point: complex, height: float, centre: complex) -> tuple[float, complex, float]:
    """The geometric range from an antenna, and its derivatives by the antenna's point and by its height."""
    slope = (point - centre) / EARTH_RADIUS  # the ground falls away from the plane
    across = signal.point - point - slope * height
    up = signal.up - height + abs(slope) ** 2 * EARTH_RADIUS / 2
    distance = math.sqrt(across.real**2 + across.imag**2 + up**2)
    return distance, (slope * up - across) / distance, -(up + (across * slope.conjugate()).real) / distance


def place_satellites(ranges: Records, frame: LocalFrame, tuning: Tuning) -> None:
    """Fill in `point`, `up`, `velocity`, `climb` and `expected_error`.

    A rate is then modelled as line of sight · (that velocity - the antenna's) + the receiver clock's drift.
    """
    model, origin = tuning.ranges, to_ecef(frame.lat, frame.lon, 0.0)
    # The flight time comes from the geometry, because a pseudorange includes the receiver's clock error.
    sight = ranges["ecef"] - origin
    distance = np.sqrt(np.vecdot(sight, sight))
    turn = np.exp(-1j * EARTH_ROTATION * distance / LIGHT_SPEED)
    ranges["point"], ranges["up"] = frame.to_tangent(_turned(ranges["ecef"], turn))
    velocity, ranges["climb"] = frame.to_tangent(_turned(ranges["ecef_velocity"], turn) + origin)
    ranges["velocity"] = velocity - frame.centre

    sine = np.maximum(ranges["up"] / distance, model.lowest_sine)
    ranges["expected_error"] = zenith_error(ranges["cn0"], ranges["sigma"], tuning) / np.sqrt(sine)


def zenith_error(cn0: Floats, stated: Floats | float, tuning: Tuning) -> Floats:
    """The error, in metres, to expect of each range if its satellite were overhead. Without C/N0 it is as stated."""
    model = tuning.ranges
    by_strength = model.zenith_sigma * 10 ** (np.maximum(model.clear_cn0 - cn0, 0) / 20)  # as thermal noise
    reported = np.where(stated > 0, stated, 2 * model.zenith_sigma)
    return np.where(cn0 > 0, by_strength, reported)


def _turned(vectors: Floats, turn: Complexes) -> Floats:
    equatorial = (vectors[:, 0] + 1j * vectors[:, 1]) * turn
    return np.column_stack([equatorial.real, equatorial.imag, vectors[:, 2]])


def epoch_geometry(ranges: Records, point: complex | Complexes, height: float = 0.0) -> tuple[Floats, Floats]:
    """Distances to one epoch's satellites, and their Jacobian by east, north, up and the clock."""
    across, up = ranges["point"] - point, ranges["up"] - height
    distance = np.hypot(abs(across), up)
    return distance, np.column_stack(
        [-across.real / distance, -across.imag / distance, -up / distance, np.ones(len(distance))]
    )
