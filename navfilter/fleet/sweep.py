"""The cases of a Monte Carlo study: one key of the scenario or of the filter, set to each of several values."""

import json
import tomllib
from dataclasses import dataclass, fields, replace
from typing import Any

from navfilter.core.config import Config
from navfilter.core.errors import InputError
from navfilter.core.settings_file import prefixed, suggest, updated
from navfilter.simulation import Scenario, with_setting

_SCENARIO_KEYS = [field.name for field in fields(Scenario)]
_FILTER_KEYS = [field.name for field in fields(Config) if field.name != "method"]


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    config: Config
    parameter: str = ""
    value: int | float | str = ""  # as the tables show it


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
        cases = [replace(_changed(base, key, value), parameter=key, value=_shown(value)) for value in values]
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


def _shown(value: Any) -> int | float | str:
    return json.dumps(value) if isinstance(value, bool | list | dict) else value
