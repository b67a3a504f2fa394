"""Accuracy against peers that are tuned with the truth, live against live and smoothed against smoothed.

python -m sim.study_peers           # the simulator's presets
python -m sim.study_peers FOLDER    # the drives of FOLDER/cases.csv, as sim.fit reads and scores them

The presets and the group odometry need the bench extra, and the group raw needs Debian's rtklib.
"""

import argparse
import shutil
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from navfilter.core.config import Config
from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Floats
from navfilter.core.tables import Drive
from navfilter.engine.replay import replay_drive
from navfilter.report.metrics import position_errors
from navfilter.simulation import PRESETS, simulate
from navfilter.simulation.ekf_noise import told_the_noise
from sim import rtklib_peer
from sim.ekf_peer import TUNINGS, Drives, pooled, track_of, tuned_ekf
from sim.fit.cases import Recorded, loaded, recorded_cases
from sim.fit.scoring import Reference
from sim.kalman_peer import tuned_kalman

FIRST_SEED = 1000
LEAST_SOLVED = 0.5  # of the epochs, for RTKLIB on its own, which could otherwise win by refusing nearly all
MODES = {"live": False, "smoothed": True}

Row = dict[str, float | str]
Rows = dict[str, Row]  # one drive's, by the title of the table


def own_scores(drives: Drives, smooth: bool) -> Row:
    scores = [reference.score(track_of(drive, smooth=smooth)) for drive, reference in drives]
    return {
        "adaptive": pooled(score.rmse for score in scores),
        "inside %": 100 * np.mean([score.in95 for score in scores]),
    }


def tuned_gtsam(drives: Drives) -> Floats:
    """The least live RMSE, and the least of the batch solution."""
    from sim.gtsam_peer import live_and_batch

    rmses = []
    for noise in TUNINGS:
        with suppress(RuntimeError):  # GTSAM gives up on an ill-conditioned system
            each = [map(reference.rmse, live_and_batch(drive, *noise)) for drive, reference in drives]
            rmses.append([pooled(mode) for mode in zip(*each, strict=True)])
    return np.min(rmses, axis=0)


def score_odometry(drives: Drives) -> Rows:
    return {
        mode: {
            "fixes": pooled(reference.raw_rmse for _, reference in drives),
            "EKF": tuned_ekf(drives, smooth=smooth),
            "gated EKF": tuned_ekf(drives, "ekf-gated", smooth=smooth),
            "GTSAM": gtsam,
            "msod": pooled(
                reference.rmse(track_of(drive, method="msod", smooth=smooth)) for drive, reference in drives
            ),
            **own_scores(drives, smooth),
        }
        for (mode, smooth), gtsam in zip(MODES.items(), tuned_gtsam(drives), strict=True)
    }


def score_sensor(drive: Drive, reference: Reference) -> Rows:
    """With an IMU or with ranges, whose noise the EKFs' tunings leave as it is."""
    drives = [(drive, reference)]
    return {
        mode: {
            "fixes": reference.raw_rmse,
            "EKF": tuned_ekf(drives, smooth=smooth),
            "gated EKF": tuned_ekf(drives, "ekf-gated", smooth=smooth),
            **own_scores(drives, smooth),
        }
        for mode, smooth in MODES.items()
    }


def score_fixes(drive: Drive, reference: Reference) -> Rows:
    return {
        mode: {"fixes": reference.raw_rmse, "Kalman": kalman, **own_scores([(drive, reference)], smooth)}
        for (mode, smooth), kalman in zip(MODES.items(), tuned_kalman(drive.fixes, reference), strict=True)
    }


def score_raw(case: Recorded, drive: Drive, reference: Reference) -> Rows:
    """The Kalman filter takes the best of all RTKLIB's solutions, the one that comes with the drive included."""
    filtered, alone = [tuned_kalman(pd.read_csv(case.folder / "gps.csv"), reference)], []
    for options, fixes in rtklib_peer.solutions(case.gnss_files):
        filtered.append(tuned_kalman(fixes, reference))
        if (solved := reference.has_rows(fixes)).mean() >= LEAST_SOLVED:
            alone.append((reference.rmse(fixes, solved), options, solved))
    tables = {
        mode: {"fixes": reference.raw_rmse, "RTKLIB + Kalman": kalman, **own_scores([(drive, reference)], smooth)}
        for (mode, smooth), kalman in zip(MODES.items(), np.min(filtered, axis=0), strict=True)
    }
    row = {"options": "it solves too few epochs" if len(filtered) > 1 else "it cannot read this log"}
    if alone:
        rmse, options, solved = min(alone, key=lambda each: each[:2])
        ours = reference.rmse(track_of(drive), solved)
        row = {"RTKLIB": rmse, "adaptive": ours, "solved %": 100 * solved.mean(), "options": str(options)}
    return tables | {"live, at the epochs that RTKLIB solves": row}


def score_case(case: Recorded) -> Rows:
    drive, reference = loaded(case)
    if case.group == "raw":
        return score_raw(case, drive, reference) if drive.fixes_from_ranges else {}
    if case.group == "odometry":
        return score_odometry([(drive, reference)])
    return score_fixes(drive, reference) if case.group == "gps" else score_sensor(drive, reference)


def score_preset(name: str, seeds: int) -> Rows:
    """At whole seconds, where every track has a row."""
    runs = [simulate(name, seed) for seed in range(FIRST_SEED, FIRST_SEED + seeds)]
    truths = [run.truth[run.truth["time"] % 1 == 0] for run in runs]
    return score_odometry(
        [
            (run.drive, Reference(run.drive.fixes, truth, outages=True, ekf_rmse=None))
            for run, truth in zip(runs, truths, strict=True)
        ]
    )


def against_an_ekf_that_is_told_the_outliers(seeds: int) -> None:
    """Mean error on `paper` over whole drives, first fixes included."""
    runs = [simulate("paper", seed) for seed in range(FIRST_SEED, FIRST_SEED + seeds)]
    for mode, smooth in MODES.items():
        ours, told = [], []
        for run in runs:
            good = Drive(run.drive.fixes[run.errors["gps"].outlier.to_numpy() == 0], run.drive.odometry)
            config = told_the_noise(Config(method="ekf", smooth=smooth, breakdown=False), run.scenario, ())
            ours.append(np.nanmean(position_errors(track_of(run.drive, smooth=smooth), run.truth)))
            told.append(np.nanmean(position_errors(replay_drive(good, config).track, run.truth)))
        print(f"paper, {seeds} seeds, {mode}: mean error {np.mean(ours):.2f} m, informed EKF {np.mean(told):.2f} m")


def print_tables(group: str, scores: dict[str, Rows]) -> None:
    for title in dict.fromkeys(title for rows in scores.values() for title in rows):
        table = pd.DataFrame.from_dict({name: rows[title] for name, rows in scores.items() if rows}, orient="index")
        rmses = table.drop(columns=["inside %", "solved %", "options"], errors="ignore")
        table.loc["geometric mean"] = np.exp(np.log(rmses).mean())
        print(
            f"\n{group}, {title}: RMSE in metres\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}",
            flush=True,
        )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, help="holds cases.csv and a folder a drive")
    parser.add_argument("--groups", nargs="+", default=[], metavar="GROUP", help="of cases.csv; default: all")
    parser.add_argument("--cases", nargs="+", default=["*"], metavar="GLOB", help="folders of cases.csv; default: all")
    parser.add_argument("--seeds", type=int, default=10, metavar="N", help="drives of each preset; default: 10")
    parser.add_argument("--jobs", type=int, metavar="N", help="worker processes; default: one a core")
    options = parser.parse_args(arguments)
    if options.seeds < 1 or (options.jobs is not None and options.jobs < 1):
        raise InputError("--seeds and --jobs must be at least 1")
    cases = recorded_cases(options.folder, options.groups, options.cases) if options.folder else []
    groups = dict.fromkeys(case.group for case in cases)
    if "raw" in groups and not shutil.which("rnx2rtkp"):
        raise InputError("the group raw needs rnx2rtkp, from Debian's rtklib; leave it out with --groups")
    with ProcessPoolExecutor(options.jobs) as pool:
        for group in groups:
            own = [case for case in cases if case.group == group]
            print_tables(group, dict(zip((case.name for case in own), pool.map(score_case, own), strict=True)))
        if not options.folder:
            scores = pool.map(partial(score_preset, seeds=options.seeds), PRESETS)
            print_tables("presets", dict(zip(PRESETS, scores, strict=True)))
            against_an_ekf_that_is_told_the_outliers(10 * options.seeds)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"error: {error}")
