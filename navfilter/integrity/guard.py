"""The guard, which gives any filter the breakdown point of an ℓ1 fit.

Before the filter, it excludes the satellites and the Doppler that each epoch's own fit contradicts. After the filter,
it replaces any position that is too far from that fit. docs/method/guarantees.md has the theorem.
"""

import math

import numpy as np

from navfilter.config import Config
from navfilter.geodesy import LocalFrame, from_ecef
from navfilter.integrity.doppler import UNUSABLE, doppler_sign
from navfilter.integrity.epoch_fit import EPOCH_FIT, fit_epoch
from navfilter.integrity.spells import no_spells, note
from navfilter.models.satellites import SLOT, no_slots, take_slot, zenith_error
from navfilter.models.steps import Solution, joined
from navfilter.models.tuning import Tuning
from navfilter.numerics.arrays import Booleans, Floats, Records
from navfilter.numerics.compiled import kernel
from navfilter.numerics.records import blank, boxed

GUARDED_METHODS = ("adaptive", "msod", "lss")  # the EKFs are baselines, and stay as the textbook has them
REMEMBERED = 128  # satellites
REVERSED_DOPPLER, UNUSABLE_DOPPLER, REPLACED_ROWS, REJECTED_RANGES, REJECTED_FIXES = range(5)  # kinds of spell

SATELLITE = np.dtype(
    [
        *SLOT.descr,
        ("rate", "f8"),  # the latest
        ("fault", "f8"),  # m, by the latest fit that could judge it; 0 if it was sound
        ("judged", "f8"),  # the time of that fit
        ("exclusions", "i8"),  # epochs
        ("first_excluded", "f8"),
        ("last_excluded", "f8"),
        ("largest_fault", "f8"),
    ],
    align=True,
)
BOUND = np.dtype(  # what the guard knows at a step, from the latest epoch that it trusts
    [
        ("breakdown", "f8"),  # T* of the step's own epoch, or NaN
        ("tolerated", "f8"),  # satellites
        ("lat", "f8"),
        ("lon", "f8"),
        ("height", "f8"),
        ("time", "f8"),  # of that epoch
        ("sigma", "f8"),
        ("radius", "f8"),  # m from there, beyond which no row may lie; infinite if nothing is known
    ],
    align=True,
)


class Guard:
    def __init__(self, config: Config, tuning: Tuning) -> None:
        self._config, self._tuning, self._record = config, tuning, boxed(tuning.record("guard", "ranges", "rejection"))
        self._acts = config.method in GUARDED_METHODS
        self._position, self._sign, self._latest = np.full(3, np.nan), np.ones(1), blank(1, BOUND)
        self._latest["time"] = -math.inf
        self.satellites, self.spells = no_slots(REMEMBERED, SATELLITE), no_spells(REJECTED_FIXES + 1)

    def screen(self, steps: Records, ranges: Records) -> Records:
        """A BOUND for each step. An excluded range loses its measurements, and keeps its residual in `fault`."""
        fits, bounds = blank(len(steps), EPOCH_FIT), blank(len(steps), BOUND)
        if len(ranges):
            errors, memory = zenith_error(ranges, self._tuning), (self._position, self._sign, self.satellites)
            _screen(steps, ranges, errors, *memory, self.spells, self._record, self._config.breakdown, self._acts, fits)
            if (trusted := fits["trusted"]).any():
                found = from_ecef(fits["position"][trusted])
                bounds["lat"][trusted], bounds["lon"][trusted], bounds["height"][trusted] = found
        _carry(self._latest, steps, fits, self._record, self._acts, bounds)
        return bounds

    def hold(self, steps: Records, bounds: Records, solution: Solution, frame: LocalFrame) -> Solution:
        """The solution, with the guard's own position wherever the filter's is outside the bound."""
        estimates, outside = solution.estimates, np.zeros(len(steps), bool)
        if len(bounded := np.flatnonzero(bounds["radius"] < math.inf)):
            bounds, estimates = bounds[bounded], joined(estimates)
            points, radius = frame.to_plane(bounds["lat"], bounds["lon"]), bounds["radius"]
            far = ~(abs(estimates["point"][bounded] - points) <= radius + math.hypot(*self._config.lever_arm))
            far |= abs(estimates["height"][bounded] - bounds["height"]) > radius
            outside[bounded] = far
            for name, values in (("point", points), ("height", bounds["height"]), ("radius95", radius)):
                estimates[name][outside] = values[far]
        _note_rejections(steps, estimates, solution.ranges, outside, self._record, self.spells)
        return solution._replace(estimates=estimates)


@kernel
def _screen(
    steps: Records,
    ranges: Records,
    errors: Floats,
    position: Floats,
    sign: Floats,
    satellites: Records,
    spells: Records,
    tunings: Records,
    searches: bool,
    acts: bool,
    fits: Records,
) -> None:
    """Fit each epoch. Where the fit cannot be trusted, the verdicts of the last one that could be still hold."""
    end, tuning = 0, tunings[0]
    for k in range(len(steps)):
        first, end, fit, time = end, end + steps[k].range_count, fits[k], steps[k].time
        if first == end:
            continue
        own, faults, earlier = ranges[first:end], np.zeros(end - first), np.empty(end - first)
        fit_epoch(own, errors[first:end], position, tuning, searches, fit, faults)
        for axis in range(3):
            position[axis] = fit.position[axis] if fit.trusted else math.nan
        if not acts:
            continue
        has_rates = False
        for i in range(len(own)):
            slot, is_new = take_slot(satellites, own[i], time)
            satellite = satellites[slot]
            if is_new:
                satellite.rate, satellite.fault, satellite.exclusions = math.nan, 0.0, 0
            earlier[i], satellite.rate = satellite.rate, own[i].rate
            if fit.trusted and not math.isnan(own[i].pseudorange):
                satellite.fault, satellite.judged = faults[i], time
            if satellite.fault != 0 and time - satellite.judged < tuning.guard.exclusion_time:
                own[i].fault, own[i].pseudorange, own[i].rate = satellite.fault, math.nan, math.nan
                if not satellite.exclusions:
                    satellite.first_excluded, satellite.largest_fault = time, 0.0
                if abs(satellite.fault) > abs(satellite.largest_fault):
                    satellite.largest_fault = satellite.fault
                satellite.exclusions, satellite.last_excluded = satellite.exclusions + 1, time
            has_rates |= not math.isnan(own[i].rate)
        if has_rates:
            if fit.trusted:
                sign[0] = doppler_sign(own, earlier, position, sign[0], tuning.guard)
            for i in range(len(own)):
                own[i].rate *= math.nan if sign[0] == UNUSABLE else sign[0]
            dt = min(steps[k].dt, tuning.rejection.outage)
            note(spells[REVERSED_DOPPLER], time, dt, sign[0] < 0, tuning.rejection.outage)
            note(spells[UNUSABLE_DOPPLER], time, dt, sign[0] == UNUSABLE, tuning.rejection.outage)


@kernel(allocates=False)
def _carry(states: Records, steps: Records, fits: Records, tunings: Records, acts: bool, bounds: Records) -> None:
    """A step without ranges keeps the last epoch's bound for a while, widened by how far a vehicle can go."""
    latest, tuning = states[0], tunings[0]
    for k in range(len(steps)):
        step, fit, bound = steps[k], fits[k], bounds[k]
        if step.range_count:
            latest.lat, latest.lon, latest.height, latest.sigma = bound.lat, bound.lon, bound.height, fit.sigma
            latest.time, latest.tolerated = step.time if fit.trusted and acts else -math.inf, fit.breakdown - 1
            if fit.trusted and acts and step.fix.derived:
                step.fix.lat, step.fix.lon = bound.lat, bound.lon
        age = step.time - latest.time
        bound.lat, bound.lon, bound.height, bound.sigma = latest.lat, latest.lon, latest.height, latest.sigma
        bound.breakdown, bound.tolerated, bound.radius = fit.breakdown if step.range_count else math.nan, 0.0, math.inf
        if age <= tuning.rejection.outage:
            bound.tolerated = latest.tolerated
            bound.radius = tuning.guard.radius * latest.sigma + tuning.guard.fastest * age


@kernel(allocates=False)
def _note_rejections(
    steps: Records, estimates: Records, ranges: Records, replaced: Booleans, tunings: Records, spells: Records
) -> None:
    end, tuning = 0, tunings[0]
    for k in range(len(steps)):
        step, rejected = steps[k], 0
        first, end, dt = end, end + step.range_count, min(step.dt, tuning.rejection.outage)
        for i in range(first, end):
            rejected += ranges[i].rejected or ranges[i].fault != 0
        note(spells[REPLACED_ROWS], step.time, dt, replaced[k], 0.0)
        if step.range_count:
            note(spells[REJECTED_RANGES], step.time, dt, 2 * rejected > step.range_count, tuning.guard.long_rejection)
        if step.has_fix and not step.fix.derived:
            note(spells[REJECTED_FIXES], step.time, dt, estimates[k].outlier, tuning.guard.long_rejection)
