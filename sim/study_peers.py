"""Accuracy against tuned peers: python -m sim.study_peers [FOLDER] (needs the bench extra)

With FOLDER it scores each drive in it that has gps.nmea or gps.csv, odometry.csv and truth.csv; see data/README.md.
Without, it scores the simulator's presets. Each peer gets the best of its tunings for each row, chosen with the truth.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from navfilter.config import make_config
from navfilter.logs import read_drive, read_truth
from navfilter.replaying import replay_drive
from navfilter.report.metrics import position_errors
from navfilter.simulation import PRESETS, simulate
from navfilter.tables import Drive
from sim.gtsam_peer import run_gtsam

SETTLE = 30.0  # s
SEEDS = range(1000, 1020)
GPS_SIGMAS, MOTION_SIGMAS = (1, 3, 10, 30), ((0.03, 0.06), (0.1, 0.16), (0.3, 0.5), (1.0, 0.2), (1.0, 2.0))


def track_of(drive, **settings):
    return replay_drive(drive, make_config(breakdown=False, **settings)).track


def errors_of(table, drive, truth):
    errors = position_errors(table, truth)
    scored = table.time.between(drive.fixes.time.iloc[0] + SETTLE, drive.fixes.time.iloc[-1]).to_numpy()
    return np.where(scored, errors, np.nan)


def rmse(runs, make_track):
    errors = np.concatenate([errors_of(make_track(drive), drive, truth) for drive, truth in runs])
    return np.sqrt(np.nanmean(errors**2))


def best_tuning(runs, make_track):
    scores = []
    for gps_sigma, (speed, yaw_rate) in product(GPS_SIGMAS, MOTION_SIGMAS):
        motion = {"speed_sigma": speed, "yaw_rate_sigma_deg": yaw_rate}
        try:
            scores.append(rmse(runs, lambda drive: make_track(drive, gps_sigma, motion)))  # noqa: B023
        except RuntimeError:  # GTSAM gives up on an ill-conditioned system
            continue
    return min(scores)


def inside(runs, **settings):
    shares = []
    for drive, truth in runs:
        track = track_of(drive, **settings)
        errors = errors_of(track, drive, truth)
        shares.append((errors <= track.radius95)[~np.isnan(errors)])
    return 100 * np.mean(np.concatenate(shares))


def score(runs):
    def ekf(method):
        return lambda drive, sigma, motion: track_of(drive, method=method, gps_sigma=sigma, ekf=motion)

    return {
        "fixes": rmse(runs, lambda drive: drive.fixes),
        "EKF": best_tuning(runs, ekf("ekf")),
        "gated EKF": best_tuning(runs, ekf("ekf-gated")),
        "GTSAM": best_tuning(runs, lambda drive, sigma, motion: run_gtsam(drive, sigma, **motion)[0]),
        "msod": rmse(runs, lambda drive: track_of(drive, method="msod")),
        "adaptive": rmse(runs, track_of),
        "smoothed": rmse(runs, lambda drive: track_of(drive, smooth=True)),
        "GPS only": rmse(runs, lambda drive: track_of(Drive(drive.fixes))),
        "inside %": inside(runs),
    }


def score_folder(folder):
    gps = folder / "gps.nmea" if (folder / "gps.nmea").exists() else folder / "gps.csv"
    return score([(read_drive(gps, folder / "odometry.csv"), read_truth(folder / "truth.csv"))])


def score_sensor(path):
    """The drive beside an imu.csv, by that alone, or beside a pseudoranges.csv, with its odometry."""
    sensors = {path.stem: path} | ({} if path.stem == "imu" else {"odometry": path.with_name("odometry.csv")})
    runs = [(read_drive(path.with_name("gps.csv"), **sensors), read_truth(path.with_name("truth.csv")))]
    return {
        "fixes": rmse(runs, lambda drive: drive.fixes),
        "gated EKF, defaults": rmse(runs, lambda drive: track_of(drive, method="ekf-gated")),
        "adaptive": rmse(runs, track_of),
        "smoothed": rmse(runs, lambda drive: track_of(drive, smooth=True)),
        "inside %": inside(runs),
    }


def score_preset(name):
    return score([(run.drive, run.truth) for run in (simulate(name, seed) for seed in SEEDS)])


def against_an_ekf_that_is_told_the_outliers():
    """Mean error on `paper` over whole drives, first fixes included."""
    ours, told = [], []
    for seed in range(1000, 1100):
        run = simulate("paper", seed)
        good = Drive(run.drive.fixes[run.errors["gps"].outlier.to_numpy() == 0], run.drive.odometry)
        true_noise = {"gps_sigma": 10, "ekf": {"speed_sigma": 0.3 / 10**0.5, "yaw_rate_sigma_deg": 0.5 / 10**0.5}}
        ours.append(np.nanmean(position_errors(track_of(run.drive), run.truth)))
        told.append(np.nanmean(position_errors(track_of(good, method="ekf", **true_noise), run.truth)))
    print(f"paper, 100 seeds, mean error: adaptive {np.mean(ours):.2f} m, informed EKF {np.mean(told):.2f} m")


def main():
    with ProcessPoolExecutor() as pool:
        if len(sys.argv) > 1:
            folders = sorted(path.parent for path in Path(sys.argv[1]).glob("*/odometry.csv"))
            rows = dict(zip((folder.name for folder in folders), pool.map(score_folder, folders), strict=True))
            paths = [path for name in ("imu", "pseudoranges") for path in Path(sys.argv[1]).glob(f"*/{name}.csv")]
            names = [f"{path.parent.name}, {path.stem}" for path in paths]
            print(pd.DataFrame(pool.map(score_sensor, paths), names).round(1).to_string())
        else:
            rows = dict(zip(PRESETS, pool.map(score_preset, PRESETS), strict=True))
            against_an_ekf_that_is_told_the_outliers()
    table = pd.DataFrame(rows).T
    ratios = np.exp(np.log(table.div(table["EKF"], axis=0)).mean()).drop("inside %")
    print(table.round(1).to_string(), "\nGeometric mean against the EKF:", ratios.round(2).to_dict())


if __name__ == "__main__":
    main()
