"""`navfilter montecarlo`: a scenario over many seeds and a swept parameter."""

import math
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from navfilter.cli.console import progress, say, warn
from navfilter.cli.flag_groups import flag, output_flag, with_flag_groups
from navfilter.cli.fleet_options import WorkerFlags, exit_on_failures
from navfilter.cli.run_options import RunFlags, Scenario
from navfilter.core.config import EKFS, Config
from navfilter.core.errors import InputError
from navfilter.core.files import refuse_overwrite

if TYPE_CHECKING:
    import pandas as pd


HEADINGS = {"mean": "mean", "rmse": "RMSE", "max": "max", "rmse_difference": "RMSE - first"}


@with_flag_groups
def montecarlo(
    *,
    scenario: Scenario = "paper",
    seeds: Annotated[int, typer.Option(metavar="N", help="Drives for each value.")] = 20,
    first_seed: Annotated[int, typer.Option(metavar="N", help="Seeds count up from here.")] = 0,
    sweep: Annotated[
        list[str] | None, flag("--sweep", "KEY=A,B,...", "A scenario key or filter setting, as in gps.sigma=2,5,10.")
    ] = None,
    fixed: Annotated[
        list[str] | None, flag("--set", "KEY=VALUE", "Change a key in every run. May be repeated.")
    ] = None,
    method: Annotated[
        list[str] | None, flag("--method", "NAME,...", "Of adaptive, msod, lss, ekf and ekf-gated. Default: adaptive.")
    ] = None,
    output: Annotated[Path | None, output_flag("DIR", "Gets runs.csv and summary.csv; allows resuming.")] = None,
    where: WorkerFlags,
    run: RunFlags,
) -> None:
    """Score methods over many simulated drives, with confidence intervals."""
    from navfilter.fleet.montecarlo import OUTPUT_NAMES, Study, make_cases
    from navfilter.simulation import load_scenario

    if seeds < 1:
        raise InputError(f"--seeds {seeds}: must be at least 1")
    if first_seed < 0:
        raise InputError(f"--first-seed {first_seed}: must be at least 0")
    if sweep and len(sweep) > 1:
        raise InputError("--sweep: takes one key; fix the others with --set")
    config = run.settings()
    names = dict.fromkeys(name.strip() for name in ",".join(method or [config.method]).split(","))
    methods = [run.settings(method=name).method for name in names]
    cases = make_cases(load_scenario(scenario), config, fixed or [], sweep[0] if sweep else None)
    tables = [output / name for name in OUTPUT_NAMES] if output else []
    refuse_overwrite(tables, [Path(scenario), run.config])

    with (
        where.start(resumable=bool(output)) as workers,
        nullcontext(str(output)) if output else TemporaryDirectory(prefix="navfilter-") as folder,
    ):
        study = Study(cases, methods, range(first_seed, first_seed + seeds), Path(folder))
        with progress("Simulating and filtering") as report:
            study.run(workers, report)
    say(f"Scenario {scenario}, seeds {first_seed} to {first_seed + seeds - 1}", sys.stdout)
    for line in _terms(study.configs):
        say(line, sys.stdout)
    _conclude(study.runs(), study.reused, tables)


def _terms(configs: set[Config]) -> Iterator[str]:
    """On what terms the methods are compared."""
    from navfilter.report import wording

    smoothing = {config.smooth for config in configs}
    yield wording.live_or_smoothed(*smoothing) if len(smoothing) == 1 else "Tracks are smoothed where smooth is true."
    if noises := {wording.ekf_noise(asdict(config)) for config in configs if config.method in EKFS}:
        told = f": {noises.pop()}" if len(noises) == 1 else ", for each value of the sweep"
        yield f"Only the EKFs were told the noise, the scenario's own unless you set theirs{told}."


def _conclude(runs: "pd.DataFrame", reused: int, tables: list[Path]) -> None:
    from navfilter.fleet.montecarlo import estimates
    from navfilter.io.log import counted

    failed, warned = runs[runs["status"] == "failed"], runs["warnings"].fillna("").loc[lambda texts: texts != ""]
    if len(warned):
        warn(f"{counted(len(warned), 'run with warnings')}, such as: {warned.iloc[0]}")
    done = len(runs) - reused - len(failed)
    lines = [f"{counted(len(runs), 'run')}: {done:,} done, {reused:,} up to date, {len(failed):,} failed"]
    if len(failed) < len(runs):
        lines += ["Horizontal error in metres: the mean over seeds ± its 95% confidence interval", ""]
        lines += [*_aligned(_cells(estimates(runs))), ""]
    for line in (*lines, *(f"Wrote {path}" for path in tables)):
        say(line, sys.stdout)
    exit_on_failures(
        [
            f"{f'{run.parameter}={run.value}, ' if run.parameter else ''}{run.method}, seed {run.seed}: {run.error}"
            for run in failed.itertuples()
        ]
    )


def _cells(estimates: "pd.DataFrame") -> list[list[str]]:
    """Headings, then for each value a row of the raw fixes and a row a method."""
    rows = [[estimates["parameter"].iloc[0], "method", "runs", *HEADINGS.values()]]
    for value, case in estimates.groupby("value", sort=False):
        shown = f"{value:.12g}" if isinstance(value, float) else str(value)
        for index, (method, metrics) in enumerate(case.groupby("method", sort=False)):
            texts = {row.metric: _interval(row.mean, row.high - row.mean) for row in metrics.itertuples()}
            count = str(metrics["runs"].iloc[0])
            if index == 0:
                rows.append([shown, "raw fixes", count, *(texts.get(f"raw_{name}", "") for name in HEADINGS)])
            rows.append([shown, method, count, *(texts.get(name, "") for name in HEADINGS)])
    return rows


def _interval(mean: float, margin: float) -> str:
    return f"{mean:.2f}" if math.isnan(margin) else f"{mean:.2f} ± {margin:.2f}"


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    """Names go left and numbers right. A column that holds nothing is left out."""
    columns = [
        [(cell.ljust if place < 2 else cell.rjust)(max(map(len, column))) for cell in column]
        for place, column in enumerate(zip(*rows, strict=True))
        if any(column[1:])
    ]
    return (("  " + "   ".join(row)).rstrip() for row in zip(*columns, strict=True))
