"""The MSoD paper's vehicle run, over many seeds. It draws one, and returns the numbers that page.md uses."""

import numpy as np
import pandas as pd

from navfilter.core.config import Config
from navfilter.core.geodesy import LocalFrame
from navfilter.engine.replay import replay_drive
from navfilter.report.metrics import position_errors
from navfilter.report.outcome import past_guarantee
from navfilter.simulation import simulate

SEEDS = 100
WINDOW = Config.window
PAPERS_MAX = 55.0  # m
METHODS = {  # the settings, and the paper's mean and largest error
    "MSoD": (Config(method="msod"), 9, PAPERS_MAX),
    "LSS": (Config(method="lss", breakdown=False), None, None),
    "EKF, σ = 200 m": (Config(method="ekf", gps_sigma=200, breakdown=False), 30, 157),
    "EKF with a χ² gate": (Config(method="ekf-gated", breakdown=False, gps_sigma=10), None, None),
}


def vehicle_run(figure, seeds=SEEDS):
    errors, windows = {name: [] for name in METHODS}, []
    for seed in range(seeds):
        run = simulate("paper", seed)
        tracks = {name: replay_drive(run.drive, config).track for name, (config, *_) in METHODS.items()}
        for name, track in tracks.items():
            errors[name].append(position_errors(track, run.truth))
        windows.append(tracks["MSoD"][WINDOW - 1 :])
        if seed == 0:
            _draw(figure, run, tracks)

    table = pd.DataFrame(_row(name, np.array(errors[name])) for name in METHODS)
    full, settled = pd.concat(windows), np.array(errors["MSoD"])[:, WINDOW - 1 :]
    points, past = full["breakdown"].to_numpy(int), past_guarantee(full)
    shares = pd.Series(points).value_counts(normalize=True).sort_index()
    stretches = settled[:, : settled.shape[1] // 100 * 100].reshape(-1, 100).max(axis=1)
    means = dict(zip(METHODS, table["Mean, median run"], strict=True))
    return {
        "seeds": seeds,
        "duration": run.scenario.duration,
        "vehicle_table": table,
        "best": min(means, key=means.get),
        "point_shares": ", ".join(f"{point} in {share:.2%}" for point, share in shares.items()),
        "past": past.mean(),
        "past_mean": settled.ravel()[past].mean(),
        "within_mean": settled.ravel()[~past].mean(),
        "within_max": settled.ravel()[~past].max(),
        "runs_within_papers_max": (settled.max(axis=1) <= PAPERS_MAX).mean(),
        "stretch_max": np.median(stretches),
    }


def _row(name, errors):
    _, mean, largest = METHODS[name]
    worst = errors[:, WINDOW - 1 :].max(axis=1)
    return {
        "Method": name,
        "Mean, paper": mean and f"{mean:g}",
        "Mean, ours": errors.mean(),
        "Mean, median run": np.median(errors.mean(axis=1)),
        "Mean, worst run": errors.mean(axis=1).max(),
        "Max, paper": largest and f"{largest:g}",
        "Max, median run": np.median(worst),
        "Max, worst run": worst.max(),
    }


def _draw(figure, run, tracks):
    figure.set_figheight(6)
    panels = figure.subplot_mosaic([["plan", "error"], ["plan", "point"]], width_ratios=[1, 1.3], height_ratios=[2, 1])
    frame, track = LocalFrame(*run.truth[["lat", "lon"]].iloc[0]), tracks["MSoD"]

    def plan(table):
        early = table[table["time"] <= 120]
        points = frame.to_plane(early["lat"], early["lon"])
        return points.real, points.imag

    panels["plan"].scatter(*plan(run.drive.fixes), s=8, color="0.55", label="fixes")
    for name, each in tracks.items():
        panels["plan"].plot(*plan(each), lw=1, label=name)
        panels["error"].semilogy(each["time"], position_errors(each, run.truth), lw=0.8)
    panels["plan"].plot(*plan(run.truth), "k:", lw=1, label="truth")
    panels["plan"].set(title="The first two minutes", xlabel="east (m)", ylabel="north (m)")
    panels["plan"].set_aspect("equal", adjustable="datalim")
    panels["plan"].legend()
    panels["error"].set(title="The whole run", ylabel="error (m)", ylim=(0.5, None))
    panels["point"].fill_between(track["time"], 2 * track["flagged_fixes"].to_numpy(float), step="post", color="0.8")
    panels["point"].step(track["time"], track["breakdown"], where="post")
    panels["point"].set(xlabel="time (s)", ylabel="rows")
    panels["point"].legend(["flagged in the window", "T*"], ncols=2, loc="upper right")
    panels["point"].margins(y=0.3)
    panels["point"].set_ylim(bottom=0)
