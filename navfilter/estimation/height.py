"""The track's height from the fixes: a Kalman filter of height and grade along the horizontal track.

A height counts only if a road could have led to it from the last one that counted. Those that could not form an
alternative road. That takes over once it has held together for as long as the present one, or for the filter's memory.
"""

import math

import numpy as np

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.numerics.records import blank, boxed
from navfilter.core.tables import Quality
from navfilter.estimation.models.tuning import Tuning

_RTK_FIXED = int(Quality.RTK_FIXED)
_SAMPLE = np.dtype([("time", "f8"), ("point", "c16"), ("height", "f8"), ("variance", "f8")])
# A height that a road passes through, with the time since which that road has held and the metres travelled from there.
_ANCHOR = np.dtype([("height", "f8"), ("variance", "f8"), ("since", "f8"), ("travelled", "f8")])
_STATE = np.dtype(
    [
        ("heights", "i8"),  # seen so far
        ("time", "f8"),
        ("point", "c16"),
        ("height", "f8"),
        ("grade", "f8"),
        ("covariance", "f8", 3),  # of the height, of both, and of the grade
        ("road", _ANCHOR),
        ("alternative", _ANCHOR),  # its height is NaN while there is none
        ("last_time", "f8"),  # of the last measured height
        ("last_point", "c16"),
        ("last_height", "f8"),
        ("last_climb", "f8"),
        ("white", "f8"),  # m², the white noise that the measured heights show
    ]
)


class HeightFilter:
    """It follows the fixes' own heights once there has been one. Until then the height is the estimator's own."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._gate = boxed(tuning.record("height")), tuning.height.gate
        self._state = np.zeros(1, _STATE)

    def advance(self, steps: Records, estimates: Records) -> Floats:
        """Metres at each step, from no later data. NaN before the first height."""
        heights = self._run(self._state, self._samples(steps, estimates), self._gate)[0]
        return np.where(np.isnan(heights), estimates["height"], heights)

    def smooth(self, blocks: list[Records], estimates: Records) -> Floats:
        """The whole drive. A road that took over counts from its start, and a short-lived first one not at all."""
        parts = np.split(estimates, np.cumsum([len(steps) for steps in blocks[:-1]], dtype=int))
        samples = np.concatenate(list(map(self._samples, blocks, parts)))
        if np.isnan(samples["height"]).all():
            return estimates["height"]
        since = self._run(np.zeros(1, _STATE), samples, self._gate)[3]
        starts = np.unique(since[np.isfinite(since)])
        lasting = starts[np.diff(starts, append=np.inf) >= self._tuning["height"]["memory"][0]]
        edges = samples["time"].searchsorted(lasting)
        samples["height"][: edges[0] if len(edges) else 0] = np.nan
        return np.concatenate([self._both_ways(road) for road in np.split(samples, edges[1:])])

    def _both_ways(self, samples: Records) -> Floats:
        """The weighted mean of a pass each way. Errors build up slowly and end at once, so the forward one judges."""
        forward = self._run(np.zeros(1, _STATE), samples, self._gate)
        samples["height"][forward[2] != 1] = np.nan
        backward = self._run(np.zeros(1, _STATE), samples[::-1].copy(), math.inf)[:, ::-1]
        mean = forward[0] + forward[1] / (forward[1] + backward[1]) * (backward[0] - forward[0])
        return np.where(np.isnan(mean), np.fmax(forward[0], backward[0]), mean)

    def _samples(self, steps: Records, estimates: Records) -> Records:
        samples = blank(len(steps), _SAMPLE)
        _collect(self._tuning, steps, estimates, samples)
        return samples

    def _run(self, state: Records, samples: Records, gate: float) -> Floats:
        """Rows of the height, its variance, 1 where the measured height counted, and when the road began."""
        results = np.empty((4, len(samples)))
        _filter(state, self._tuning, gate, samples, results)
        return results


@kernel(allocates=False)
def _collect(records: Records, steps: Records, estimates: Records, samples: Records) -> None:
    usual = records[0].height.sigma
    for k in range(len(steps)):
        sample, step, fix = samples[k], steps[k], steps[k].fix
        sample.time, sample.point = step.time, estimates[k].point
        sample.height = fix.height if step.has_fix and not fix.derived and math.isfinite(fix.height) else math.nan
        sample.variance = (fix.sigma if fix.sigma > 0 else 0.0 if fix.quality == _RTK_FIXED else usual) ** 2


@kernel(allocates=False)
def _filter(states: Records, records: Records, gate: float, samples: Records, results: Floats) -> None:
    state, tuning = states[0], records[0].height
    road, alternative = state.road, state.alternative
    results.fill(math.nan)
    for k in range(len(samples)):
        sample = samples[k]
        if state.heights:
            _predict(state, tuning, abs(sample.time - state.time), abs(sample.point - state.point))
        state.time, state.point = sample.time, sample.point
        if not math.isnan(sample.height):
            variance = _noise(state, tuning, gate, sample)
            if state.heights == 1:
                _start(state, tuning, sample, variance, sample.time)
            elif _could_lead_to(road, sample.height, variance, tuning.grade, gate):
                _update(state, sample.height, variance, gate * tuning.grade)
            elif not _could_lead_to(alternative, sample.height, variance, tuning.grade, gate):
                alternative.height, alternative.variance = sample.height, variance
                alternative.since, alternative.travelled = sample.time, 0.0
            elif abs(sample.time - alternative.since) >= min(abs(alternative.since - road.since), tuning.memory):
                _start(state, tuning, sample, variance, alternative.since)
        if state.heights:
            results[0, k], results[1, k], results[3, k] = state.height, state.covariance[0], road.since
            results[2, k] = math.isnan(alternative.height) and not math.isnan(sample.height)


@part
def _could_lead_to(anchor: Record, height: float, variance: float, grade: float, gate: float) -> bool:
    return (height - anchor.height) ** 2 <= gate**2 * (anchor.variance + variance + (grade * anchor.travelled) ** 2)


@part
def _noise(state: Record, tuning: Record, gate: float, sample: Record) -> float:
    """White noise makes successive climbs cancel, by its variance on average. Hills do so only over a distance."""
    least = max(sample.variance, 1e-4)  # logs round heights to a centimetre
    climb = sample.height - state.last_height if state.heights else 0.0
    most = gate**2 * max(state.white, min(least, tuning.sigma**2))
    state.heights += 1
    weight = max(1 / state.heights, min(abs(sample.time - state.last_time) / tuning.memory, 1.0))
    cancelled = -climb * state.last_climb - (tuning.grade * abs(sample.point - state.last_point)) ** 2
    state.white += weight * (min(max(cancelled, -most), most) - state.white)
    state.last_time, state.last_point = sample.time, sample.point
    state.last_height, state.last_climb = sample.height, climb
    return max(state.white, least)


@part
def _start(state: Record, tuning: Record, sample: Record, variance: float, since: float) -> None:
    state.height, state.grade, state.road.since = sample.height, 0.0, since
    state.covariance[0], state.covariance[1], state.covariance[2] = variance, 0.0, tuning.grade**2
    _anchor(state)


@part
def _anchor(state: Record) -> None:
    state.road.height, state.road.variance, state.road.travelled = state.height, state.covariance[0], 0.0
    state.alternative.height = math.nan


@part
def _predict(state: Record, tuning: Record, dt: float, travelled: float) -> None:
    """The grade is a Gauss-Markov process and the height its integral. The heights' own error wanders, even at rest."""
    span, p = max(dt / tuning.memory, 1e-9), state.covariance
    lost, length = -math.expm1(-span), travelled / span
    run, kept, wander = length * lost, 1 - lost, tuning.sigma**2 * span
    p[0] += run * (2 * p[1] + run * p[2]) + (tuning.grade * length) ** 2 * (2 * (span - lost) - lost**2) + wander
    p[1] = kept * (p[1] + run * p[2]) + tuning.grade**2 * run * lost
    p[2] = kept**2 * p[2] + tuning.grade**2 * (1 - kept**2)
    state.height, state.grade = state.height + run * state.grade, kept * state.grade
    state.road.travelled += travelled
    state.alternative.travelled += travelled
    state.road.variance += wander
    state.alternative.variance += wander


@part
def _update(state: Record, height: float, variance: float, steepest: float) -> None:
    p = state.covariance
    total, innovation = p[0] + variance, height - state.height
    state.height += p[0] / total * innovation
    state.grade = min(max(state.grade + p[1] / total * innovation, -steepest), steepest)
    p[0], p[1], p[2] = p[0] * variance / total, p[1] * variance / total, p[2] - p[1] ** 2 / total
    _anchor(state)
