"""Interacting multiple models (Blom and Bar-Shalom, 1988) on the fixes alone.

    position' = position + velocity dt,  with white acceleration
    fix = position + multipath + white noise,  with Gauss-Markov multipath in proportion to that noise

A mode is a size of the fixes' error, a size of the acceleration, and whether the receiver's velocity is right. Each of
the three is kept for a while and then drawn afresh, by frequencies that are learned as the log goes on.
East and north are alike, so the states are complex and share one real covariance.
"""

import math

import numpy as np

from navfilter.core.numerics.arrays import Record, Records
from navfilter.core.numerics.compiled import inlined, kernel, part

LEVELS, MOTIONS = 7, 3
OUTLIER, JUMP = LEVELS - 1, LEVELS  # the largest level has Cauchy tails; in a jump the receiver moves its whole track
ERRORS = LEVELS + 1
PER_VELOCITY = ERRORS * MOTIONS  # the error varies fastest, and the modes that use the receiver's velocity come last
MODES = 2 * PER_VELOCITY
ERROR, MOTION, VELOCITY = range(3)
DIFFUSE, TINY = 1e8, 1e-100

# The rows of `modes`: a weight, the means of position, velocity and multipath, and their covariances. Between fixes
# they are kept as moments times the weight, in which mixing Gaussians is a weighted sum.
WEIGHT, P, V, M, PP, PV, PM, VV, VM, MM, ROWS = 0, 1, 3, 5, 7, 8, 9, 10, 11, 12, 13

SAMPLE = np.dtype(
    [
        ("time", "f8"),
        ("point", "c16"),
        ("variance", "f8"),  # m² per axis, beyond the receiver's usual error
        ("has_velocity", "?"),
        ("velocity", "c16"),
    ],
    align=True,
)
GAUSSIAN = np.dtype([("point", "c16"), ("velocity", "c16"), ("pp", "f8"), ("pv", "f8"), ("vv", "f8")], align=True)
RESULT = np.dtype(
    [
        ("predicted", GAUSSIAN),  # if there is no jump
        ("filtered", GAUSSIAN),
        ("noise", "f8"),  # m: the geometric mean of the levels
        ("scatter", "f8"),  # m: the same over minutes, with the multipath
        ("unrest", "f8"),  # m²/s: how fast the fixes have lately moved the track by more than was expected
        ("velocity_valid", "f8"),  # a probability
        ("outlier", "?"),
        ("repeats", "?"),  # an outlier, exactly
    ],
    align=True,
)
BANK = np.dtype(
    [
        ("modes", "f8", (ROWS, MODES)),
        ("point", "c16"),  # their positions are relative to this
        ("size", "i8"),  # the modes in use: none before the first fix, and all once the receiver has given a velocity
        ("noise", "f8", MODES),  # m²
        ("acceleration", "f8", MODES),  # m²/s³
        ("rarity", "f8", ERRORS),
        ("distance", "f8", MODES),  # of the latest measurement: half its squared Mahalanobis distance
        ("counts", "f8", (3, ERRORS)),  # s for which each choice has held
        ("chance", "f8", (3, ERRORS)),
        ("fixes", "i8"),
        ("log_scatter", "f8"),
        ("unrest", "f8"),
        ("jumped", "c16"),  # m by which the track has lately been moved, in all
        ("furthest", "f8"),  # the largest size of that, or 0
        ("jumped_at", "f8"),  # when that began
        ("calm", "f8"),  # the unrest before it
        ("age", "f8"),  # s of fixes that were used
        ("time", "f8"),
        ("last_fix", "c16"),
        ("last_speed", "f8"),
        ("rejected_since", "f8"),
        ("rejections", "i8"),  # in a row, of fixes that agree with each other
    ],
    align=True,
)


@kernel(allocates=False)
def run_bank(banks: Records, records: Records, samples: Records, results: Records) -> None:
    bank, record = banks[0], records[0]
    tuning = record.gnss_only
    for k in range(len(samples)):
        sample, result, waited = samples[k], results[k], samples[k].time - bank.rejected_since
        # A mast's position or a cached one comes again and again, and is no more likely for that.
        repeats = bank.rejections > 0 and sample.point == bank.last_fix and waited < record.rejection.longest
        agrees = 2 * abs(sample.point - bank.last_fix) < abs(sample.point - bank.point)
        reset = bank.size == 0 or (
            bank.rejections > 1 and agrees and waited >= min(bank.age, record.window.short_time) and not repeats
        )
        dt = 0.0 if reset else sample.time - bank.time
        bank.size = max(bank.size, MODES if sample.has_velocity else PER_VELOCITY)
        _learn_chances(bank, tuning)
        if reset:
            _start(bank, tuning, sample.point, record.prior.velocity)
        else:
            _interact(bank, tuning, dt)
        _predict(bank, tuning, dt)
        _collapse(bank, result.predicted, LEVELS)
        _add_jump(bank, tuning)
        if not repeats:
            # A measured speed has noise. One that stays the same to the last digit has stuck, unless it is zero.
            speed = abs(sample.velocity)
            if sample.has_velocity and not abs(speed - bank.last_speed) < 1e-9 * speed:
                _update_velocity(bank, tuning, sample.velocity)
            _update_position(bank, sample)
            bank.last_speed = speed
        _collapse(bank, result.filtered, ERRORS)
        _to_moments(bank, result.filtered.point)
        _count(bank, tuning, result, 0.0 if repeats else dt)
        _follow_errors(bank, record, result, dt, sample.variance > 0 or repeats)
        result.outlier, result.repeats = result.outlier or repeats, repeats
        if not (result.outlier and agrees):
            bank.rejections, bank.rejected_since = 0, sample.time
        bank.rejections += result.outlier and not repeats
        bank.time, bank.last_fix = sample.time, sample.point


@part
def _learn_chances(bank: Record, tuning: Record) -> None:
    """The mean of a Dirichlet posterior."""
    for axis, count in ((ERROR, LEVELS), (MOTION, MOTIONS), (VELOCITY, bank.size // PER_VELOCITY)):
        total, level = 0.0, tuning.finest_noise
        for i in range(count):
            prior = tuning.hold_time / (1 + (level / tuning.rare_noise) ** 2 if axis == ERROR else 1.0)
            bank.chance[axis, i] = bank.counts[axis, i] + prior
            total, level = total + bank.chance[axis, i], level * tuning.noise_ratio
        for i in range(count):
            bank.chance[axis, i] /= total


@part
def _start(bank: Record, tuning: Record, point: complex, speed: float) -> None:
    bank.point, bank.rejections = point, 0
    bank.modes.fill(0.0)
    for mode in range(MODES):
        velocity, motion, error = mode // PER_VELOCITY, mode // ERRORS % MOTIONS, mode % ERRORS
        weight = bank.chance[VELOCITY, velocity] * bank.chance[MOTION, motion] * bank.chance[ERROR, error]
        bank.modes[WEIGHT, mode], bank.modes[PP, mode] = weight, weight * DIFFUSE
        bank.modes[VV, mode] = weight * speed**2
        bank.noise[mode] = (tuning.finest_noise * tuning.noise_ratio ** float(error)) ** 2 * (error != JUMP)
        bank.rarity[error] = 1 / (1 + bank.noise[mode] / tuning.rare_noise**2)
        bank.acceleration[mode] = (tuning.gentlest * tuning.motion_ratio ** float(motion)) ** 2


@part
def _interact(bank: Record, tuning: Record, dt: float) -> None:
    """The Markov transition, one choice at a time."""
    kept, velocity_kept = math.exp(-dt / tuning.hold_time), math.exp(-dt / tuning.slow_time)
    modes, chance, jump = bank.modes, bank.chance, tuning.jump_rate * min(dt, 1.0)
    for row in range(ROWS):
        for mode in range(bank.size - PER_VELOCITY):
            without, using = modes[row, mode], modes[row, mode + PER_VELOCITY]
            moving = (1 - velocity_kept) * (chance[VELOCITY, 1] * without - chance[VELOCITY, 0] * using)
            modes[row, mode], modes[row, mode + PER_VELOCITY] = without - moving, using + moving
        for first in range(0, bank.size, PER_VELOCITY):
            for error in range(first, first + ERRORS):
                free = 0.0
                for motion in range(MOTIONS):
                    free += (1 - kept) * modes[row, error + motion * ERRORS]
                for motion in range(MOTIONS):
                    mode = error + motion * ERRORS
                    modes[row, mode] = kept * modes[row, mode] + chance[MOTION, motion] * free
        for first in range(0, bank.size, ERRORS):
            total, jumping, jumped = 0.0, 0.0, modes[row, first + JUMP]
            for error in range(ERRORS):
                total += modes[row, first + error]
                jumping += modes[row, first + error] * bank.rarity[error]
            free = (1 - kept) * total + kept * jumped
            for error in range(ERRORS):
                modes[row, first + error] = kept * modes[row, first + error] + chance[ERROR, error] * free
            modes[row, first + JUMP] = jump * jumping if first < PER_VELOCITY else 0.0  # no velocity explains a jump


@inlined
def _mean(bank: Record, row: int, mode: int, factor: float = 1.0) -> complex:
    return complex(factor * bank.modes[row, mode], factor * bank.modes[row + 1, mode])


@inlined
def _times(factor: float, value: complex) -> complex:
    """Half the work of `*`, which makes the factor complex first."""
    return complex(factor * value.real, factor * value.imag)


@inlined
def _set_mean(bank: Record, row: int, mode: int, value: complex) -> None:
    bank.modes[row, mode], bank.modes[row + 1, mode] = value.real, value.imag


@inlined
def _dot(a: complex, b: complex) -> float:
    """Per axis."""
    return (a.real * b.real + a.imag * b.imag) / 2


@part
def _predict(bank: Record, tuning: Record, dt: float) -> None:
    """From moments to means and covariances, and those over the step."""
    modes, fading = bank.modes, math.exp(-dt / tuning.hold_time)
    renewed = tuning.multipath_ratio**2 * (1 - fading**2 if dt > 0 else 1.0)
    for i in range(np.uint64(bank.size)):
        share, q = 1 / (modes[WEIGHT, i] + TINY), bank.acceleration[i] * dt
        p, v, m = _mean(bank, P, i, share), _mean(bank, V, i, share), _mean(bank, M, i, share)
        pv, vv = modes[PV, i] * share - _dot(p, v), modes[VV, i] * share - _dot(v, v)
        vm = modes[VM, i] * share - _dot(v, m)
        modes[PP, i] = modes[PP, i] * share - _dot(p, p) + dt * (2 * pv + dt * (vv + q / 3))
        modes[PV, i], modes[VV, i], modes[VM, i] = pv + dt * (vv + q / 2), vv + q, fading * vm
        modes[PM, i] = fading * (modes[PM, i] * share - _dot(p, m) + dt * vm)
        lasting = bank.noise[i] if i % ERRORS != OUTLIER else 0.0
        modes[MM, i] = fading**2 * (modes[MM, i] * share - _dot(m, m)) + renewed * lasting
        _set_mean(bank, P, i, p + _times(dt, v))
        _set_mean(bank, V, i, v)
        _set_mean(bank, M, i, _times(fading, m))


@part
def _add_jump(bank: Record, tuning: Record) -> None:
    for mode in range(JUMP, bank.size, ERRORS):
        bank.modes[PP, mode] += tuning.jump_size**2


@inlined
def _absorb(bank: Record, i: int, residual: complex, S: float, with_p: float, with_v: float, with_m: float) -> None:
    """The Kalman update, from the measurement's covariances with the three states."""
    modes, inverse = bank.modes, 1 / S
    p, v, m = with_p * inverse, with_v * inverse, with_m * inverse
    _set_mean(bank, P, i, _mean(bank, P, i) + _times(p, residual))
    _set_mean(bank, V, i, _mean(bank, V, i) + _times(v, residual))
    _set_mean(bank, M, i, _mean(bank, M, i) + _times(m, residual))
    modes[PP, i] -= p * with_p
    modes[PV, i] -= p * with_v
    modes[PM, i] -= p * with_m
    modes[VV, i] -= v * with_v
    modes[VM, i] -= v * with_m
    modes[MM, i] -= m * with_m


@part
def _update_velocity(bank: Record, tuning: Record, velocity: complex) -> None:
    """A false velocity is as steady as a true one. So these modes keep their total weight, for the fixes to judge."""
    modes, before, after = bank.modes, 0.0, TINY
    for i in range(PER_VELOCITY, MODES):
        residual, S = velocity - _mean(bank, V, i), max(modes[VV, i], 0.0) + tuning.velocity_noise**2
        _absorb(bank, i, residual, S, modes[PV, i], modes[VV, i], modes[VM, i])
        before, bank.distance[i] = before + modes[WEIGHT, i], _dot(residual, residual) / S
        modes[WEIGHT, i] /= S
    for i in range(PER_VELOCITY, MODES):
        modes[WEIGHT, i] *= math.exp(-min(bank.distance[i], 100.0))
        after += modes[WEIGHT, i]
    for i in range(PER_VELOCITY, MODES):
        modes[WEIGHT, i] *= before / after


@part
def _update_position(bank: Record, sample: Record) -> None:
    modes, fix, stated = bank.modes, sample.point - bank.point, sample.variance
    for i in range(np.uint64(bank.size)):
        residual = fix - _mean(bank, P, i) - _mean(bank, M, i)
        with_p, with_m = modes[PP, i] + modes[PM, i], modes[PM, i] + modes[MM, i]
        S = max(with_p + with_m, TINY) + bank.noise[i] + stated
        bank.distance[i] = _dot(residual, residual) / S
        modes[WEIGHT, i] /= S
        tail = max(bank.distance[i] ** 2, 1.0) if i % ERRORS == OUTLIER else 1.0
        _absorb(bank, i, residual, S * tail, with_p, modes[PV, i] + modes[VM, i], with_m)
    for i in range(bank.size):
        distance = bank.distance[i]
        if i % ERRORS == OUTLIER:
            modes[WEIGHT, i] /= (1 + 2 * distance) * math.sqrt(1 + 2 * distance)
        else:
            modes[WEIGHT, i] *= math.exp(-distance) if distance < 100 else 0.0


@part
def _collapse(bank: Record, out: Record, errors: int) -> None:
    """The mean and covariance of the mixture of the modes with the first `errors` kinds of error."""
    modes, total, p, v = bank.modes, 0.0, 0j, 0j
    for i in range(np.uint64(bank.size)):
        weight = modes[WEIGHT, i] if i % ERRORS < errors else 0.0
        total, p, v = total + weight, p + _mean(bank, P, i, weight), v + _mean(bank, V, i, weight)
    p, v, pp, pv, vv = p * (1 / total), v * (1 / total), 0.0, 0.0, 0.0
    for i in range(np.uint64(bank.size)):
        modes[WEIGHT, i] *= 1 / total
        weight = modes[WEIGHT, i] if i % ERRORS < errors else 0.0
        off, faster = _mean(bank, P, i) - p, _mean(bank, V, i) - v
        pp, pv = pp + weight * (modes[PP, i] + _dot(off, off)), pv + weight * (modes[PV, i] + _dot(off, faster))
        vv += weight * (modes[VV, i] + _dot(faster, faster))
    out.point, out.velocity, out.pp, out.pv, out.vv = bank.point + p, v, max(pp, 1e-9), pv, max(vv, 1e-9)


@part
def _to_moments(bank: Record, centre: complex) -> None:
    modes, shift, bank.point = bank.modes, centre - bank.point, centre
    for i in range(np.uint64(bank.size)):
        w, p, v, m = modes[WEIGHT, i], _mean(bank, P, i) - shift, _mean(bank, V, i), _mean(bank, M, i)
        modes[PP, i], modes[PV, i] = w * (modes[PP, i] + _dot(p, p)), w * (modes[PV, i] + _dot(p, v))
        modes[PM, i], modes[VV, i] = w * (modes[PM, i] + _dot(p, m)), w * (modes[VV, i] + _dot(v, v))
        modes[VM, i], modes[MM, i] = w * (modes[VM, i] + _dot(v, m)), w * (modes[MM, i] + _dot(m, m))
        _set_mean(bank, P, i, _times(w, p))
        _set_mean(bank, V, i, _times(w, v))
        _set_mean(bank, M, i, _times(w, m))


@part
def _count(bank: Record, tuning: Record, result: Record, dt: float) -> None:
    """Add the modes' probabilities to their counts. Fixes that are far apart cannot tell noise from turns."""
    evidence = dt * math.exp(-dt / tuning.hold_time)
    for axis in range(3):
        for i in range(ERRORS):
            bank.counts[axis, i] *= 1 - evidence / tuning.memory
    outlier = level = valid = 0.0
    for group in range(bank.size // ERRORS):
        total = 0.0
        for error in range(LEVELS):
            weight = bank.modes[WEIGHT, group * ERRORS + error]
            bank.counts[ERROR, error] += evidence * weight
            total, level = total + weight, level + weight * error
        bank.counts[MOTION, group % MOTIONS] += evidence * total
        bank.counts[VELOCITY, group // MOTIONS] += evidence * total
        outlier, valid = outlier + bank.modes[WEIGHT, group * ERRORS + OUTLIER], valid + total * (group >= MOTIONS)
    result.noise, result.velocity_valid = tuning.finest_noise * tuning.noise_ratio**level, valid
    result.outlier = outlier > 0.5


@part
def _follow_errors(bank: Record, record: Record, result: Record, dt: float, unusual: bool) -> None:
    """Errors that last are not seen, but they come with errors that change, and those are."""
    tuning = record.gnss_only
    if not unusual:
        bank.fixes += 1
        evidence = result.noise if bank.fixes > 2 else tuning.rare_noise  # two fixes cannot show their noise
        bank.log_scatter += (math.log(evidence) - bank.log_scatter) / min((bank.fixes + 1) / 2, tuning.memory)
        correction = result.filtered.point - result.predicted.point
        surprise = max(_dot(correction, correction) - tuning.expected * math.exp(2 * bank.log_scatter), 0.0)
        surprise *= 0 < dt < tuning.hold_time and bank.fixes > 3  # the first fixes, and far ones, find the velocity
        bank.age += min(dt, tuning.hold_time) * (not result.outlier)
        span = min(bank.age + tuning.hold_time, tuning.slow_time)
        if bank.time - bank.jumped_at > record.rejection.longest or bank.furthest == 0:
            bank.calm, bank.furthest = bank.unrest, 0.0
        bank.unrest += (min(surprise, 4 * tuning.jump_size**2) - bank.unrest * min(dt, tuning.hold_time)) / span
        if surprise > 0 and (bank.furthest > 0 or 2 * abs(correction) > tuning.jump_size):
            _forgive_return(bank, correction, record.rejection)
    result.scatter, result.unrest = math.exp(bank.log_scatter) * math.hypot(1, tuning.multipath_ratio), bank.unrest


@part
def _forgive_return(bank: Record, jump: complex, tuning: Record) -> None:
    """Fixes that jump away and soon jump back have left no error behind."""
    if bank.furthest == 0:
        bank.jumped, bank.jumped_at = 0j, bank.time
    bank.jumped += jump
    bank.furthest = max(bank.furthest, abs(bank.jumped))
    if abs(bank.jumped) < tuning.undo_match * bank.furthest:
        bank.unrest = min(bank.unrest, bank.calm)
