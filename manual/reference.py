"""The parts of the reference that come from the code. `python -m manual.reference` writes them into their pages."""

import ast
import inspect
import json
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from typer.main import get_command

import navfilter
from navfilter import robust
from navfilter.cli import app
from navfilter.core.config import Config
from navfilter.core.settings_file import Range, Settings, section_of
from navfilter.io.tabular.column_names import FIELDS
from navfilter.simulation import Scenario
from navfilter.simulation.export import SimulatedTables

READERS = {  # modules of navfilter.io
    "NMEA": "formats.nmea formats.nmea.dating",
    "u-blox": "formats.ubx formats.ubx.rawx formats.ubx.subframes",
    "RTCM, SBF, NovAtel": "formats.receivers formats.receivers.rtcm formats.receivers.sbf formats.receivers.novatel",
    "RINEX": "formats.rinex formats.rinex.observations formats.rinex.navigation",
    "Android": "formats.android.gnsslogger formats.android.raw formats.android.steady_clock",
    "Phone exports": "formats.phone",
    "gpsd": "formats.gpsd",
    "Maps and watches": "formats.gpx formats.kml formats.geojson formats.fit",
    "RTKLIB": "formats.rtklib",
    "Car loggers": "formats.cars formats.cars.torque formats.cars.racechrono formats.cars.racebox formats.cars.vbox",
    "Robots and drones": "formats.ros formats.ulog formats.ardupilot formats.kitti",
    "Quality": "cleaning.fix_kinds",
    "Time that goes back": "cleaning.clock_resets",
    "Vehicle ids": "tabular.vehicles",
    "Streams": "streams",
}
SHARED_BY = 3  # a flag that this many commands have alike is described once


def commands() -> str:
    found = get_command(app).commands
    rows = {name: [_flag(parameter) for parameter in command.params] for name, command in found.items()}
    uses = Counter(row for own in rows.values() for row in own if row[0].startswith("`-"))
    shared = [row for row, count in uses.items() if count >= SHARED_BY]
    parts = []
    for name, command in found.items():
        parts += [f"## {name}", command.help]
        if own := [row for row in rows[name] if row not in shared]:
            parts.append(_table(("Argument", "Meaning"), own))
        if common := [re.findall(r"--[\w-]+", label) for label, text in rows[name] if (label, text) in shared]:
            names = ", ".join(f"`{spelling}`" for spellings in common for spelling in spellings)
            parts.append(f"Its [shared flags](#shared-flags) are {names}.")
    return "\n\n".join([*parts, "## Shared flags", _table(("Flag", "Meaning"), shared)])


def _flag(parameter: Any) -> tuple[str, str]:
    names = "" if parameter.param_type_name == "argument" else ", ".join(parameter.opts + parameter.secondary_opts)
    plain = parameter.help or ""  # the oldest typer loses an argument's help under a new click
    text = re.sub(r"[*_\[]", r"\\\g<0>", plain).replace("<", "&lt;")
    if parameter.required:
        text += " Required."
    elif parameter.show_default and parameter.default is not None and parameter.default is not False:
        text += f" Default: {parameter.default}."
    return f"`{' '.join(filter(None, [names, parameter.metavar]))}`", text


def python() -> str:
    own = [name for name in navfilter.__all__ if name not in robust.__all__]
    again = ", ".join(f"`{name}`" for name in navfilter.__all__ if name in robust.__all__)
    return "\n\n".join(
        [
            "## navfilter",
            f"`import navfilter as nf` gives these, and the solvers {again}.",
            *(_entry(name, getattr(navfilter, name)) for name in sorted(own, key=str.swapcase)),  # functions first
            _entry("SimulatedTables", SimulatedTables),
            "## navfilter.robust",
            *(_entry(f"robust.{name}", getattr(robust, name)) for name in sorted(robust.__all__, key=str.swapcase)),
        ]
    )


def _entry(name: str, value: Any, level: str = "###") -> str:
    """Of a result, only the members with a docstring are public."""
    parts = [f"{level} {name}"]
    if not inspect.isclass(value) or name == "Navigator":
        parts.append(f"```\n{_call(name.rpartition('.')[2], value)}\n```")
    parts.append(inspect.getdoc(value) or "")
    if inspect.isclass(value):
        ours = [kind for kind in reversed(value.__mro__) if kind.__module__.startswith("navfilter")]
        if fields := [(f"`{key}`", text) for kind in ours for key, text in _meanings(kind).items()]:
            parts.append(_table(("Field", "Meaning"), fields))
        for key, member in vars(value).items():
            if key[0] != "_" and isinstance(member, property) and member.__doc__:
                parts += [f"#### {name}.{key}", inspect.getdoc(member) or ""]
            elif key[0] != "_" and inspect.isfunction(member) and member.__doc__:
                parts.append(_entry(f"{name}.{key}", member, "####"))
    return "\n\n".join(parts)


def _call(name: str, function: Any) -> str:
    """Without annotations, whose text differs between versions of the libraries."""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    return textwrap.fill(f"{name}{inspect.Signature(bare)}", 110, subsequent_indent="    ")


def _sections(defaults: Settings, path: tuple[str, ...] = ()) -> Iterator[str]:
    """A table of keys, and then one for each section below it."""
    hints, meanings = get_type_hints(type(defaults), include_extras=True), _meanings(type(defaults))
    if path:
        yield f"### `[{'.'.join(path)}]`"
        yield ast.get_docstring(_definition(type(defaults))) or ""
    keys = [key for key, hint in hints.items() if not section_of(hint)]
    rows = [(f"`{key}`", _toml(getattr(defaults, key)), _allowed(hints[key]), meanings[key]) for key in keys]
    yield _table(("Key", "Default", "Values", "Meaning"), rows)
    for key, hint in hints.items():
        if section := section_of(hint):
            yield from _sections(getattr(defaults, key) or section(), (*path, key))


def _definition(kind: type) -> Any:
    return ast.parse(inspect.getsource(kind)).body[0]


def _meanings(kind: type) -> dict[str, str]:
    """The docstring under each field, which Python does not keep."""
    pairs = pairwise(_definition(kind).body)
    return {
        one.target.id: text.value.value
        for one, text in pairs
        if isinstance(one, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def _toml(value: Any) -> str:
    return "" if value is None else f"`{json.dumps(value)}`"


def _allowed(hint: Any) -> str:
    if isinstance(hint, Range):
        return str(hint)
    if get_origin(hint) is Literal:
        return ", ".join(map(_toml, get_args(hint)))
    return next(filter(None, map(_allowed, get_args(hint))), "")


def readers() -> str:
    parts = []
    for title, modules in READERS.items():
        parts += [f"## {title}", *(import_module(f"navfilter.io.{name}").__doc__ or "" for name in modules.split())]
    columns = [
        (f"`{name}`", ", ".join(field.names.split()), field.unit_names())
        for name, field in FIELDS.items()
        if field.names
    ]
    how = "Case and punctuation do not count, so `kmh` is also `km/h`. A column that states no unit has the first."
    return "\n\n".join([*parts, "## Column names", how, _table(("Field", "Names", "Units"), columns)])


def _table(titles: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [titles, ("---",) * len(titles), *rows]
    return "\n".join(f"| {' | '.join(' '.join(cell.split()) for cell in line)} |" for line in lines)


PARTS: dict[str, Callable[[], str]] = {
    "commands": commands,
    "python": python,
    "readers": readers,
    "settings": lambda: "\n\n".join(_sections(Config())),
    "scenario": lambda: "\n\n".join(_sections(Scenario())),
}
PAGES = sorted((Path(__file__).parents[1] / "docs" / "reference").glob("*.md"))


def refreshed(page: str) -> str:
    """The page, with all that follows its `<!-- generated: PART -->` made anew."""
    mark = re.search(r"<!-- generated: (\w+) -->", page)
    return f"{page[: mark.end()]}\n\n{PARTS[mark[1]]().strip()}\n" if mark else page


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(refreshed(path.read_text("utf-8")), "utf-8")
