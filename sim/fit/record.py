"""Chooses constants of the tuning record, moves them within their ranges, and writes a changed copy."""

import math
import re
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from navfilter.core.errors import InputError
from navfilter.core.files import atomic_path, refuse_overwrite
from navfilter.estimation.models.tuning import FILE, constants

Changes = dict[str, float]  # a candidate: the values that differ from today's


@dataclass(frozen=True)
class Space:
    """The constants to fit. A position has a number for each: 0 is today's value, and ±1 a full step."""

    names: Sequence[str]
    step: float  # the share of the way from today's value to the end of its range

    def changes(self, position: Iterable[float]) -> Changes:
        moves = zip(self.names, position, strict=True)
        return differing({name: moved(name, self.step * amount) for name, amount in moves if amount})


def moved(name: str, share: float) -> float:
    """The value that share of the way up its range, or down if negative; by ratio where both are positive."""
    value, (low, high), _ = constants()[name]
    end, share = high if share > 0 else low, abs(float(share))
    target = value * (end / value) ** share if min(value, end) > 0 else value + (end - value) * share
    if isinstance(value, int):
        return math.ceil(target - 1e-9) if end > value else math.floor(target + 1e-9)
    if target == value:
        return value
    # Rounded here, so that the record that is written is the one that was scored.
    digits = 1 - math.floor(math.log10(min(abs(target - value), abs(target) or math.inf)))
    return float(min(max(round(target, digits), low), high))


def differing(values: Changes) -> Changes:
    return {name: value for name, value in values.items() if value != constants()[name].value}


def matching(patterns: Sequence[str], names: Iterable[str], flag: str) -> list[str]:
    names = list(names)
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise InputError(f"{flag} {pattern}: matches no name")
    return [name for name in names if any(fnmatchcase(name, pattern) for pattern in patterns)]


def parse_changes(settings: Sequence[str]) -> Changes:
    changes = {}
    for setting in settings:
        name, _, text = setting.partition("=")
        if name not in constants():
            raise InputError(f"--set {setting}: {FILE.name} has no constant {name}")
        kind = type(constants()[name].value)
        try:
            changes[name] = kind(text)
        except ValueError:
            changes[name] = math.nan
        if math.isnan(changes[name]):
            raise InputError(f"--set {setting}: the value must be a {'whole ' * (kind is int)}number")
    return differing(changes)


def mechanisms() -> dict[str, Changes]:
    """The values that switch each mechanism off."""
    tables = tomllib.loads(Path(__file__).with_name("mechanisms.toml").read_text("utf-8"))
    return {
        mechanism: {f"{section}.{key}": value for section, keys in table.items() for key, value in keys.items()}
        for mechanism, table in tables.items()
    }


def write_record(changes: Changes, path: Path) -> None:
    """Copy the package's record with these values, and with its comments."""
    refuse_overwrite([path], [FILE])
    lines, section = [], ""
    for line in FILE.read_text("utf-8").splitlines(keepends=True):
        if header := re.match(r"\[(\w+)\]", line):
            section = header[1]
        elif (entry := re.match(r"(\w+) *= *\{ *value *= *([^,]+)", line)) and f"{section}.{entry[1]}" in changes:
            line = line[: entry.start(2)] + repr(changes[f"{section}.{entry[1]}"]) + line[entry.end(2) :]
        lines.append(line)
    with atomic_path(path) as scratch:
        scratch.write_text("".join(lines), "utf-8")
