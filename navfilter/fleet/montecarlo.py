"""Runs methods over many seeds of each case, and estimates their mean scores.

The cases of a study are one key of the scenario or of the filter, set to each of several values.
"""

import json
import time
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from navfilter.core.config import EKFS, Config, Method
from navfilter.core.errors import InputError
from navfilter.core.settings_file import prefixed, suggest, updated
from navfilter.engine.replay import replay_drive
from navfilter.fleet.drive_task import SCORES, SECTIONS, measures, warm_up
from navfilter.fleet.journal import Journal, Row, fingerprint
from navfilter.fleet.tasks import Failure, Workers
from navfilter.io import write_table
from navfilter.report.outcome import Outcome
from navfilter.simulation import Scenario, simulate, with_setting
from navfilter.simulation.ekf_noise import given_noise, told_the_noise

_SCENARIO_KEYS = [field.name for field in fields(Scenario)]
_FILTER_KEYS = [field.name for field in fields(Config) if field.name != "method"]
MAX_RUNS = 100_000
CONFIDENCE = 0.95
OUTPUT_NAMES = RUNS_NAME, SUMMARY_NAME = "runs.csv", "summary.csv"
METRICS = (*SCORES, "raw_rmse", "breakdown_min", "breakdown_median")
RUN_COLUMNS = ("parameter", "value", "method", "seed", "status", "error", *METRICS, "warnings", "seconds")
SUMMARY_COLUMNS = ("parameter", "value", "method", "metric", "runs", "mean", "low", "high")


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    config: Config
    parameter: str = ""
    value: int | float | str = ""  # as the tables show it

    @property
    def sensors(self) -> frozenset[str]:
        return frozenset(name for name, section in SECTIONS.items() if getattr(self.scenario, section))


def make_cases(scenario: Scenario, config: Config, fixed: list[str], sweep: str | None) -> list[Case]:
    """`fixed` are the texts of `--set`, and `sweep` is that of `--sweep`."""
    base = Case(scenario, config)
    for text in fixed:
        with prefixed(f"--set {text}: "):
            key, values = _parse(text)
            base = _changed(base, key, values[0] if len(values) == 1 else values)
    if sweep is None:
        return [base]
    with prefixed(f"--sweep {sweep}: "):
        key, values = _parse(sweep)
        cases = []
        for value in values:
            shown = json.dumps(value) if isinstance(value, bool | list | dict) else value
            cases.append(replace(_changed(base, key, value), parameter=key, value=shown))
        if len({(case.scenario, case.config) for case in cases}) < len(cases):
            raise InputError("gives a value twice")
        return cases


def _parse(text: str) -> tuple[str, list[Any]]:
    key, _, listed = (part.strip() for part in text.partition("="))
    values = _toml(f"[{listed}]")
    if not isinstance(values, list):  # words without quotes, or numbers that TOML does not take
        values = [_toml(word.strip()) for word in listed.split(",")]
    if not key or not values:
        raise InputError("write KEY=VALUE, as in gps.sigma=5; --sweep takes several values with commas between")
    return key, values


def _toml(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {'0' * text.startswith('.')}{text}")["value"]
    except (ValueError, RecursionError):
        return text


def _changed(case: Case, key: str, value: Any) -> Case:
    section, *inner = key.split(".")
    if section == "method":
        raise InputError("list the methods with --method")
    if section in _FILTER_KEYS:
        for name in reversed(inner):
            value = {name: value}
        return replace(case, config=updated(case.config, {section: value}))
    try:
        return replace(case, scenario=with_setting(case.scenario, key, value))
    except InputError as error:
        if section in _SCENARIO_KEYS or "belongs under" in str(error):
            raise
        raise InputError(f"{section}: unknown key; {suggest(section, _SCENARIO_KEYS + _FILTER_KEYS)}") from error


class _Run(NamedTuple):
    case: Case
    config: Config
    seed: int
    key: str


class Study:
    """A seed gives every method the same drive, so methods can be compared seed by seed.

    The EKFs are told each case's true noise, apart from the keys that the cases set themselves.
    """

    def __init__(self, cases: Sequence[Case], methods: Sequence[Method], seeds: range, output: Path) -> None:
        if (total := len(cases) * len(methods) * (seeds.stop - seeds.start)) > MAX_RUNS:
            raise InputError(f"--seeds: these values, methods and seeds make {total:,} runs; the limit is {MAX_RUNS:,}")
        self._runs, given = [], given_noise(*(case.config for case in cases))
        for case, method in product(cases, methods):
            config = replace(case.config, method=method)
            if method in EKFS:
                config = told_the_noise(config, case.scenario, given)
            setting = fingerprint(case.scenario, config)
            self._runs += [_Run(case, config, seed, fingerprint(setting, seed)) for seed in seeds]
        self._output, self._journal = output, Journal(output, "montecarlo")
        self._failures: dict[str, str] = {}
        self._pending = [run for run in self._runs if run.key not in self._journal.results]
        self._pending.sort(key=lambda run: run.seed)  # so that a study cut short is still balanced
        self.reused = total - len(self._pending)

    @property
    def configs(self) -> set[Config]:
        return {run.config for run in self._runs}

    def run(self, workers: Workers, progress: Callable[[float], None]) -> None:
        """The tables are written even if the run is cut short."""
        pending = self._pending
        tasks = [partial(_score, run.case.scenario, run.config, run.seed) for run in pending]
        configs, sensor_sets = {run.config for run in pending}, {run.case.sensors for run in pending}
        try:
            for done, (number, answer) in enumerate(workers.run(tasks, partial(warm_up, configs, sensor_sets)), 1):
                if isinstance(answer, Failure):
                    self._failures[pending[number].key] = answer.cause
                else:
                    self._journal.add(pending[number].key, answer)
                progress(done / len(tasks))
        finally:
            write_table(runs := self.runs(), self._output / RUNS_NAME)
            write_table(estimates(runs), self._output / SUMMARY_NAME)

    def runs(self) -> pd.DataFrame:
        rows = []
        for case, config, seed, key in self._runs:
            scores, error = self._journal.results.get(key, {}), self._failures.get(key)
            status = "ok" if scores else "failed" if error else "pending"
            given = {"parameter": case.parameter, "value": case.value, "method": config.method, "seed": seed}
            rows.append(scores | given | {"status": status, "error": error})
        return pd.DataFrame(rows, columns=RUN_COLUMNS).astype(dict.fromkeys(METRICS, float))


def estimates(runs: pd.DataFrame) -> pd.DataFrame:
    """Each metric's mean over the seeds, with Student's interval. `rmse_difference` is from the first method."""
    found = []
    for (parameter, value), case in runs.groupby(["parameter", "value"], sort=False):
        first = None
        for method, rows in case.set_index("seed").groupby("method", sort=False):
            samples = {metric: rows[metric] for metric in METRICS}
            if first is None:
                first = rows["rmse"]
            else:
                samples["rmse_difference"] = rows["rmse"] - first
            for metric, sample in samples.items():
                if count := int(sample.count()):
                    mean = sample.mean()
                    margin = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * sample.std() / np.sqrt(count)
                    found.append((parameter, value, method, metric, count, mean, mean - margin, mean + margin))
    return pd.DataFrame(found, columns=SUMMARY_COLUMNS)


def _score(scenario: Scenario, config: Config, seed: int) -> Row:
    began = time.thread_time()
    simulation = simulate(scenario, seed)
    outcome = Outcome([replay_drive(simulation.drive, config)], simulation.truth)
    scores = {name: value for name, value in measures(outcome).items() if name in METRICS}
    return scores | {"warnings": " | ".join(outcome.warnings), "seconds": time.thread_time() - began}
