"""Tests hypotheses about the odometry's units, sign and scale against the GNSS track.

Each segment adds a bounded cost, so bad fixes favour none. The readings are taken as they are, unless another
hypothesis fits where they do not, and seldom the reverse.
"""

import cmath
import math

import numpy as np

from navfilter.core.numerics.arrays import Complexes, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.frontend.odometry.segments import MARKS, align, angle_between, length_misfit

DEGREE, KILOMETRES_AN_HOUR, MILES_AN_HOUR = math.pi / 180, 1 / 3.6, 0.44704
SPEED_FACTORS = np.array([1.0, KILOMETRES_AN_HOUR, MILES_AN_HOUR])

# The hypotheses for the yaw rate, in order: as it is, the null ones (no turning, or a mere bias), units, and scales.
_BIASES, _SCALES = np.array([-4, -3, -2, -1, 1, 2, 3, 4]) / 4, 1.04 ** np.arange(-28, 22)
TURN_FACTORS = np.concatenate([[1.0, 0.0], np.ones(len(_BIASES)), [-1.0, DEGREE, -DEGREE], _SCALES])
TURN_BIASES = np.concatenate([[0.0, 0.0], _BIASES, np.zeros(3 + len(_SCALES))])  # shares of the largest
NO_TURNING, FIRST_UNIT, FIRST_SCALE = 1, 2 + len(_BIASES), len(TURN_FACTORS) - len(_SCALES)


HYPOTHESIS = np.dtype(
    [
        ("wins", "f8"),  # the cost that it has saved, over the segments where it did
        ("losses", "f8"),  # and added, over the others
        ("misses", "f8"),  # the cost of segments that neither fits
        ("squares", "f8"),  # the sum of its squared misfits, bounded, less the same for the readings as they are
        ("rotation", "c16"),  # from its path to the map, on the last segment
        ("misfit", "f8"),  # rad by which that changed
        ("segments", "i8"),  # weighed so far
    ],
    align=True,
)


@part
def cost_of(sigmas: float, tuning: Record) -> float:
    """Of a misfit of so many standard deviations: next to 0 for noise, and to 1 for an outlier."""
    return sigmas**4 / (sigmas**4 + ((tuning.outlier + 1) / 2) ** 4)


@part
def score(hypothesis: Record, sigmas: float, sigmas_as_read: float, most_win: float, tuning: Record) -> None:
    cost, as_read = cost_of(sigmas, tuning), cost_of(sigmas_as_read, tuning)
    hypothesis.wins += max(min(as_read - cost, most_win), 0.0)
    hypothesis.losses += max(cost - as_read, 0.0)
    hypothesis.misses += min(cost, as_read) ** 2
    hypothesis.squares += min(sigmas, tuning.outlier) ** 2 - min(sigmas_as_read, tuning.outlier) ** 2


@part
def gain(hypothesis: Record) -> float:
    return hypothesis.wins - hypothesis.losses


@part
def best_of(hypotheses: Records, first: int, end: int) -> int:
    best = first
    for j in range(first, end):
        if gain(hypotheses[j]) > gain(hypotheses[best]):
            best = j
    return best


@part
def is_convincing(hypothesis: Record, held: bool, needed: float) -> bool:
    return gain(hypothesis) > (0.0 if held else needed + hypothesis.losses + hypothesis.misses / 2)


@part
def refine(hypotheses: Records, best: int, first: int) -> float:
    """Where near `best` the squares are least, in places from it, by a parabola."""
    low = best
    while low > first and hypotheses[low - 1].squares < hypotheses[low].squares:
        low -= 1
    while low < len(hypotheses) - 1 and hypotheses[low + 1].squares < hypotheses[low].squares:
        low += 1
    if not first < low < len(hypotheses) - 1:
        return low - best
    below, at, above = hypotheses[low - 1].squares, hypotheses[low].squares, hypotheses[low + 1].squares
    return low - best + vertex(below, at, above)


@part
def vertex(below: float, at: float, above: float) -> float:
    """Where the parabola through three values a place apart is least."""
    return (below - above) / max(2 * (below + above - 2 * at), 1e-12)


@part
def length_sigmas(segment: Record, travel: float, tuning: Record) -> float:
    sigma = math.hypot(math.sqrt(2) * segment.noise, tuning.slip / tuning.outlier * segment.length)
    return abs(length_misfit(segment, travel)) / sigma


@part
def weigh_speeds(hypotheses: Records, segment: Record, factor: float, tuning: Record) -> float:
    """The factor to believe from now on."""
    if segment.has_wheel and segment.moving:
        as_read = length_sigmas(segment, segment.travel, tuning)
        weight = (
            min(segment.chord / (tuning.segment_errors * segment.noise), 1.0) ** 2
        )  # a lost receiver's fixes crawl, too
        for j in range(1, len(hypotheses)):
            score(
                hypotheses[j],
                length_sigmas(segment, SPEED_FACTORS[j] * segment.travel, tuning),
                as_read,
                weight,
                tuning,
            )
    best = best_of(hypotheses, 0, len(hypotheses))
    return SPEED_FACTORS[best] if is_convincing(hypotheses[best], factor != 1, tuning.convincing) else 1.0


@part
def weigh_turns(
    hypotheses: Records, marks: Records, segment: Record, previous: Record, path: Complexes, tuning: Record
) -> None:
    """Under the right factor, the same rotation lays one segment after another onto the fixes."""
    if not (segment.has_turn and segment.moving):
        return
    for j in range(len(hypotheses)):
        factor, bias = TURN_FACTORS[j], TURN_BIASES[j] * tuning.still_yaw_rate
        path[0] = 0
        for i in range(segment.first, segment.last):
            a, b = marks[i % MARKS], marks[(i + 1) % MARKS]
            yaw = (factor * (a.yaw + b.yaw) - bias * (a.time + b.time - 2 * marks[segment.first % MARKS].time)) / 2
            advance = b.distance - a.distance if segment.by_wheel else b.time - a.time
            path[i + 1 - segment.first] = path[i - segment.first] + cmath.rect(advance, yaw)
        rotation = align(marks, segment.first, segment.last, path)[0]
        hypotheses[j].misfit = angle_between(rotation, hypotheses[j].rotation)
        hypotheses[j].rotation = rotation * cmath.rect(1.0, -bias * (segment.end - segment.start))
    if segment.paired:
        segment.turn = hypotheses[NO_TURNING].misfit
        noise = math.hypot(segment.noise / segment.spread, previous.noise / previous.spread)
        drift = tuning.still_yaw_rate / len(_BIASES) * (segment.end - previous.start) / 2
        segment.turn_sigma = math.hypot(math.hypot(noise, drift), tuning.slip / tuning.outlier * segment.turn)
    if segment.paired and not (segment.contradicted or previous.contradicted):
        for j in range(1, len(hypotheses)):
            score(
                hypotheses[j],
                hypotheses[j].misfit / segment.turn_sigma,
                hypotheses[0].misfit / segment.turn_sigma,
                1.0,
                tuning,
            )


@part
def turn_factor(hypotheses: Records, factor: float, clocks: Records, tuning: Record) -> float:
    """The factor to believe from now on. It must also do better than the null hypotheses and any other clock."""
    best = best_of(hypotheses, FIRST_UNIT, len(hypotheses))
    # Turns on the spot fit as well with whole circles added, so the least turning that fits is taken.
    enough = (1 - tuning.slip) * gain(hypotheses[best])
    for j in range(best - 1, FIRST_SCALE, -1):
        if max(gain(hypotheses[j - 1]), gain(hypotheses[j + 1]), enough) < gain(hypotheses[j]):
            best = j
    unit = best_of(hypotheses, FIRST_UNIT, FIRST_SCALE)
    turning = gain(hypotheses[unit]) > max(enough, gain(hypotheses[NO_TURNING]) + tuning.convincing / 2)
    if turning and abs(TURN_FACTORS[unit]) < TURN_FACTORS[best]:
        best = unit
    if best in (FIRST_SCALE, len(hypotheses) - 1):
        return 1.0
    found = TURN_FACTORS[best]
    if best >= FIRST_SCALE:
        found *= (_SCALES[1] / _SCALES[0]) ** refine(hypotheses, best, FIRST_SCALE)
    held = same_factor(found, factor, tuning)
    null = gain(hypotheses[best_of(hypotheses, 0, FIRST_UNIT)]) + (0.0 if held else tuning.convincing)
    if not held:
        null = max(null, gain(clocks[best_of(clocks, 0, len(clocks))]))
    convinces = gain(hypotheses[best]) > null and is_convincing(hypotheses[best], held, tuning.convincing)
    return found if convinces and not same_factor(found, 1.0, tuning) else 1.0


@part
def turns_impossibly(segment: Record, marks: Records, speed_factor: float, tuning: Record) -> bool:
    """Whether the yaw rate, as read, takes a lateral acceleration that no tyres give."""
    turn = abs(marks[segment.last % MARKS].yaw - marks[segment.first % MARKS].yaw)
    lateral = min(segment.chord, speed_factor * segment.travel) * turn / (segment.end - segment.start) ** 2
    return lateral > tuning.outlier * tuning.acceleration and not segment.rate_frozen


@part
def degrees_factor(hypotheses: Records, tuning: Record) -> float:
    """For a yaw rate that can only be in degrees. The fixes have only its sign to tell."""
    return (
        -DEGREE if gain(hypotheses[FIRST_SCALE - 1]) > gain(hypotheses[FIRST_SCALE - 2]) + tuning.convincing else DEGREE
    )


@part
def same_factor(one: float, other: float, tuning: Record) -> bool:
    return abs(one - other) < tuning.slip / 2 * abs(other)


@part
def turn_misfit(hypotheses: Records, factor: float) -> float:
    """Radians on the last segment, under the hypothesis nearest to this factor."""
    nearest = 0
    for j in range(FIRST_UNIT, len(hypotheses)):
        if abs(TURN_FACTORS[j] - factor) < abs(TURN_FACTORS[nearest] - factor):
            nearest = j
    return hypotheses[nearest].misfit
