"""Lets commands share flags. A group is a dataclass whose fields are typer options:

@with_flag_groups
def replay(gps_log: GpsLog, sensors: SensorFlags, run: RunFlags, method: Method = None) -> None: ...
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Any

import typer

from navfilter.core.errors import InputError


def flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def output_flag(metavar: str | None, text: str) -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=text)


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each group's fields in the group's place, and hand the command the group filled in."""
    own = signature(command).parameters
    groups: dict[str, Any] = {name: own[name].annotation for name in own if is_dataclass(own[name].annotation)}
    flat = [
        parameter.replace(kind=Parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (signature(groups[name]).parameters.values() if name in groups else [own[name]])
    ]

    @wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name, field.default) for field in fields(group)})
        command(**values)

    run.__dict__["__signature__"] = Signature(flat)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


def numbers(name: str, text: str | None, counts: tuple[int, ...], form: str) -> tuple[float, ...] | None:
    """The value of a flag that takes so many numbers with commas between. `form` tells the user how to write it."""
    if text is None:
        return None
    with suppress(ValueError):
        if len(values := tuple(map(float, text.split(",")))) in counts:
            return values
    raise InputError(f"{name} {text}: write {form}")


def number_pair(name: str, text: str | None, form: str) -> tuple[float, float] | None:
    values = numbers(name, text, (2,), form)
    return None if values is None else (values[0], values[1])
