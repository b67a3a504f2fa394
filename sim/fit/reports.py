"""The printed tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Floats
from navfilter.estimation.models.tuning import constants
from sim.fit.cases import Recorded
from sim.fit.moves import score_moves, single_moves
from sim.fit.objective import features, objective
from sim.fit.record import Changes, Space
from sim.fit.runs import Runner
from sim.fit.search import Fit

SCORE_TITLES = ("rmse", "/raw", "ratio", "in95", "size")


def print_runs(runner: Runner) -> None:
    print(f"{len(runner.runs)} runs on {len(set(runner.routes))} routes")
    for route in sorted(set(runner.routes)):
        if len(names := sorted({run.case.name for run in runner.runs if run.route == route})) > 1:
            print(f"  {route}: {', '.join(names)}")
    if any(isinstance(run.case, Recorded) and run.case.ekf_rmse for run in runner.runs):
        print("With ekf_rmse, a live ratio is over that, and a smoothed one over a tuned EKF's own smoother")
    for run, score in zip(runner.runs, runner.score_all([{}], "today")[0], strict=True):
        if np.isnan(score[0]):
            print(f"fails with today's values: {run.case.name} ({run.group}, {run.mode})")
    seconds: dict[str, float] = defaultdict(float)
    for index, run in enumerate(runner.runs):
        seconds[run.case.name] += runner.seconds(index)
    slowest = ", ".join(f"{name} {seconds[name]:.1f}" for name in sorted(seconds, key=seconds.__getitem__)[:-6:-1])
    print(f"A candidate costs {sum(seconds.values()):.1f} s of processor time, most on {slowest}", flush=True)


def print_comparison(runner: Runner, changes: Changes) -> None:
    """Today's scores case by case, beside the candidate's if there is one."""
    titles = ["today", "set"] if changes else ["today"]
    scores = runner.score_all([{}, changes][: len(titles)], "comparing")
    rows = {
        (run.group, run.mode, run.case.name): dict(zip(SCORE_TITLES, map(_side_by_side, own.T), strict=True))
        for run, own in zip(runner.runs, scores.swapaxes(0, 1), strict=True)
    }
    _print(f"By case: {' | '.join(titles)}", dict(sorted(rows.items())))
    _print_summaries(runner, dict(zip(titles, scores, strict=True)))


def print_fit(runner: Runner, fit: Fit) -> None:
    scores = {"today": runner.score_all([{}], "today")[0], "fitted": fit.fitted}
    _print_summaries(runner, scores | ({"left out": fit.left_out} if fit.folds else {}))
    if not fit.folds:
        print("\nThere is only one route, so none can be left out.")
    rows = {}
    for name, value in fit.changes.items():
        today, _, unit = constants()[name]
        agreeing = sum((fold.get(name, today) - today) * (value - today) > 0 for fold in fit.folds.values())
        rows[name] = {"today": f"{today:g}", "fitted": f"{value:g}", "unit": unit}
        rows[name]["folds that move it that way"] = f"{agreeing} of {len(fit.folds)}"
    if rows:
        _print("Fitted values", rows)
    else:
        print("\nNothing that was tried beats today's values.")


def print_constants(runner: Runner, space: Space) -> None:
    labels = [
        (name, f"{'down' if position.sum() < 0 else 'up'} to {space.changes(position).get(name, 'no further')}")
        for name, position in zip(np.repeat(space.names, 2).tolist(), single_moves(space), strict=True)
    ]
    rows = _worth(runner, labels, score_moves(runner, space))
    largest = {name: max(abs(row["all"]) for key, row in rows.items() if key[0] == name) for name in space.names}
    idle = [name for name in space.names if not any(row["runs"] for key, row in rows.items() if key[0] == name)]
    order = sorted((label for label in labels if label[0] not in idle), key=lambda label: -largest[label[0]])
    if order:
        _print("Change in the objective on moving a constant; below 0 is better", {key: rows[key] for key in order})
    if idle:
        print(f"\nNo score changes with: {', '.join(idle)}")


def print_mechanisms(runner: Runner, switches: Mapping[str, Changes]) -> None:
    rows = _worth(runner, list(switches), runner.score_all(list(switches.values()), "mechanisms"))
    ranked = dict(sorted(rows.items(), key=lambda item: -item[1]["all"]))
    _print("Change in the objective on switching a mechanism off; above 0, it earns its place", ranked)


def _worth(runner: Runner, labels: Sequence, scores: Floats) -> dict:
    today, values = features(runner.score_all([{}], "today")[0]), features(scores)
    groups = np.array([run.group for run in runner.runs])
    subsets = {"all": groups != "", **{group: groups == group for group in sorted(set(groups))}}
    columns = {
        title: objective(values[:, own], runner.routes[own]) - objective(today[own], runner.routes[own])
        for title, own in subsets.items()
    }
    columns |= {"runs": (values != today).any(axis=2).sum(axis=1), "failed": np.isnan(scores[..., 0]).sum(axis=1)}
    return {label: {title: column[row] for title, column in columns.items()} for row, label in enumerate(labels)}


def _print_summaries(runner: Runner, scores: Mapping[str, Floats]) -> None:
    groups = np.array([f"{run.group}, {run.mode}" for run in runner.runs])
    for title, keys in (("route", runner.routes), ("group", groups)):
        rows = {}
        for key, own in [*((key, keys == key) for key in sorted(set(keys))), ("all", keys != "")]:
            summaries = pd.DataFrame(_summary(values[own], runner.routes[own]) for values in scores.values())
            rows[key] = {name: _side_by_side(summaries[name], 3 if name == "objective" else 2) for name in summaries}
        _print(f"By {title}: {' | '.join(scores)}", rows)


def _summary(scores: Floats, routes: np.ndarray) -> dict[str, float]:
    _, over_raw, ratio, in95, size = scores.T
    return {
        "objective": float(objective(features(scores), routes)),
        "worst /raw": over_raw.max(),
        "mean /raw": np.exp(np.log(over_raw).mean()),
        "mean ratio": np.exp(np.log(ratio).mean()),
        "median in95": np.median(in95),
        "quartile in95": np.quantile(in95, 0.25),
        "mean size": np.exp(np.log(size).mean()),
    }


def _side_by_side(values: Sequence[float], decimals: int = 2) -> str:
    return "|".join("failed" if np.isnan(value) else f"{value:.{decimals}f}" for value in values)


def _print(title: str, rows: Mapping) -> None:
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"\n{title}\n{table.to_string(float_format=lambda value: f'{round(value, 3) + 0:+.3f}')}", flush=True)
