"""How `demo`, `replay` and `compare` show an outcome: the summary, the page and the figure."""

import json
import os
import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from navfilter.cli.console import say, warn
from navfilter.cli.flag_groups import flag
from navfilter.core.errors import InputError
from navfilter.report.tiles import TileSource, tile_source

if TYPE_CHECKING:
    from navfilter.report.outcome import Outcome
    from navfilter.report.summary import Summary

TILES_HELP = (
    "Put a map under the report's plan view: osm for OpenStreetMap, or a quoted http(s) URL of Web Mercator image "
    "tiles with {z}, {x} and {y}, or {-y} for rows counted from the south. {s} becomes a, b or c, and {r} becomes @2x "
    "on a dense screen. The viewer's browser fetches the tiles, which tells their host where the drive was. The page "
    "then holds the drive's coordinates and the URL, with any key in it. OpenStreetMap may block a page opened from "
    "disk, which sends no Referer; serve it over HTTP. Default: no map, and no requests."
)
CREDIT_HELP = "The map's attribution, as plain text. Default: OpenStreetMap's on its hosts, else the host's name."


@dataclass(frozen=True)
class ShowFlags:
    report: Annotated[Path | None, flag("--report", "FILE.html", "Write a page that works offline.")] = None
    tiles: Annotated[str | None, flag("--tiles", "osm|URL", TILES_HELP)] = None
    tiles_credit: Annotated[str | None, flag("--tiles-credit", "TEXT", CREDIT_HELP)] = None
    plot: Annotated[Path | None, flag("--plot", "FILE.png|svg|pdf", "Save the tracks, the errors and T*.")] = None
    as_json: Annotated[bool, flag("--json", "", "Print the summary as JSON.")] = False

    def files(self) -> list[Path]:
        """The outputs asked for. A name or a map that cannot work is refused here, before the long work."""
        self._tile_source()
        asked = [(self.report, (".html", ".htm")), (self.plot, (".png", ".svg", ".pdf"))]
        for path, suffixes in asked:
            if path and path.is_dir():
                raise InputError(f"{path}: is a folder; name a file")
            if path and path.suffix.lower() not in suffixes:
                raise InputError(f"{path}: the extension must be one of {', '.join(suffixes)}")
        return [path for path, _ in asked if path]

    def _tile_source(self) -> TileSource | None:
        if self.tiles is None:
            if self.tiles_credit is not None:
                raise InputError("--tiles-credit: needs --tiles")
            return None
        if not self.report:
            raise InputError("--tiles: needs --report FILE.html, the page that shows the map")
        return tile_source(self.tiles, self.tiles_credit)

    def show(self, outcome: "Outcome", written: Sequence[Path]) -> None:
        """`written` are the outputs that the command has made itself."""
        from navfilter.report.summary import summarise

        summary = summarise(outcome)
        for line in outcome.warnings:
            warn(line)
        if self.report:
            from navfilter.report.page import write_page

            write_page(outcome, self.report, self._tile_source())
        if self.plot:
            from navfilter.report.figure import save_figure

            save_figure(outcome, self.plot)
        is_taken = any(path.exists() and os.path.samestat(path.stat(), os.fstat(1)) for path in written)
        stream = sys.stderr if is_taken else sys.stdout
        if self.as_json:
            print(json.dumps(summary, indent=2, allow_nan=False), file=stream)
            return
        wrote = [f"Wrote {path}" for path in (*written, *self.files())]
        width = shutil.get_terminal_size().columns if stream.isatty() else sys.maxsize
        for line in (*_text(summary, width), *wrote):
            say(line, stream)


def _text(summary: "Summary", width: int) -> Iterator[str]:
    from navfilter.report import wording

    methods, facts = list(summary["methods"]), wording.drive_facts(summary)
    smoothed = ", smoothed" if summary["settings"]["smooth"] else ""
    yield f"Replayed {summary['inputs']['gps']} with {', '.join(methods)}{smoothed}"
    if len(methods) == 1:
        facts |= wording.method_facts(summary, methods[0])
    for name, fact in facts.items():
        yield from _wrapped(f"  {name:<{max(map(len, facts))}}  ", fact, width)
    if len(methods) > 1:
        yield from _table(wording.comparison(summary), width)
        yield ""
        for note in wording.comparison_notes(summary):
            yield from _wrapped("  ", note, width)


def _wrapped(label: str, text: str, width: int) -> list[str]:
    return textwrap.wrap(text, max(width, 40), initial_indent=label, subsequent_indent=" " * len(label))


def _table(rows: list[list[str]], width: int) -> Iterator[str]:
    """Columns that do not fit go into a further table below."""
    names, *columns = zip(*rows, strict=True)
    start = lines = [f"  {name:<{max(map(len, names))}}" for name in names]
    for column in columns:
        size = max(map(len, column)) + 2
        if len(lines[0]) + size > width and lines is not start:
            yield from ("", *lines)
            lines = start
        lines = [line + cell.rjust(size) for line, cell in zip(lines, column, strict=True)]
    yield from ("", *lines)
