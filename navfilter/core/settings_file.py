"""Settings as nested frozen dataclasses, checked alike whether they come from a TOML file or from Python.

    @dataclass(frozen=True)
    class Gps(Settings):
        rate: Annotated[float, Range(0.1, 50)] = 1.0

A field is a bool, int, float, str, Literal, tuple or another Settings, or one of those `| None`, and has a default.
"""

import codecs
import math
import reprlib
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache, partial
from numbers import Integral, Real
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from navfilter.core.errors import InputError, system_errors

VERSION = 1
MAX_BYTES = 1_000_000

_hints: Callable[[type], dict[str, Any]] = cache(partial(get_type_hints, include_extras=True))
_PLAIN_TYPES = {
    bool: (bool, "true or false"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "text in quotes"),
}


@dataclass(frozen=True)
class Range:
    """The values that a number may take, both ends included."""

    low: float
    high: float = math.inf

    def __str__(self) -> str:
        return f"at least {self.low:.12g}" if self.high == math.inf else f"from {self.low:.12g} to {self.high:.12g}"


@dataclass(frozen=True)
class Settings:
    """Checks each field against its annotation. A subclass's own checks raise InputError("key: cause")."""

    def __post_init__(self) -> None:
        for key, hint in _hints(type(self)).items():
            with prefixed(f"{key}: "):
                object.__setattr__(self, key, _checked(getattr(self, key), hint))


S = TypeVar("S", bound=Settings)


def load_settings(path: Path, base: S) -> S:
    """`base` with the values that a TOML file gives."""
    table = read_toml(path)
    with prefixed(f"{path}: "):
        return updated(base, table)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's table, without its optional `version` key."""
    with prefixed(f"{path}: "):
        text = _read_text(path)
        try:
            table = tomllib.loads(text)
        except ValueError as error:
            raise InputError(f"is not valid TOML: {error}") from error
        except RecursionError as error:
            raise InputError("is nested too deeply") from error
        with prefixed("version: "):
            if (version := _checked(table.pop("version", VERSION), Annotated[int, Range(1)])) > VERSION:
                raise InputError(f"{version} is newer than this navfilter reads ({VERSION}); upgrade navfilter")
    return table


def updated(base: S, table: Mapping[str, Any]) -> S:
    """`base` with the values of a nested table. A table for a section that is None starts from its defaults."""
    hints = _hints(type(base))
    changes = dict(table)
    for key, value in table.items():
        if key not in hints:
            raise InputError(f"{key}: unknown key; {_advice(key, type(base))}")
        if (section := section_of(hints[key])) and isinstance(value, Mapping):
            with prefixed(f"{key}."):
                changes[key] = updated(getattr(base, key) or section(), value)
    return replace(base, **changes)


def suggest(word: str, known: Collection[str]) -> str:
    """Name the nearest of the known words, or list them if none is near."""
    nearest = get_close_matches(word.lower(), known, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(known)}"


@contextmanager
def prefixed(place: str) -> Iterator[None]:
    """Put the place in front of any InputError raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{error}") from error.__cause__


def _read_text(path: Path) -> str:
    with system_errors("cannot be read"), path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise InputError(f"is too large for a settings file (limit {MAX_BYTES:,} bytes)")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:  # an older Windows editor, with a degree sign in a comment
        return raw.decode("cp1252", errors="replace")


def section_of(hint: Any) -> type[Settings] | None:
    kind = get_args(hint)[0] if get_origin(hint) in (Union, UnionType) else hint
    return kind if isinstance(kind, type) and issubclass(kind, Settings) else None


def _advice(key: str, kind: type) -> str:
    hints = _hints(kind)
    homes = [f"[{name}]" for name, hint in hints.items() if (section := section_of(hint)) and key in _hints(section)]
    return f"it belongs under {' or '.join(homes)}" if homes else suggest(key, hints)


def _must_be(wanted: object, value: object) -> InputError:
    return InputError(f"must be {wanted}, not {reprlib.repr(value)}")


def _checked(value: Any, hint: Any) -> Any:
    """The value as the type that the hint names: 5 becomes 5.0 and a list becomes a tuple."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return None if value is None else _checked(value, parts[0])
    if origin is Annotated:
        number = _checked(value, parts[0])
        if not parts[1].low <= number <= parts[1].high:
            raise _must_be(parts[1], value)
        return number
    if origin is Literal:
        if value not in parts:
            raise _must_be(f"one of {', '.join(map(repr, parts))}", value)
        return value
    if origin is tuple:
        return _checked_items(value, parts)
    accepted, wanted = _PLAIN_TYPES.get(hint, (hint, "a [section]"))
    if not isinstance(value, accepted) or isinstance(value, bool) != (hint is bool):
        raise _must_be(wanted, value)
    if hint is float and not _is_finite(value):
        raise _must_be("finite", value)
    return hint(value) if hint in _PLAIN_TYPES else value


def _is_finite(number: Any) -> bool:
    try:
        return math.isfinite(number)
    except OverflowError:  # a whole number too long for a float
        return False


def _checked_items(values: Any, hints: tuple[Any, ...]) -> tuple[Any, ...]:
    any_length = hints[-1] is ...
    if not isinstance(values, list | tuple) or not (any_length or len(values) == len(hints)):
        raise _must_be("a list" if any_length else f"a list of {len(hints)} values", values)
    items = []
    for index, value in enumerate(values):
        with prefixed(f"item {index + 1}: "):
            items.append(_checked(value, hints[0 if any_length else index]))
    return tuple(items)
