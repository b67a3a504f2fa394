"""The guard, which gives any filter the breakdown point of an ℓ1 fit.

Before the filter, it excludes the satellites that each epoch's own fit contradicts. After the filter, it replaces any
position that is too far from that fit.
"""

import math

import numpy as np

from navfilter.config import Config
from navfilter.geodesy import LocalFrame, from_ecef
from navfilter.integrity.epoch_fit import EPOCH_FIT, fit_epoch
from navfilter.models.satellites import zenith_error
from navfilter.models.steps import joined
from navfilter.models.tuning import Tuning
from navfilter.numerics.arrays import Floats, Records
from navfilter.numerics.compiled import kernel
from navfilter.numerics.records import blank, boxed

GUARDED_METHODS = ("adaptive", "msod", "lss")  # the EKFs are baselines, and stay as the textbook has them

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
        self._position, self._latest = np.full(3, np.nan), blank(1, BOUND)
        self._latest["time"] = -math.inf

    def screen(self, steps: Records, ranges: Records) -> Records:
        """A BOUND for each step. An excluded range loses its measurements, and keeps its residual in `fault`."""
        fits, faults, bounds = blank(len(steps), EPOCH_FIT), np.zeros(len(ranges)), blank(len(steps), BOUND)
        if len(ranges):
            errors = zenith_error(ranges, self._tuning)
            _fit_epochs(steps, ranges, errors, self._position, self._record, self._config.breakdown, fits, faults)
            trusted = fits["trusted"]
            if trusted.any():
                found = from_ecef(fits["position"][trusted])
                bounds["lat"][trusted], bounds["lon"][trusted], bounds["height"][trusted] = found
        _carry(self._latest, steps, fits, self._record, self._acts, bounds)
        if self._acts and len(ranges):
            ranges["fault"] = faults
            ranges["pseudorange"][faults != 0] = ranges["rate"][faults != 0] = np.nan
            own = steps["fix"]["derived"] & trusted
            steps["fix"]["lat"][own], steps["fix"]["lon"][own] = bounds["lat"][own], bounds["lon"][own]
        return bounds

    def hold(self, bounds: Records, estimates: Records, frame: LocalFrame) -> Records:
        """The estimates, with the guard's own position wherever theirs is outside the bound."""
        held = np.flatnonzero(bounds["radius"] < math.inf)
        if not len(held):
            return estimates
        bounds, estimates = bounds[held], joined(estimates)
        points = frame.to_plane(bounds["lat"], bounds["lon"])
        arm = math.hypot(*self._config.lever_arm)
        outside = ~(abs(estimates["point"][held] - points) <= bounds["radius"] + arm)
        estimates["point"][held[outside]] = points[outside]
        estimates["radius95"][held[outside]] = bounds["radius"][outside]
        return estimates


@kernel
def _fit_epochs(
    steps: Records,
    ranges: Records,
    errors: Floats,
    position: Floats,
    tunings: Records,
    searches: bool,
    fits: Records,
    faults: Floats,
) -> None:
    end = 0
    for k in range(len(steps)):
        first, end = end, end + steps[k].range_count
        if first < end:
            fit_epoch(ranges[first:end], errors[first:end], position, tunings[0], searches, fits[k], faults[first:end])
            for axis in range(3):
                position[axis] = fits[k].position[axis] if fits[k].trusted else math.nan


@kernel(allocates=False)
def _carry(states: Records, steps: Records, fits: Records, tunings: Records, acts: bool, bounds: Records) -> None:
    """A step without ranges keeps the last epoch's bound for a while, widened by how far a vehicle can go."""
    latest, tuning = states[0], tunings[0]
    for k in range(len(steps)):
        step, fit, bound = steps[k], fits[k], bounds[k]
        if step.range_count:
            latest.lat, latest.lon, latest.height, latest.sigma = bound.lat, bound.lon, bound.height, fit.sigma
            latest.time, latest.tolerated = step.time if fit.trusted and acts else -math.inf, fit.breakdown - 1
        age = step.time - latest.time
        bound.lat, bound.lon, bound.height, bound.sigma = latest.lat, latest.lon, latest.height, latest.sigma
        bound.breakdown, bound.tolerated, bound.radius = fit.breakdown if step.range_count else math.nan, 0.0, math.inf
        if age <= tuning.rejection.outage:
            bound.tolerated = latest.tolerated
            bound.radius = tuning.guard.radius * latest.sigma + tuning.guard.fastest * age
