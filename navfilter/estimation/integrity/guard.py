"""The guard, which gives any filter the breakdown point of an ℓ1 fit.

Before the filter, it excludes the satellites and the Doppler that each epoch's own fit contradicts. After the filter,
it replaces any position that is too far from that fit. docs/method/guarantees.md has the theorem.
"""

import math

import numpy as np

from navfilter.core.config import Config
from navfilter.core.geodesy import LocalFrame, from_ecef
from navfilter.core.numerics.arrays import Booleans, Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.numerics.records import blank, boxed, joined
from navfilter.core.tables import Quality
from navfilter.estimation.integrity.doppler import UNUSABLE, doppler_sign, no_votes
from navfilter.estimation.integrity.epoch_fit import EPOCH_FIT, MEMORY, fit_epoch, is_fault
from navfilter.estimation.models.satellites import SLOT, no_slots, take_slot, zenith_error
from navfilter.estimation.models.spells import no_spells, note
from navfilter.estimation.models.steps import Solution
from navfilter.estimation.models.tuning import Tuning

GUARDED_METHODS = ("adaptive", "msod", "lss")  # the EKFs are baselines, and stay as the textbook has them
_RTK_FIXED = int(Quality.RTK_FIXED)  # a carrier-phase solution keeps its position, and `hold` bounds it
REMEMBERED = 128  # satellites
REVERSED_DOPPLER, UNUSABLE_DOPPLER, REPLACED_ROWS, REJECTED_RANGES, REJECTED_FIXES = range(5)  # kinds of spell

SATELLITE = np.dtype(
    [
        *SLOT.descr,
        ("rate", "f8"),  # the latest
        ("fault", "f8"),  # m, by the latest fit that could judge it; 0 if it was sound
        ("suspect", "?"),  # that fit left it a large residual, long or short
        ("judged", "f8"),  # the time of that fit
        ("epochs", "i8"),  # in which it was seen
        ("exclusions", "i8"),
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
        ("radius", "f8"),  # m from there, beyond which no row may lie; infinite if nothing is known
    ],
    align=True,
)


class Guard:
    def __init__(self, config: Config, tuning: Tuning) -> None:
        self._config, self._tuning, self._record = config, tuning, boxed(tuning.record("guard", "ranges", "rejection"))
        self._acts = config.method in GUARDED_METHODS
        self._memory, self._votes, self._latest = blank(1, MEMORY), no_votes(), blank(1, BOUND)
        self._memory["position"] = math.nan
        self._latest["time"] = -math.inf
        self.satellites, self.spells = no_slots(REMEMBERED, SATELLITE), no_spells(REJECTED_FIXES + 1)

    def screen(self, steps: Records, ranges: Records) -> Records:
        """A BOUND for each step. An excluded range loses its measurements, and keeps its residual in `fault`."""
        fits, bounds = blank(len(steps), EPOCH_FIT), blank(len(steps), BOUND)
        if len(ranges):
            errors, memory = (
                zenith_error(ranges["cn0"], ranges["sigma"], self._tuning),
                (self._memory, self._votes, self.satellites),
            )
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
    memories: Records,
    votes: Floats,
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
        own, count = ranges[first:end], end - first
        slots, earlier, suspect = np.empty(count, np.int64), np.empty(count), np.empty(count, np.bool_)
        for i in range(count):
            slots[i], is_new = take_slot(satellites, own[i], time)
            satellite = satellites[slots[i]]
            if is_new:
                satellite.rate, satellite.epochs, satellite.exclusions = math.nan, 0, 0
            satellite.epochs += 1
            if is_new or time - satellite.judged > tuning.guard.exclusion_time:
                satellite.fault, satellite.suspect = 0.0, False
            earlier[i], satellite.rate, suspect[i] = satellite.rate, own[i].rate, satellite.suspect
        residuals, normalised = fit_epoch(own, errors[first:end], suspect, memories[0], tuning, searches, fit)
        has_rates = False
        for i in range(count):
            satellite = satellites[slots[i]]
            if fit.trusted and not math.isnan(own[i].pseudorange):
                satellite.fault, satellite.judged = (
                    residuals[i] * is_fault(residuals[i], normalised[i], tuning.guard),
                    time,
                )
                satellite.suspect = abs(normalised[i]) > tuning.guard.fault_gate
            if acts and satellite.fault != 0:
                _exclude(own[i], satellite, time)
            has_rates |= not math.isnan(own[i].rate)
        if acts and has_rates:
            sign = doppler_sign(own, earlier, fit, votes, tuning.guard)
            for i in range(count):
                own[i].rate *= math.nan if sign == UNUSABLE else sign
            dt = min(steps[k].dt, tuning.rejection.outage)
            note(spells[REVERSED_DOPPLER], time, dt, sign < 0, tuning.rejection.outage)
            note(spells[UNUSABLE_DOPPLER], time, dt, sign == UNUSABLE, tuning.rejection.outage)


@part
def _exclude(signal: Record, satellite: Record, time: float) -> None:
    signal.fault, signal.pseudorange, signal.rate = satellite.fault, math.nan, math.nan
    if not satellite.exclusions:
        satellite.first_excluded, satellite.largest_fault = time, 0.0
    satellite.largest_fault = max(satellite.largest_fault, abs(satellite.fault))
    satellite.exclusions, satellite.last_excluded = satellite.exclusions + 1, time


@kernel(allocates=False)
def _carry(states: Records, steps: Records, fits: Records, tunings: Records, acts: bool, bounds: Records) -> None:
    """A step without ranges keeps the last epoch's bound for a while, widened by how far a vehicle can go."""
    latest, tuning = states[0], tunings[0]
    for k in range(len(steps)):
        step, fit, bound = steps[k], fits[k], bounds[k]
        if step.range_count:
            latest.lat, latest.lon, latest.height, latest.radius = bound.lat, bound.lon, bound.height, fit.radius
            latest.time, latest.tolerated = step.time if fit.trusted and acts else -math.inf, fit.breakdown - 1
            if fit.trusted and acts and step.fix.derived and not step.fix.quality >= _RTK_FIXED:
                step.fix.lat, step.fix.lon = bound.lat, bound.lon
        age = step.time - latest.time
        bound.lat, bound.lon, bound.height = latest.lat, latest.lon, latest.height
        bound.breakdown, bound.tolerated, bound.radius = fit.breakdown if step.range_count else math.nan, 0.0, math.inf
        if age <= tuning.rejection.outage:
            bound.radius = latest.radius + tuning.guard.fastest * age
            bound.tolerated = latest.tolerated if bound.radius <= tuning.guard.useful_radius else 0.0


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
