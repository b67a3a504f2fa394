"""The figures in docs/method/guarantees.md and docs/method/window.md: python -m sim.study_guarantees"""

from dataclasses import replace

import numpy as np
import pandas as pd

from navfilter.core.config import Config
from navfilter.engine.replay import replay_drive
from navfilter.estimation.integrity.average_case import Multipath, weigh_lengths
from navfilter.estimation.integrity.protection import level_from_geometry, noise_budget, protection_level
from navfilter.estimation.models.tuning import default_tuning
from navfilter.estimation.paper.fitting import Fitter
from navfilter.estimation.paper.reckoning import FIX, Held, Mark
from navfilter.report.metrics import position_errors, score_fixes, score_track
from navfilter.robust import breakdown
from navfilter.simulation import simulate
from sim.planar_drives import planar_drive

FIXES, SIGMA, BAD = 20, 10.0, 2
SEEDS = range(10)


def protection_trials(count, seed=0):
    """Fit windows that meet the protection level's assumptions, with hostile errors, as the filter fits them.

    Yields each one's matrix, its position error, its level, and the noise budget.
    """
    random, fitter, budget = (
        np.random.default_rng(seed),
        Fitter(Config(method="msod"), default_tuning()),
        noise_budget(FIXES - BAD, SIGMA, default_tuning().integrity.risk),
    )
    for trial in range(count):
        if trial % 50 == 0:
            yaw_rates = np.repeat(random.choice([0, 0.05, -0.15], 4), FIXES // 4)
            drive = planar_drive(random.uniform(10, 30) + random.normal(0, 1, FIXES), yaw_rates, heading=trial)
            fixes, mark = np.zeros(FIXES, FIX), Mark()
            for k, step in enumerate(drive.steps):
                fixes[k] = (*(mark := mark.after(step)), step["fix"]["point"])
            A = fitter.shape(fixes, SIGMA, Held.at_start(default_tuning())).A
            worst = (A @ breakdown(A).direction).view(complex)
        fixes["point"] = drive.points + _hostile_errors(random, A, worst, budget)
        fit = fitter.shape(fixes, SIGMA, Held.at_start(default_tuning()))
        level = protection_level(fit.A, fit.residual, BAD, budget)
        yield fit.A, abs(fit.placement.point - drive.points[-1]), level, budget


def _hostile_errors(random, A, worst, budget):
    """Noise that spends the whole budget, and bad fixes that are at random, at the newest end or at the weakest."""
    bad = [random.permutation(FIXES), np.arange(FIXES), np.argsort(abs(worst))][random.integers(3)][-BAD:]
    good = np.ones(FIXES, bool)
    good[bad] = False
    # The shift of all the fixes that moves the newest position furthest for the least noise on the good ones.
    kept = A[good.repeat(2)]
    shift = (A @ np.linalg.solve(kept.T @ kept, np.r_[random.normal(size=2), 0, 0])).view(complex)
    white = random.normal(size=2 * FIXES).view(complex)
    errors = [white, shift, worst, shift / abs(shift).mean() + white][random.integers(4)].copy()
    errors *= 0.999 * budget / np.linalg.norm(errors[good])
    errors[bad] *= 10 ** random.uniform(0, 3)
    return errors


def study_protection():
    trials = list(protection_trials(10_000))
    errors, levels = np.array([trial[1:3] for trial in trials]).T
    from_geometry = np.array([level_from_geometry(A, BAD, budget) for A, *_, budget in trials])
    for name, level in (("from the geometry", from_geometry), ("from the residuals", levels)):
        print(
            f"level {name}: exceeded in {(errors > level).sum()} of {len(level):,} hostile windows, finite in "
            f"{np.isfinite(level).sum():,}, median {np.median(level):.0f} m, most used {max(errors / level):.3f}"
        )
    rows = {}
    for preset, bad in (("paper", 2), ("paper", 4), ("clean", 2), ("urban", 2)):
        runs = [simulate(preset, seed) for seed in SEEDS[:3]]
        tracks = [_track(run, protection=True, protected_fixes=bad, breakdown=False) for run in runs]
        error = np.concatenate([position_errors(track, run.truth) for track, run in zip(tracks, runs, strict=True)])
        level = pd.concat(tracks)["protection"].to_numpy()
        given = np.isfinite(level)
        rows[preset, bad] = {
            "given": given.mean(),
            "median": np.nanmedian(level),
            "exceeded": (error > level)[given].mean(),
        }
    print(pd.DataFrame(rows).T.round(3), end="\n\n")


def study_settings():
    """Row weights and window length on the paper's scenario."""
    runs, rows = [simulate("paper", seed) for seed in SEEDS], {}
    for name, settings in {
        **{f"window {window}": {"window": window, "breakdown": window == FIXES} for window in (10, 20, 40, 60)},
        "row weights": {"row_weights": True},
    }.items():
        tracks = [_track(run, **settings) for run in runs]
        full = pd.concat(track[FIXES:] for track in tracks)
        rows[name] = _mean_score(tracks, runs) | full[["breakdown", "tolerated_fixes"]].astype(float).mean().to_dict()
    print(pd.DataFrame(rows).T.round(2), end="\n\n")
    print(pd.DataFrame(weigh_lengths(_track(runs[0]), Multipath(0.06, 0.5), FIXES, True)).round(3), end="\n\n")


def study_presets():
    rows = {}
    for preset, odometry in (("clean", True), ("tunnel", True), ("urban", True), ("paper", False), ("clean", False)):
        runs = [simulate(preset, seed) for seed in SEEDS]
        if not odometry:
            runs = [replace(run, drive=replace(run.drive, odometry=None)) for run in runs]
        row = rows[preset, odometry] = {"raw": np.mean([score_fixes(run.drive.fixes, run.truth).mean for run in runs])}
        for name, settings in (("lss", {"method": "lss"}), ("smooth", {"smooth": True}), ("msod", {})):
            score = _mean_score([_track(run, breakdown=False, **settings) for run in runs], runs)
            row[name] = score["mean"]
        row["inside"] = score["inside_radius95"]
    print(pd.DataFrame(rows).T.round(2))


def _track(run, method="msod", **settings):
    return replay_drive(run.drive, Config(method=method, **settings)).track


def _mean_score(tracks, runs):
    scores = pd.DataFrame([score_track(track, run.truth) for track, run in zip(tracks, runs, strict=True)])
    return scores[["mean", "max", "inside_radius95"]].mean().to_dict()


if __name__ == "__main__":
    study_protection()
    study_settings()
    study_presets()
