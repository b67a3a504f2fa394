"""The bank against a textbook implementation of interacting multiple models, and its smoother against the truth."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, multivariate_t

from navfilter.core.numerics.records import boxed
from navfilter.estimation.imm.bank import BANK, DIFFUSE, JUMP, LEVELS, MOTIONS, OUTLIER, SAMPLE
from navfilter.estimation.imm.track import SECTIONS, run
from navfilter.estimation.models.tuning import default_tuning
from tests.drives import errors, offset_fixes, replayed, rms, simulated

TUNING = default_tuning()


def textbook(times, fixes):
    """A full transition matrix, and a Kalman filter a mode. A state's two columns are east and north."""
    t = TUNING.gnss_only
    noises = np.append((t.finest_noise * t.noise_ratio ** np.arange(LEVELS)) ** 2, 0)
    pushes = (t.gentlest * t.motion_ratio ** np.arange(MOTIONS)) ** 2
    rarity = 1 / (1 + noises / t.rare_noise**2)
    modes = [(motion, error) for motion in range(MOTIONS) for error in range(LEVELS + 1)]
    error_counts, motion_counts, h, track = np.zeros(LEVELS), np.zeros(MOTIONS), np.array([1.0, 0, 1]), []
    for dt, fix in zip(np.diff(times, prepend=times[0]), fixes, strict=True):
        by_error, by_motion = error_counts + t.hold_time * rarity[:LEVELS], motion_counts + t.hold_time
        by_error, by_motion = np.append(by_error / by_error.sum(), 0), by_motion / by_motion.sum()
        kept = np.exp(-dt / t.hold_time)
        if dt == 0:
            weights = np.kron(by_motion, by_error)
            x = np.tile([fix, [0, 0], [0, 0]], (len(modes), 1, 1))
            P = np.tile(np.diag([DIFFUSE, TUNING.prior.velocity**2, 0]), (len(modes), 1, 1))
        else:
            errors_ = kept * np.eye(LEVELS + 1) + (1 - kept) * by_error
            errors_[JUMP], errors_[:, JUMP] = by_error, t.jump_rate * min(dt, 1) * rarity
            errors_[JUMP, JUMP] = t.jump_rate * min(dt, 1)
            joint = weights[:, None] * np.kron(kept * np.eye(MOTIONS) + (1 - kept) * by_motion, errors_)
            weights = joint.sum(0)
            mixed = np.einsum("ij,iab->jab", joint / weights, x)
            apart = x[:, None] - mixed[None]
            P = np.einsum("ij,ijab->jab", joint / weights, P[:, None] + apart @ apart.swapaxes(2, 3) / 2)
            x = mixed
        F = np.array([[1, dt, 0], [0, 1, 0], [0, 0, kept]])
        for i, (motion, error) in enumerate(modes):
            Q = np.zeros((3, 3))
            Q[:2, :2] = pushes[motion] * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
            Q[2, 2] = t.multipath_ratio**2 * noises[error] * (error != OUTLIER) * (1 - kept**2 if dt else 1)
            Q[0, 0] += t.jump_size**2 * (error == JUMP)
            x[i], P[i] = F @ x[i], F @ P[i] @ F.T + Q
            miss, S = fix - h @ x[i], h @ P[i] @ h + noises[error]
            density = multivariate_t([0, 0], S, df=1) if error == OUTLIER else multivariate_normal([0, 0], S)
            weights[i] *= density.pdf(miss)
            S *= max(miss @ miss / 2 / S, 1) ** 2 if error == OUTLIER else 1
            gain = P[i] @ h / S
            x[i], P[i] = x[i] + np.outer(gain, miss), P[i] - np.outer(gain, gain) * S
        weights /= weights.sum()
        held, evidence = weights.reshape(MOTIONS, -1)[:, :LEVELS], dt * kept
        error_counts = error_counts * (1 - evidence / t.memory) + evidence * held.sum(0)
        motion_counts = motion_counts * (1 - evidence / t.memory) + evidence * held.sum(1)
        track.append(weights @ x[:, 0])
    return np.array(track)


def test_it_is_the_textbook_filter():
    rng = np.random.default_rng(0)
    samples = np.zeros(25, SAMPLE)
    samples["time"] = time = np.cumsum(rng.uniform(0.2, 2, 25))
    samples["point"] = 80 * np.exp(0.1j * time) + rng.normal(size=(25, 2)) @ [1, 1j] + 40j * (time > 20)
    samples["point"][[7, 12]] += [300, 25]
    found = run(np.zeros(1, BANK), boxed(TUNING.record(*SECTIONS)), samples)["filtered"]["point"]
    expected = textbook(time, np.column_stack([samples["point"].real, samples["point"].imag])) @ [1, 1j]
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("sigma", [0.02, 0.5, 3, 15])
def test_any_size_of_noise_is_reduced_and_more_so_when_smoothing(sigma):
    drive = simulated(gps__sigma=sigma, gps__rate=5, duration=120)
    live, smoothed = (rms(errors(replayed(drive, odometry=None, smooth=s).track, drive)) for s in (False, True))
    assert smoothed < 0.8 * live < 0.8 * rms(errors(drive.drive.fixes, drive))


def test_fixes_that_stay_far_off_cannot_lock_it_out():
    drive = offset_fixes(simulated(), 5e4, 0, 100)
    assert errors(replayed(drive, odometry=None).track, drive, start=115).max() < 12
