"""Loads tuning.toml: every number in the filters that was chosen and not derived. It is internal."""

import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from navfilter.core.numerics.arrays import Record

FILE = Path(__file__).with_name("tuning.toml")


class Constant(NamedTuple):
    value: float  # an int is a count, and stays one
    range: tuple[float, float]  # of the plausible values
    unit: str


@cache
def constants() -> dict[str, Constant]:
    """By their names, "section.key"."""
    return {
        f"{section}.{key}": Constant(entry["value"], tuple(entry["range"]), entry["unit"])
        for section, entries in tomllib.loads(FILE.read_text("utf-8")).items()
        for key, entry in entries.items()
    }


@cache
def layout(*sections: str) -> np.dtype[Any]:
    """Of a record with these sections of the file."""
    names = [(*name.split("."), type(constant.value)) for name, constant in constants().items()]
    return np.dtype([(one, [(key, kind) for of, key, kind in names if of == one]) for one in sections], align=True)


class Tuning:
    """The constants as `tuning.section.key`. Compiled code reads them by the same names from a `record`."""

    def __init__(self, changes: Mapping[str, float] | None = None) -> None:
        """`changes` replace the file's values, and may leave their ranges, as switching a mechanism off does."""
        if unknown := (changes or {}).keys() - constants().keys():
            raise KeyError(f"no such constant: {', '.join(sorted(unknown))}")
        sections: dict[str, dict[str, float]] = {}
        for name, constant in constants().items():
            section, key = name.split(".")
            value = (changes or {}).get(name, constant.value)
            sections.setdefault(section, {})[key] = round(value) if isinstance(constant.value, int) else float(value)
        vars(self).update({name: SimpleNamespace(**keys) for name, keys in sections.items()})

    def record(self, *sections: str) -> Record:
        row = tuple(tuple(vars(getattr(self, section)).values()) for section in sections)
        return np.array([row], layout(*sections))[0]

    def __getattr__(self, section: str) -> Any:
        raise AttributeError(section)  # defined so that the sections pass the type checker

    def __deepcopy__(self, _: Any) -> "Tuning":
        return self


@cache
def default_tuning() -> Tuning:
    return Tuning()
