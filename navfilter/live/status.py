"""The line that a terminal shows during a run."""

import math
import os
import sys
import time
from collections.abc import Callable

from navfilter.io.log import counted
from navfilter.live.encoding import Row
from navfilter.live.input_queue import InputQueue

ERASE = "\x1b[K"  # to the end of the line
REDRAW = 0.25  # s
SILENT = 3.0  # s without a byte that are worth showing


def describe(row: Row | None, rows: int, input_queues: list[InputQueue], age: float = math.nan) -> str:
    parts = []
    for input_queue in input_queues:
        if input_queue.source.reopens and not input_queue.reader.is_open:
            parts.append(f"{input_queue.role} down")
        elif not input_queue.has_ended and (silence := input_queue.reader.silence()) > SILENT:
            parts.append(f"{input_queue.role} silent {silence:.0f} s")
    if row is None:
        received = f"{input_queues[0].received:,} bytes of {input_queues[0].decoder.format or 'no known format'}"
        return "  ".join(["waiting for a fix", *parts, received if input_queues[0].received else ""])
    state = f"fix {row['fix']}" if row["solution"] == "receiver" or row["fix"] == "outlier" else row["solution"]
    if math.isfinite(age):
        state += f", corrections {age:.1f} s old"
    figures = {"±{:.1f} m": row["radius95"], "{:.1f} m/s": row["speed"], "T* {}": row.get("breakdown")}
    shown = [form.format(value) for form, value in figures.items() if value is not None]
    return "  ".join([f"{row['lat']:.6f} {row['lon']:.6f}", *parts, state, *shown, counted(rows, "row")])


class StatusLine:
    """It leaves the cursor at the line's start, so that whatever comes next need only erase it."""

    def __init__(self) -> None:
        self.is_shown = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._drawn = -math.inf

    def show(self, text: Callable[[], str]) -> None:
        if self.is_shown and (now := time.monotonic()) > self._drawn + REDRAW:
            self._drawn, width = now, os.get_terminal_size(sys.stderr.fileno()).columns or 80
            print(text()[: width - 1], end=f"{ERASE}\r", file=sys.stderr, flush=True)

    def erase(self) -> None:
        if self.is_shown:
            print(end=ERASE, file=sys.stderr, flush=True)
