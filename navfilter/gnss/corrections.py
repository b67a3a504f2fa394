"""From observations to corrected pseudoranges and rates, and to a single-point fix an epoch."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from navfilter.core.geodesy import EARTH_ROTATION, LIGHT_SPEED, from_ecef
from navfilter.core.numerics.arrays import Booleans, Floats, Integers, Records
from navfilter.core.numerics.records import blank, joined
from navfilter.core.tables import Quality
from navfilter.estimation.frontend.reasons import UNUSED_COLUMNS, Reason
from navfilter.estimation.models.satellites import zenith_error
from navfilter.estimation.models.tuning import default_tuning
from navfilter.gnss.atmosphere import ionosphere, troposphere, zenith_delays
from navfilter.gnss.ephemerides import MISSING, UNHEALTHY, Ephemerides
from navfilter.gnss.orbits import States
from navfilter.gnss.records import SYSTEMS, satellite_number
from navfilter.gnss.rtk.base import DIFFERENCE, Base, Rover
from navfilter.gnss.second_signal import Refiner, group_medians, receiver_delay
from navfilter.gnss.selection import Selector
from navfilter.gnss.signals import L1
from navfilter.gnss.single_point import (
    BLOCK_ROWS,
    Ranges,
    Runs,
    dot,
    epoch_blocks,
    fix_table,
    line_of_sight,
    locate,
    refine,
)

MASK = 5.0  # degrees, unless the user gives one
_FEWEST_CORRECTED = 4  # satellites, for an epoch to count as differential
_USUAL_FLIGHT = 0.075  # s
_LONGEST_CODE, _FASTEST_DOPPLER = 10 * LIGHT_SPEED, 1e6  # m, Hz
COLUMNS = {
    "time": "f8",
    "system": "i1",
    "sat": "f4",
    **dict.fromkeys(("pseudorange", "sat_x", "sat_y", "sat_z"), "f8"),
    **dict.fromkeys(("elevation", "cn0", "refinement", "rate", "sat_vx", "sat_vy", "sat_vz"), "f4"),
}


@dataclass
class LeftOut:
    """Satellites are named by `satellite_number`."""

    no_ephemeris: set[int] = field(default_factory=set)
    unhealthy: set[int] = field(default_factory=set)
    unhealthy_signal: set[int] = field(default_factory=set)  # the second one
    unknown_delays: int = 0  # ranges on a second signal alone, which cannot be referred to the first
    early_epochs: int = 0  # before the first solution
    bare_epochs: int = 0  # in which no satellite has an ephemeris
    epochs: int = 0  # of all, left out or not
    repeats: int = 0


class Corrected(NamedTuple):
    """Times are true GPS time. Rows keep the order of the log's blocks."""

    ranges: dict[str, np.ndarray]  # the columns of the pseudorange table; `system` is a place in SYSTEMS
    fixes: pd.DataFrame
    left_out: LeftOut
    unused: dict[str, np.ndarray]  # UNUSED_COLUMNS and `reason`, of the signals that are not among the ranges
    differences: Records  # against the base, if there is one


def correct(
    observations: list[Records], ephemerides: Ephemerides, selector: Selector, base: Base | None = None
) -> Corrected:
    """Empties the list, which must hold some row, as it goes: a long log is never in memory twice."""
    columns = {name: np.empty(sum(map(len, observations)), kind) for name, kind in COLUMNS.items()}
    corrector, filled, fixes, unused = Corrector(ephemerides, selector, base), 0, [], []
    for block in observations:
        corrector.expect(block)
    with np.errstate(all="ignore"):  # what is missing or damaged turns to NaN, and is left out
        for block in _drain(observations):
            ranges, solved, others = corrector.correct(block)
            fixes.append(solved)
            unused.append(others)
            count = len(ranges["time"])
            for name, values in ranges.items():
                columns[name][filled : filled + count] = values
            filled += count
    ranges = {name: values[:filled] for name, values in columns.items()}
    others = {name: np.concatenate([part.pop(name) for part in unused]) for name in list(unused[0])}
    return Corrected(ranges, fix_table(fixes), corrector.left_out, others, corrector.take_differences())


def _drain(observations: list[Records]) -> Iterator[Records]:
    """Blocks of whole epochs and of a handy size, sorted by time, constellation and satellite."""
    observations.reverse()
    while observations:
        taken, size = [], 0
        while observations and size < BLOCK_ROWS / 2:
            taken.append(observations.pop())
            size += len(taken[-1])
        joined = taken[0] if len(taken) == 1 else np.concatenate(taken)
        order = np.lexsort((joined["sat"], joined["system"], joined["time"]))
        for block in epoch_blocks(joined["time"][order]):
            yield joined.take(order[block])


class _Sky(NamedTuple):
    """The satellites as the receiver sees them."""

    distance: Floats  # m
    azimuth: Floats
    sine: Floats  # of the elevation
    sine_rate: Floats  # 1/s
    light_time: Floats  # m/s, by which a range grows more slowly because the flight time grows too


class Corrector:
    """Takes sorted blocks of whole epochs, one after another. `ephemerides` may be replaced between them.

    With a `base`, the code is differential, and the fixes gain a `quality` and the corrections' `age` in seconds.
    """

    def __init__(self, ephemerides: Ephemerides, selector: Selector, base: Base | None = None) -> None:
        self.base, self._differences = base, [blank(0, DIFFERENCE)]
        self.ephemerides, self._selector = ephemerides, selector
        self._has_first = np.zeros(len(SYSTEMS), bool)
        self._position, self._clock = np.full(3, np.nan), np.full(1, np.nan)  # the latest known
        self._refiner = Refiner()
        self.left_out = LeftOut()

    def expect(self, block: Records) -> None:
        """Note which constellations have ranges on their first signal. A block must be seen here before `correct`."""
        self._has_first[block["system"][np.isfinite(block["code"][:, 0])]] = True

    def take_differences(self) -> Records:
        """The single differences against the base since the last call, for `rtk.solver.Solver`."""
        differences, self._differences = joined(*self._differences), self._differences[:1]
        return differences

    def correct(self, observed: Records) -> tuple[dict[str, np.ndarray], dict[str, Floats], dict[str, np.ndarray]]:
        """The columns of a block's pseudoranges, those of its fixes, and those of its unused signals."""
        rows, chosen, reason = self._with_ephemerides(observed)
        block, earlier_clock = observed.take(rows), self._clock
        time, system, epochs = block["time"], block["system"], Runs(block["time"])
        epoch = epochs.spread(np.arange(len(epochs.starts)))
        code, doppler, cn0 = (np.array(block[name].T, float, order="C") for name in ("code", "doppler", "cn0"))
        code[(code == 0) | ~(abs(code) < _LONGEST_CODE)] = np.nan
        doppler[~(abs(doppler) < _FASTEST_DOPPLER)] = np.nan
        satellite = satellite_number(system, block["sat"])
        flagged = self.ephemerides.signal_health.is_unhealthy(satellite, block["band"][:, 1], time)
        code[1, flagged] = doppler[1, flagged] = np.nan
        self.left_out.unhealthy_signal.update(np.unique(satellite[flagged]).tolist())
        has_code = np.isfinite(code).any(axis=0)
        frequency, delay = np.stack([self.ephemerides.signals(chosen, system, band) for band in block["band"].T], 1)

        flight = _first_known(code) / LIGHT_SPEED
        states = self.ephemerides.states(chosen, time, np.nan_to_num(flight, nan=_USUAL_FLIGHT))
        code += LIGHT_SPEED * (states.clock - delay)
        ranges = Ranges(epoch, system, states.position, np.where(self._has_first[system], code[0], code[1]))
        start, trusted = locate(ranges, len(epochs.starts))
        position, self._position = _held(start, self._position)
        lat, lon, height = from_ecef(position.T)
        lat, lon = np.radians(lat), np.radians(lon)
        sky = _view(states, epochs, position, lat, lon)
        clock = self._receiver_clock(ranges.pseudorange - sky.distance, epoch, len(lat))
        flight_by_geometry = (sky.distance + clock[epoch]) / LIGHT_SPEED - states.clock
        self._move(states, np.isnan(flight) & np.isfinite(flight_by_geometry), chosen, time, flight_by_geometry)

        elevation = np.arcsin(sky.sine)
        degrees = np.degrees(elevation)
        located = np.isfinite(degrees)
        visible = located.copy()
        visible[located] = ~self._selector.masks(degrees[located], MASK)
        rate = _first_known(-doppler * LIGHT_SPEED / frequency) + LIGHT_SPEED * states.drift + sky.light_time
        labels = {}
        if self.base is not None:
            received, usable = time - clock[epoch] / LIGHT_SPEED, visible & has_code & np.isfinite(clock[epoch])
            block["code"][flagged, 1] = block["phase"][flagged, 1] = np.nan
            rover = Rover(block, chosen, states, frequency, received, epochs.spread(position), rate, usable)
            labels = self._apply_base(self.base, rover, epochs, code)
        on_l1 = ionosphere(self.ephemerides.klobuchar, time, lat[epoch], lon[epoch], sky.azimuth, elevation)
        code -= on_l1 * (L1 / frequency) ** 2
        like_signals = (epoch * len(SYSTEMS) + system) * 256 + block["band"][:, 1]
        code[1] -= np.where(self._has_first[system], receiver_delay(code, like_signals), 0)
        refinement = self._refiner.refinements(time, satellite, code, frequency)
        pseudorange = _first_known(code)
        uses_second = np.isnan(code[0]) & (np.isfinite(code[1]) | np.isnan(doppler[0]))
        strength = np.where(uses_second, cn0[1], cn0[0])

        self.left_out.unknown_delays += int((visible & has_code & np.isnan(pseudorange)).sum())
        ranges.pseudorange = pseudorange - troposphere(epochs.spread(zenith_delays(lat, height)), sky.sine)
        trusted &= visible & np.isfinite(ranges.pseudorange)
        fixes = refine(ranges[trusted], start, zenith_error(strength[trusted], np.nan, default_tuning()))
        zenith = epochs.spread(zenith_delays(lat, np.where(np.isnan(fixes["height"]), height, fixes["height"])))
        slant = troposphere(zenith, sky.sine)
        pseudorange -= slant
        rate -= troposphere(zenith, sky.sine + sky.sine_rate) - slant

        true_time = np.round(time[epochs.starts] - clock / LIGHT_SPEED, 3)
        self.left_out.early_epochs += int(np.isnan(true_time).sum())
        kept = visible & np.isfinite(true_time[epoch]) & (np.isfinite(pseudorange) | np.isfinite(rate))
        values = true_time[epoch], system, block["sat"], pseudorange, *states.position
        values += degrees, _plausible(strength), refinement, rate, *states.velocity
        columns = {name: column[kept] for name, column in zip(COLUMNS, values, strict=True)}

        reason[rows] = np.select(
            [kept, ~located | np.isnan(true_time[epoch]), ~visible, flagged],
            [-1, Reason.NO_POSITION_YET, Reason.BELOW_THE_MASK, Reason.UNHEALTHY],
            Reason.NO_USABLE_MEASUREMENT,
        )
        angles = np.full((2, len(observed)), np.nan)
        angles[:, rows] = np.degrees(sky.azimuth) % 360, degrees
        clocks = np.append(earlier_clock, clock)[time[epochs.starts].searchsorted(observed["time"], "right")]
        return columns, {"time": true_time} | fixes | labels, _unused(observed, reason, angles, clocks)

    def _apply_base(self, base: Base, rover: Rover, epochs: Runs, code: Floats) -> dict[str, Floats]:
        """A satellite that the base lacks keeps the broadcast models. Returns the epochs' `quality` and `age`."""
        corrections, ages, differences = base.pair(rover, self.ephemerides)
        self._differences.append(differences)
        corrected = epochs.sum(np.isfinite(_first_known(code + corrections)).astype(np.int64)) >= _FEWEST_CORRECTED
        code -= np.nan_to_num(corrections) * epochs.spread(corrected)
        quality = np.where(corrected, float(Quality.DIFFERENTIAL), float(Quality.PLAIN))
        return {"quality": quality, "age": np.where(corrected, ages[epochs.starts], np.nan)}

    def _with_ephemerides(self, block: Records) -> tuple[Integers, Integers, np.ndarray]:
        """The rows to go on with and their ephemerides, and each row's reason for being left out, or -1."""
        allowed = self._selector.chooses(SYSTEMS, block["system"], block["sat"])
        satellite = satellite_number(block["system"], block["sat"])
        chosen = self.ephemerides.choose(block["system"], block["sat"], block["time"])
        self.left_out.no_ephemeris.update(np.unique(satellite[allowed & (chosen == MISSING)]).tolist())
        self.left_out.unhealthy.update(np.unique(satellite[allowed & (chosen == UNHEALTHY)]).tolist())
        found = Runs(block["time"]).sum((chosen != MISSING).astype(np.int64))
        self.left_out.epochs += len(found)
        self.left_out.bare_epochs += int((found == 0).sum())
        distinct = Runs(block["time"], satellite).starts
        self.left_out.repeats += len(block) - len(distinct)
        reason = np.full(len(block), -1, np.int8)
        reason[distinct] = np.select(
            [~allowed, chosen == MISSING, chosen == UNHEALTHY],
            [Reason.EXCLUDED_BY_THE_USER, Reason.NO_EPHEMERIS, Reason.UNHEALTHY],
            -1,
        )[distinct]
        rows = distinct[reason[distinct] < 0]
        return rows, chosen[rows], reason

    def _receiver_clock(self, excess: Floats, epoch: Integers, count: int) -> Floats:
        """Metres. A stamp needs it only to a millisecond, so the median of all constellations serves."""
        medians = group_medians(excess, epoch, count)[0].reshape(1, count)
        clock, self._clock = _held(medians, self._clock)
        return clock[0]

    def _move(self, states: States, rows: Booleans, chosen: Integers, time: Floats, flight: Floats) -> None:
        """Put the satellites of some rows where they were at another time of transmission."""
        if rows.any():
            moved = self.ephemerides.states(chosen[rows], time[rows], flight[rows])
            states.position[:, rows], states.velocity[:, rows] = moved.position, moved.velocity


def _view(states: States, epochs: Runs, position: Floats, lat: Floats, lon: Floats) -> _Sky:
    east = np.array([-np.sin(lon), np.cos(lon), np.zeros_like(lon)])
    up = np.array([np.cos(lat) * east[1], -np.cos(lat) * east[0], np.sin(lat)])
    east, north, up, receiver = map(epochs.spread, (east, np.cross(up, east, axis=0), up, position))
    sight, distance = line_of_sight(states.position, receiver)
    sine, receding = dot(sight, up), dot(sight, states.velocity)
    inertial = receding + EARTH_ROTATION * (sight[1] * receiver[0] - sight[0] * receiver[1])
    sine_rate = (dot(states.velocity, up) - receding * sine) / distance
    azimuth = np.arctan2(dot(sight, east), dot(sight, north))
    return _Sky(distance, azimuth, np.minimum(sine, 1), sine_rate, receding * inertial / LIGHT_SPEED)


def _unused(block: Records, reason: np.ndarray, angles: Floats, clock: Floats) -> dict[str, np.ndarray]:
    """Before the receiver's clock is known, its own stamps must serve."""
    rows = np.flatnonzero(reason >= 0)
    block = block.take(rows)
    time = np.round(block["time"] - np.nan_to_num(clock[rows]) / LIGHT_SPEED, 3)
    values = time, block["system"], block["sat"], *angles[:, rows], _plausible(_first_known(block["cn0"].T))
    columns = {name: column.astype(kind) for (name, kind), column in zip(UNUSED_COLUMNS.items(), values, strict=True)}
    return columns | {"reason": reason[rows]}


def _plausible(cn0: Floats) -> Floats:
    return np.where((cn0 > 0) & (cn0 < 100), cn0, np.nan)


def _first_known(signals: Floats) -> Floats:
    return np.where(np.isnan(signals[0]), signals[1], signals[0])


def _held(values: Floats, before: Floats) -> tuple[Floats, Floats]:
    """Columns with each unknown one replaced by the last that was known, and the latest of them."""
    values = np.column_stack([before, values])
    values = values[:, np.maximum.accumulate(np.where(np.isnan(values[0]), 0, np.arange(values.shape[1])))]
    return values[:, 1:], values[:, -1]
