"""What the receiver says of a fix, and whether it is stale. No filter's opinion feeds back into it."""

import math

import numpy as np

from navfilter.core.numerics.arrays import Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.numerics.records import boxed
from navfilter.core.tables import Quality
from navfilter.estimation.models.tuning import Tuning

_FIXED, _FLOAT, _DEAD_RECKONED = (int(kind) for kind in (Quality.RTK_FIXED, Quality.RTK_FLOAT, Quality.DEAD_RECKONED))

_STATE = np.dtype(
    [
        ("lat", "f8"),
        ("lon", "f8"),
        ("driven", "f8"),  # m since the fixes last moved
        ("sigma", "f8"),
        ("usual", "f8"),  # the mean log of the errors that the receiver has claimed
        ("rated", "i8"),
    ],
    align=True,
)


class FixQuality:
    """Fills in `stale`, `sigma`, `factor` and `excess` in each step's `quality`."""

    def __init__(self, tuning: Tuning) -> None:
        self._state, self._tuning = np.zeros(1, _STATE), boxed(tuning.record("fix_quality", "gnss_only", "prior"))

    def rate(self, steps: Records) -> None:
        _rate(self._state, self._tuning, steps)


@kernel(allocates=False)
def _rate(states: Records, tunings: Records, steps: Records) -> None:
    state, tuning = states[0], tunings[0]
    for k in range(len(steps)):
        step = steps[k]
        step.quality.factor = 1.0
        state.driven += step.measured_motion.distance if step.measured_motion.has_wheel else 0.0
        if step.has_fix and (step.fix.lat != state.lat or step.fix.lon != state.lon):
            state.lat, state.lon, state.driven = step.fix.lat, step.fix.lon, 0.0
        step.quality.stale = step.has_fix and abs(state.driven) > tuning.fix_quality.stale_distance
        if step.has_fix:
            state.sigma = _claimed_sigma(step.fix, tuning)
            _compare_with_usual(state, step, tuning)
        step.quality.sigma = state.sigma


@part
def _claimed_sigma(fix: Record, record: Record) -> float:
    """A receiver that is not measuring knows no better than its label says, whatever it states."""
    tuning, stated = record.fix_quality, fix.sigma if fix.sigma > 0 else math.nan
    if fix.quality >= _DEAD_RECKONED:
        least = tuning.dead_reckoned if fix.quality == _DEAD_RECKONED else record.prior.diffuse
        return stated if stated > least else least
    if stated > 0 or not (fix.quality == _FIXED or fix.quality == _FLOAT):
        return stated
    return record.gnss_only.finest_noise if fix.quality == _FIXED else tuning.rtk_float


@part
def _compare_with_usual(state: Record, step: Record, record: Record) -> None:
    """Receivers misjudge their error by a factor of a few, so within that only the ratio to the usual counts."""
    sigma, quality, plain = state.sigma, step.quality, record.gnss_only.rare_noise
    claim = sigma if sigma > 0 else step.fix.hdop * plain if step.fix.hdop > 0 else plain
    state.rated += 1
    change = math.log(claim) - state.usual
    state.usual += change if state.rated == 1 else min(change, 1.0) / min(state.rated, record.gnss_only.memory)
    usual, most = math.exp(state.usual), record.fix_quality.misjudgement
    quality.factor = min(max(claim / usual, 1 / most), most)
    if sigma > most * min(usual, plain):
        quality.excess = math.sqrt(sigma**2 - (most * min(usual, plain)) ** 2)
