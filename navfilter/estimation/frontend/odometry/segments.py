"""The last minutes of the fixes and of dead reckoning, a mark a second, and their division into segments."""

import cmath
import math

import numpy as np

from navfilter.core.numerics.arrays import Complexes, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.core.tables import Quality

MARKS, SEGMENTS = 256, 32  # in their rings
MARK_INTERVAL = 0.9  # s
LONGEST = 4  # segment times: the longest wait for a segment's length, or for a fix
UNMEASURED = float(Quality.DEAD_RECKONED), float(Quality.MANUAL)

MARK = np.dtype(
    [
        ("time", "f8"),
        ("has_fix", "?"),
        ("point", "c16"),
        ("noise", "f8"),  # m per axis
        # The rest are sums since the start.
        ("distance", "f8"),  # as read
        ("travel", "f8"),  # the same without its sign
        ("yaw", "f8"),  # as read
        ("heading", "f8"),  # corrected
        ("path", "c16"),  # by `distance` and `heading`
        ("course", "c16"),  # the same at 1 m/s, for when the wheels are of no use
        ("no_wheel", "i8"),  # steps
        ("no_turn", "i8"),
        ("speed_changes", "i8"),
        ("rate_changes", "i8"),
    ],
    align=True,
)
SEGMENT = np.dtype(
    [
        ("first", "i8"),  # mark
        ("last", "i8"),
        ("start", "f8"),
        ("end", "f8"),
        ("noise", "f8"),  # m per axis
        ("chord", "f8"),  # m between its first fix and its last
        ("length", "f8"),  # m by way of the fix that makes it longest
        ("travel", "f8"),  # by the wheels, as read
        ("spread", "f8"),  # m: the root of the sum of squares of the fixes about their mean
        ("radius", "f8"),  # m: their root mean square
        ("jumped", "?"),  # the fixes did, in it or in the segment before
        ("moving", "?"),  # by the fixes
        ("has_wheel", "?"),
        ("has_turn", "?"),
        ("has_imu", "?"),
        ("speed_frozen", "?"),  # the reading has not changed
        ("rate_frozen", "?"),
        ("straight", "?"),  # the gyro shows no more than a bias would
        ("contradicted", "?"),  # working wheels contradict the fixes, which therefore say little of the gyro
        ("by_wheel", "?"),  # the wheels say where along the segment it turned
        ("paired", "?"),  # the turn since the segment before is known to both the fixes and the gyro
        ("turn", "f8"),  # rad, without its sign, by the fixes
        ("turn_misfit", "f8"),  # rad between the two, under the factor that is believed
        ("turn_sigma", "f8"),  # rad
    ],
    align=True,
)
HISTORY = np.dtype(
    [
        ("now", MARK),
        ("speed", "f8"),
        ("rate", "f8"),
        ("marks", "i8"),
        ("segments", "i8"),
        ("first", "i8"),  # mark of the open segment
        ("fixes", "i8"),  # in it
        ("last_fix", "i8"),  # mark
    ],
    align=True,
)


@part
def add_step(history: Record, marks: Records, step: Record, turn_factor: float, tuning: Record) -> bool:
    """Whether the step became a mark."""
    now, motion = history.now, step.measured_motion
    distance = motion.distance if motion.has_wheel else 0.0
    turn = motion.turn if motion.has_turn else 0.0
    rate = turn / step.dt if step.dt > 0 else 0.0
    ahead = cmath.rect(1.0, now.heading + turn_factor * turn / 2)
    now.distance += distance
    now.travel += abs(distance)
    now.yaw += turn
    now.heading += 0.0 if step.still else turn_factor * turn
    now.path += distance * ahead
    now.course += step.dt * ahead
    now.no_wheel += not motion.has_wheel
    now.no_turn += not motion.has_turn
    now.speed_changes += motion.speed != history.speed
    now.rate_changes += abs(rate - history.rate) > 1e-7
    history.speed, history.rate = motion.speed, rate

    fix = step.fix
    now.time, now.point = step.time, fix.point
    now.has_fix = step.has_fix and not (step.quality.stale or fix.quality in UNMEASURED)
    now.noise = max(step.quality.scatter, fix.sigma if fix.sigma > 0 else tuning.unstated_error)
    latest = history.last_fix if now.has_fix else history.marks - 1
    if history.marks and step.time - marks[latest % MARKS].time < MARK_INTERVAL:
        return False
    marks[history.marks % MARKS] = now
    history.marks += 1
    return True


@part
def close_segment(history: Record, marks: Records, segments: Records, speed_factor: float, tuning: Record) -> bool:
    """Whether the latest mark completed a segment."""
    last = history.marks - 1
    end, start, longest = marks[last % MARKS], marks[history.first % MARKS], LONGEST * tuning.segment_time
    if not end.has_fix:
        return False
    if (
        not history.fixes
        or end.time - marks[history.last_fix % MARKS].time > longest
        or last - history.first > MARKS // 2
    ):
        history.first, history.last_fix, history.fixes = last, last, 1
        return False
    history.last_fix, history.fixes = last, history.fixes + 1
    travel, lasted = end.travel - start.travel, end.time - start.time
    far = max(abs(end.point - start.point), speed_factor * travel) >= tuning.segment_errors * end.noise
    if history.fixes < 3 or lasted < tuning.segment_time - 0.1 or not (far or lasted >= longest):
        return False

    segment, previous = segments[history.segments % SEGMENTS], segments[(history.segments - 1) % SEGMENTS]
    segment.first, segment.last, segment.start, segment.end, segment.travel = (
        history.first,
        last,
        start.time,
        end.time,
        travel,
    )
    _measure(segment, marks, tuning)
    segment.jumped = max(segment.noise, previous.noise) > tuning.outlier / 2 * end.noise
    segment.has_wheel, segment.has_turn = end.no_wheel == start.no_wheel, end.no_turn == start.no_turn
    segment.speed_frozen, segment.rate_frozen = (
        end.speed_changes == start.speed_changes,
        end.rate_changes == start.rate_changes,
    )
    segment.straight = abs(end.heading - start.heading) < tuning.still_yaw_rate * lasted / 2
    segment.by_wheel = segment.has_wheel and speed_factor * travel > segment.length / 2
    segment.paired = (
        segment.has_turn and segment.moving and previous.has_turn and previous.moving and previous.last == segment.first
    )
    history.first, history.fixes, history.segments = last, 1, history.segments + 1
    return True


@part
def _measure(segment: Record, marks: Records, tuning: Record) -> None:
    """What the fixes alone say of a segment."""
    start, end = marks[segment.first % MARKS], marks[segment.last % MARKS]
    count, total, squares = 0, 0j, 0.0
    segment.length = 0.0
    for i in range(segment.first, segment.last + 1):
        mark = marks[i % MARKS]
        if mark.has_fix:
            away = mark.point - start.point
            count, total, squares = count + 1, total + away, squares + abs(away) ** 2
            segment.length = max(segment.length, abs(away) + abs(end.point - mark.point))
    segment.noise = fix_noise(marks, segment.first, segment.last, tuning)
    segment.spread = math.sqrt(max(squares - abs(total) ** 2 / count, 0.0))
    segment.radius = segment.spread / math.sqrt(count)
    segment.chord = abs(end.point - start.point)
    segment.moving = max(segment.chord, 2 * segment.radius) > tuning.outlier * segment.noise
    if not segment.moving:
        segment.length = segment.chord


@part
def length_misfit(segment: Record, travel: float) -> float:
    """Metres by which a distance is longer than the fixes allow, or if negative, shorter. It needs no gyro."""
    return travel - min(max(travel, segment.chord), segment.length)


@part
def fix_noise(marks: Records, first: int, last: int, tuning: Record) -> float:
    """Metres per axis: the worst that is stated, or shown by a jump that no driving explains."""
    noise, older, old = 0.0, -1, -1
    for i in range(max(first - 1, 0), last + 1):
        mark = marks[i % MARKS]
        if not mark.has_fix:
            continue
        noise = max(noise, mark.noise)
        if older >= 0:
            a, b = marks[older % MARKS], marks[old % MARKS]
            before, after = b.time - a.time, mark.time - b.time
            off = abs(b.point - (after * a.point + before * mark.point) / (before + after))
            noise = max(noise, (off - tuning.acceleration * before * after / 2) / tuning.outlier)
        older, old = old, i
    return noise


@part
def align(marks: Records, first: int, last: int, path: Complexes) -> tuple[complex, float]:
    """Least squares of the fixes p on a path q, which starts at mark `first`: p = factor·q + offset.

    Returns the factor, whose phase turns the path onto the map, and the root of Σ|q - mean|².
    """
    count, p_sum, q_sum, products, squares = 0, 0j, 0j, 0j, 0.0
    origin = marks[last % MARKS].point
    for i in range(first, last + 1):
        if marks[i % MARKS].has_fix:
            p, q = marks[i % MARKS].point - origin, path[i - first] - path[0]
            count, p_sum, q_sum = count + 1, p_sum + p, q_sum + q
            products, squares = products + p * q.conjugate(), squares + q.real**2 + q.imag**2
    share = 1 / max(count, 1)
    squares -= (q_sum.real**2 + q_sum.imag**2) * share
    if squares < 1e-12:
        return 0j, 0.0
    return (products - p_sum * q_sum.conjugate() * share) * (1 / squares), math.sqrt(squares)


@part
def angle_between(new: complex, old: complex) -> float:
    """A right angle, which is what chance gives, where either is unknown."""
    return abs(cmath.phase(new * old.conjugate())) if new != 0 and old != 0 else math.pi / 2
