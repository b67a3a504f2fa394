"""CSV and JSON lines. The first rows settle how the columns are read, as they do in a file."""

import re
from collections import Counter
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.io.cleaning.alignment import LONGEST_HOLD
from navfilter.io.cleaning.tidy import tidy
from navfilter.io.formats import csv as tabular
from navfilter.io.log import DAMAGED, Log
from navfilter.io.source import Excerpt, decode
from navfilter.io.streams.batches import MEASURED_FIELDS, Outbox
from navfilter.io.streams.framing import Lines
from navfilter.io.streams.raw import RawCorrector, send
from navfilter.io.tabular.column_names import Column, meanings
from navfilter.io.tabular.delimited import SAMPLE_LINES, SEPARATORS, BlockReader, DelimitedFile, is_data, split_line
from navfilter.io.tabular.json_lines import JsonLines

FEW_LINES = 10  # in which JSON lines must show every key that is needed, and a header a whole row
NO_RAW = "has no raw GNSS data for --gnss raw"
_MOST_RANGES = 1000  # of one epoch
# Names are matched by their letters alone, which noise would often pass.
_NAME = re.compile(r"[#% ]*[A-Za-z][A-Za-z0-9äöü_ ./-]*(?:[(\[].{0,20}[)\]] ?)*")


def header_separator(line: str, log: Log) -> str:
    """The separator of a line that names two known columns, or else ""."""
    named = {rule.target.lower().lstrip("-").split(":")[0] for rule in log.options.column_rules()}
    for separator in SEPARATORS:
        cells = split_line(line, separator)[:200] if separator in line else []
        known = sum(cell.lower() in named or bool(_NAME.fullmatch(cell) and meanings(cell)) for cell in cells)
        if known >= 2 and not is_data(cells) and (separator != " " or 2 * known > len(cells)):
            return separator
    return ""


class RowStream:
    def __init__(self, kind: str, log: Log, out: Outbox, corrector: RawCorrector | None) -> None:
        self._corrector, self._open_epoch = corrector, pd.DataFrame()  # for a table of ranges
        self.format, self._log, self._out, self._lines = kind, log, out, Lines(log)
        self._opening = b""  # the lines that the plan was made from, or that wait for it
        self._first_line = 1
        self._table: DelimitedFile | JsonLines | None = None
        self._found: dict[str, Column] = {}
        self._plan: tuple[BlockReader, tabular.FieldPlan] | None = None
        self._is_reopened = self._has_samples = False
        self._qualities: Counter[str] = Counter()
        self._position = np.full((1, 2), nan)
        self._second_sensor: dict[str, Floats] = {}  # the latest row that had only that sensor's values

    def feed(self, data: bytes) -> None:
        self._take(*self._lines.take(data))

    def idle(self) -> None:
        """Only ranges wait for other rows."""
        self._send_ranges(self._open_epoch)
        self._open_epoch = pd.DataFrame()

    def finish(self) -> None:
        rest, number = self._lines.rest()
        table, last_used = self._table, max(self._plan[1].readers) if self._plan else -1
        if rest and isinstance(table, DelimitedFile) and table.is_cut(rest, self._opening, last_used):
            self._log.skip_damaged(number, "the input ends in the middle of this row")
        else:
            self._take(rest + b"\n", number, is_over=True)
        self.idle()

    def reset(self) -> None:
        self._lines.rest()
        self._is_reopened = True

    def _take(self, block: bytes, first: int, *, is_over: bool = False) -> None:
        if self._is_reopened and block.strip():
            self._is_reopened = False
            if self.format == "csv" and header_separator(decode(block.lstrip().partition(b"\n")[0]), self._log):
                self._plan, self._opening = None, b""
        if self._plan is None and (block or is_over):
            self._first_line = self._first_line if self._opening else first
            self._opening += block
            block, first = self._start(is_over=is_over)
        elif isinstance(self._table, JsonLines) and (news := self._table.lines_with_new_keys(block)):
            self._opening += news
            try:
                self._make_plan(JsonLines(Excerpt(self._opening, self._log.name), self._log))
            except InputError as error:
                self._log.notes.append(f"a new key is left out: {str(error).removeprefix(f'{self._log.name}: ')}")
        if self._plan and block.strip():
            self._read(block, first, *self._plan)

    def _start(self, *, is_over: bool) -> tuple[bytes, int]:
        """Make the plan if the lines so far allow it, and return those that hold rows."""
        text, source = self._opening, Excerpt(self._opening, self._log.name)
        lines = text.split(b"\n")[:-1]
        may_wait, skipped = not is_over and len(lines) < FEW_LINES, 0
        if self.format == "jsonl":
            try:
                self._make_plan(JsonLines(source, self._log))
            except InputError:
                if may_wait:
                    return b"", 0
                raise
            self._opening = JsonLines(Excerpt(b"", ""), self._log).lines_with_new_keys(text)
        else:
            table = DelimitedFile(source, self._log)
            skipped = table.header_line
            rows = (split_line(decode(line), table.separator) for line in lines[skipped:])
            if may_wait and not any(is_data(row) and len(row) >= len(table.headers) for row in rows):
                return b"", 0
            self._make_plan(table)
            self._opening = b"\n".join(lines[:SAMPLE_LINES])
        return text.split(b"\n", skipped)[-1], self._first_line + skipped

    def _make_plan(self, table: DelimitedFile | JsonLines) -> None:
        self._table, notes = table, len(self._log.notes)
        if self._log.role == "gps" and self._corrector and tabular.holds_only_ranges(table, self._log):
            self._log.role = "pseudoranges"
        elif self._log.role == "gps" and self._log.options.gnss == "raw":
            raise self._log.error(NO_RAW)
        try:
            found, needed = tabular.choose_columns(table, self._log)
            plan = tabular.plan_fields(table, found, needed, self._log)
        except InputError:
            del self._log.notes[notes:]
            raise
        self._found, self._plan = found, (table.block_reader(plan.readers), plan)

    def _read(self, block: bytes, first: int, read_block: BlockReader, plan: tabular.FieldPlan) -> None:
        read, lines = read_block((first, block))
        if not len(lines):
            return
        try:
            values = plan.convert(read)
            if self._log.role == "pseudoranges":
                self._take_ranges(pd.DataFrame(values, index=pd.Index(lines, name="place")))
                return
            parts = {
                name: self._motion(name, values, fields, split)
                for name, fields, split in tabular.MOTION
                if fields[0] in values and self._log.wants(name)
            }
            if self._log.role == "gps":
                parts["fixes"] = self._fixes(values, lines)
        except InputError:
            if not self._has_samples:  # the columns are wrong, and not only these rows
                raise
            self._log.skipped[DAMAGED] += len(lines)
            self._log.blame(first, "a value does not fit the rows before it")
            return
        self._has_samples |= any(len(rows) for rows, _ in parts.values())
        self._send(parts)

    def _take_ranges(self, table: pd.DataFrame) -> None:
        """The last epoch may go on in the next block."""
        table = pd.concat([self._open_epoch, table]) if len(self._open_epoch) else table
        time = table["time"].to_numpy()
        whole = max(np.flatnonzero(time != time[-1]).max(initial=-1) + 1, len(table) - _MOST_RANGES)
        self._open_epoch, self._has_samples = table.iloc[whole:], True
        self._send_ranges(table.iloc[:whole])

    def _send_ranges(self, table: pd.DataFrame) -> None:
        self._log.tables["pseudoranges"] = table
        if self._corrector and (ranges := tidy(self._log, "pseudoranges")) is not None:
            for epoch in self._corrector.add_ranges(ranges):
                send(epoch, self._out)

    def _send(self, parts: dict[str, tuple[Floats, Integers]]) -> None:
        """Each kind's rows, and their places in the block."""
        if len(parts) == 1:
            [(kind, (rows, _))] = parts.items()
            self._out.add_fixes(rows) if kind == "fixes" else self._out.add_motion(kind, rows)
            return
        mixed = [
            (at, kind, row) for kind, (rows, places) in parts.items() for at, row in zip(places, rows, strict=True)
        ]
        for _, kind, row in sorted(mixed, key=lambda sample: sample[0]):
            if kind == "fixes":
                self._out.add_fix(row)
                self._out.end_epoch(float(row[0]))
            else:
                self._out.add_sample(kind, row)

    def _motion(
        self, name: str, values: dict[str, Any], fields: tuple[str, ...], split: int
    ) -> tuple[Floats, Integers]:
        rows = np.column_stack([values.get(field, values["time"] * nan) for field in ("time", *fields)])
        has_first, has_second = ~np.isnan(rows[:, 1]), ~np.isnan(rows[:, split])
        alone = has_second & ~has_first
        if alone.any() or name in self._second_sensor:  # the second sensor has rows of its own
            held = np.vstack([self._second_sensor.get(name, rows[0] * nan), rows[alone]])
            latest, self._second_sensor[name] = held[alone.cumsum()], held[-1]
            joined = ~has_second & (abs(rows[:, 0] - latest[:, 0]) <= LONGEST_HOLD)
            rows[joined, split:] = latest[joined, split:]
        places = np.flatnonzero(has_first if self._log.role == "gps" else ~alone)
        return rows[places][:, [0, 4, 5, 6, 1, 2, 3] if name == "imu" else slice(None)], places

    def _fixes(self, values: dict[str, Any], lines: Integers) -> tuple[Floats, Integers]:
        position = values["east" if "east" in values else "lat"]
        if self._log.repeats_fixes and np.isnan(position).all():
            return np.empty((0, len(MEASURED_FIELDS))), lines[:0]
        if "quality" in values:
            values = tabular.with_checked_quality(values, self._found["quality"], self._qualities, self._log)
        fixes, places = tabular.fix_columns(values, lines, self._log)
        rows = np.column_stack([fixes.get(name, fixes["time"] * nan) for name in MEASURED_FIELDS])
        if self._log.repeats_fixes:  # a wide table may hold the last fix on its motion rows
            positions = np.vstack([self._position, rows[:, 1:3]])
            moved, self._position = (np.diff(positions, axis=0) != 0).any(axis=1), positions[-1:]
            rows, places = rows[moved], places[moved]
        return rows, places
