"""A base station: its epochs, paired with the rover's, give corrections to the code and single differences.

A live stream keeps one `Base` and hands it to its `Corrector`. It calls `add` with each whole epoch of the base as it
arrives, sets `position` once that is known, and calls `forget` now and then. Each rover epoch is paired with the latest
base epoch that has been added and is not after it, so a base that is late or slow only raises the corrections' age.
"""

from typing import NamedTuple

import numpy as np

from navfilter.core.geodesy import LIGHT_SPEED, enu_axes, from_ecef
from navfilter.core.numerics.arrays import Booleans, Floats, Integers, Records
from navfilter.core.numerics.records import blank, joined
from navfilter.estimation.models.tuning import default_tuning
from navfilter.gnss.atmosphere import ionosphere, troposphere, zenith_delays
from navfilter.gnss.ephemerides import Ephemerides
from navfilter.gnss.orbits import States
from navfilter.gnss.records import OBSERVATION, SYSTEMS, satellite_number
from navfilter.gnss.second_signal import group_medians
from navfilter.gnss.signals import L1
from navfilter.gnss.single_point import Runs, line_of_sight

SAME_EPOCH = 0.045  # s; each receiver stamps by its own clock, which may be some milliseconds off
SATELLITES = 64  # of a constellation, counting from 0
SLIPPED, HALF_CYCLE = 1, 2
_LOWEST_SINE = 0.02
_LONGEST_CODE = 10 * LIGHT_SPEED  # m
_SINE_STEP = 1e-4

# A row a satellite and rover epoch. `code` and `phase` are the rover's, in metres and less the satellite's clock and
# the base's residual. So each is the rover's range, plus its troposphere, plus a clock, and for a phase an ambiguity.
DIFFERENCE = np.dtype(
    [
        ("time", "f8"),  # GPS time, to a millisecond, as the epoch's ranges and fix have it
        ("satellite", "f8", 3),  # ECEF m, as it transmitted to the rover
        ("code", "f8", 2),  # NaN unless both receivers have the signal
        ("phase", "f8", 2),
        ("wavelength", "f8", 2),
        ("velocity", "f4", 3),  # the satellite's
        ("start", "f4", 3),  # the rover's single-point position
        ("rate", "f4"),  # m/s: the rover's own, from its Doppler
        ("troposphere", "f4", 3),  # the slant delay at the base, the sine of the elevation there, and the slope by it
        ("rounding", "f4"),  # s by which `time` is after the true moment
        ("age", "f4"),  # s since the base's epoch
        ("cn0", "f4", (2, 2)),  # of each signal, at the rover and at the base
        ("arc", "i4", 2),  # changes when either receiver flags a slip
        ("system", "u1"),
        ("sat", "u1"),
        ("band", "u1", 2),
        ("flag", "u1", 2),  # of this very epoch: SLIPPED, HALF_CYCLE or 0
    ],
    align=True,
)


class Rover(NamedTuple):
    """A block of the rover's observations, as the `Corrector` has it. Signals are along the first axis."""

    block: Records
    chosen: Integers  # ephemerides
    states: States
    frequency: Floats
    time: Floats  # true GPS time
    position: Floats  # (3, N)
    rate: Floats
    usable: Booleans


class Arcs:
    """Counts each signal's slip flags, so that none is missed in an epoch that is passed over."""

    def __init__(self) -> None:
        self._counts = np.zeros((len(SYSTEMS) * 256, 2), np.int32)

    def of(self, block: Records) -> np.ndarray:
        """The counts so far, (N, 2), for rows in order of time."""
        satellite = satellite_number(block["system"], block["sat"])
        order = np.argsort(satellite, kind="stable")
        runs, slips = Runs(satellite[order]), (block["slip"] & ~block["half_cycle"])[order].astype(np.int32)
        total, counts = slips.cumsum(axis=0), np.empty((len(block), 2), np.int32)
        counts[order] = total - runs.spread((total - slips)[runs.starts].T).T + self._counts[satellite[order]]
        np.maximum.at(self._counts, satellite, counts)
        return counts


class _Residuals(NamedTuple):
    """What is left of the base's signals, (2, N) in metres, without the range, satellite clock and troposphere."""

    code: Floats
    phase: Floats
    correction: Floats  # the code again, without the broadcast ionosphere, the group delay and the base's clock
    troposphere: Floats  # (3, N), as in DIFFERENCE


class Base:
    def __init__(self, position: Floats | None = None) -> None:
        self.position = position  # of the antenna, ECEF m. Nothing is paired while it is None
        self.out_of_order = 0  # rows that came after a later epoch, and were left out
        self._rows, self._arcs = np.empty(0, OBSERVATION), np.empty((0, 2), np.int32)
        self._times, self._starts = np.empty(0), np.zeros(1, np.int64)
        self._own_arcs, self._rover_arcs = Arcs(), Arcs()
        self._last: tuple[tuple[object, ...], _Residuals] | None = None

    @property
    def newest(self) -> float:
        """The GPS time of the latest epoch, or minus infinity."""
        return float(self._times[-1]) if len(self._times) else -np.inf

    def add(self, observations: Records) -> None:
        """Whole epochs of OBSERVATION records, later than those added before."""
        rows = observations[(observations["time"] > self.newest) & (observations["sat"] < SATELLITES)]
        self.out_of_order += int((observations["time"] <= self.newest).sum())
        if len(rows):
            rows = rows.take(np.lexsort((rows["sat"], rows["system"], rows["time"])))
            rows = rows.take(Runs(rows["time"], rows["system"], rows["sat"]).starts)
            self._keep(joined(self._rows, rows), np.concatenate([self._arcs, self._own_arcs.of(rows)]))

    def forget(self, time: float) -> None:
        """Drop the epochs that no rover epoch from this GPS time on can be paired with."""
        if first := self._starts[max(int(self._times.searchsorted(time, "right")) - 1, 0)]:
            self._keep(self._rows[first:], self._arcs[first:])

    def _keep(self, rows: Records, arcs: np.ndarray) -> None:
        starts = Runs(rows["time"]).starts
        self._rows, self._arcs = rows, arcs
        self._times, self._starts = rows["time"][starts], np.append(starts, len(rows))

    def pair(self, rover: Rover, ephemerides: Ephemerides) -> tuple[Floats, Floats, Records]:
        """Metres to take from the rover's corrected codes, (2, N), or NaN; their age; and DIFFERENCE records."""
        block, corrections = rover.block, np.full((2, len(rover.block)), np.nan)
        arcs = self._rover_arcs.of(block)
        epoch = self._times.searchsorted(block["time"] + SAME_EPOCH, "right") - 1
        age = block["time"] - np.append(self._times, -np.inf)[epoch]
        age[age < SAME_EPOCH] = 0.0
        rows = np.flatnonzero(rover.usable & (age <= default_tuning().rtk.oldest_base))
        if self.position is None or not len(rows):
            return corrections, age, blank(0, DIFFERENCE)

        used = np.unique(epoch[rows])
        sizes = self._starts[used + 1] - self._starts[used]
        own = np.arange(sizes.sum()) + np.repeat(self._starts[used] - sizes.cumsum() + sizes, sizes)
        base, base_epoch = self._rows.take(own), np.repeat(used, sizes)
        keys = base_epoch * 2048 + satellite_number(base["system"], base["sat"])
        wanted = epoch[rows] * 2048 + satellite_number(block["system"][rows], block["sat"][rows])
        match = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
        rows, match = rows[keys[match] == wanted], match[keys[match] == wanted]

        # Both ends must use one ephemeris, whose errors then cancel. So where the rover has moved on, the base follows.
        chosen = ephemerides.choose(base["system"], base["sat"], base["time"])
        follows = np.flatnonzero(chosen[match] != rover.chosen[rows])
        source, place = np.append(np.arange(len(base)), match[follows]), match.copy()
        place[follows] = len(base) + np.arange(len(follows))
        chosen = np.append(chosen, rover.chosen[rows[follows]])
        key = ephemerides, self._times[used].tobytes(), source.tobytes(), chosen.tobytes(), self.position.tobytes()
        if self._last is None or self._last[0] != key:  # a fast rover meets the same base epoch many times
            self._last = key, _residuals(base.take(source), chosen, ephemerides, self.position)
        residuals = _Residuals(*(values[:, place] for values in self._last[1]))

        mine, theirs, differences = block.take(rows), base.take(match), blank(len(rows), DIFFERENCE)
        shared = np.where(mine["band"] == theirs["band"], 0.0, np.nan).T
        corrections[:, rows] = residuals.correction + shared
        wavelength, offset = LIGHT_SPEED / rover.frequency[:, rows], LIGHT_SPEED * rover.states.clock[rows] + shared
        columns = {
            **{name: mine[name].T for name in ("system", "sat", "band")},
            "time": np.round(rover.time[rows], 3),
            "rounding": np.round(rover.time[rows], 3) - rover.time[rows],
            "age": age[rows],
            "satellite": rover.states.position[:, rows],
            "velocity": rover.states.velocity[:, rows],
            "start": rover.position[:, rows],
            "rate": rover.rate[rows],
            "code": _measured(mine["code"].T) + offset - residuals.code,
            "phase": _measured(mine["phase"].T * wavelength) + offset - residuals.phase,
            "wavelength": wavelength,
            "troposphere": residuals.troposphere,
            "cn0": np.array([mine["cn0"].T, theirs["cn0"].T]),
            "arc": (arcs[rows] + self._arcs[own[match]]).T,
            "flag": np.where(mine["half_cycle"] | theirs["half_cycle"], HALF_CYCLE, mine["slip"] | theirs["slip"]).T,
        }
        for name, values in columns.items():
            differences[name] = values.T
        return corrections, age, differences[np.isfinite(differences["code"]).any(axis=1)]


def _measured(metres: Floats) -> Floats:
    return np.where((metres != 0) & (abs(metres) < _LONGEST_CODE), metres, np.nan)


def _residuals(rows: Records, chosen: Integers, ephemerides: Ephemerides, position: Floats) -> _Residuals:
    results = _Residuals(*(np.full((count, len(rows)), np.nan) for count in (2, 2, 2, 3)))
    known = np.flatnonzero(chosen >= 0)
    rows, chosen = rows.take(known), chosen[known]
    time, system, code = rows["time"], rows["system"], _measured(rows["code"].T)
    flight = np.where(np.isnan(code[0]), code[1], code[0]) / LIGHT_SPEED
    states = ephemerides.states(chosen, time, np.nan_to_num(flight))
    frequency, delay = np.stack([ephemerides.signals(chosen, system, band) for band in rows["band"].T], 1)

    lat, lon, height = from_ecef(position[None])
    sight, distance = line_of_sight(states.position, position[:, None])
    east, north, sine = enu_axes(lat[0], lon[0]) @ sight
    sine = np.where((sine > _LOWEST_SINE) & np.isfinite(flight), np.minimum(sine, 1), np.nan)
    lat, lon = np.radians(lat), np.radians(lon)
    slant, higher = troposphere(zenith_delays(lat, height), np.array([sine, sine + _SINE_STEP]))
    expected = distance + slant - LIGHT_SPEED * states.clock
    on_l1 = ionosphere(ephemerides.klobuchar, time, lat, lon, np.arctan2(east, north), np.arcsin(sine))
    excess = code - expected - LIGHT_SPEED * delay - on_l1 * (L1 / frequency) ** 2
    epoch = np.unique(time, return_inverse=True)[1]
    groups, group = np.unique(((epoch * len(SYSTEMS) + system) * 256 + rows["band"].T).ravel(), return_inverse=True)
    clocks = group_medians(excess.ravel(), group, len(groups))[0][group].reshape(excess.shape)

    results.code[:, known], results.correction[:, known] = code - expected, excess - clocks
    results.phase[:, known] = _measured(rows["phase"].T * LIGHT_SPEED / frequency) - expected
    results.troposphere[:, known] = slant, sine, (higher - slant) / _SINE_STEP
    return results
