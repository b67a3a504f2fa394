"""Delimited text: find the separator and the header, then read chosen columns block by block."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.io.log import Log
from navfilter.io.source import Source, decode
from navfilter.io.tabular.column_names import is_unit, meanings
from navfilter.io.tabular.numerals import decimal_mark, to_number, to_numbers

SEPARATORS = ("\t", ";", "|", ",", " ")  # a comma may be a decimal mark, and a space mere padding
SAMPLE_LINES = 200
_SHORT_BLOCK = 8192  # bytes that are split by hand sooner than pandas can start
# Before 3.1, pandas has to be asked to read every float exactly.
_EXACT_FLOATS = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}

CellReader = Callable[[str], Any]
BlockReader = Callable[[tuple[int, bytes]], tuple[dict[int, Any], Integers]]


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def common_separator(lines: Sequence[str]) -> str:
    """The first separator that most lines hold."""
    return next((mark for mark in SEPARATORS if 2 * sum(mark in line for line in lines) > len(lines)), ",")


def _line_type(first: int) -> type:
    return np.int32 if first < 2**30 else np.int64  # a live source may run for months


def is_data(cells: Sequence[str]) -> bool:
    return any(math.isfinite(to_number(cell)) for cell in cells)


class DelimitedFile:
    """A table in a text file, below any title rows."""

    def __init__(self, source: Source, log: Log) -> None:
        self._source, self._log = source, log
        self.starts_with_id = False  # then a whole row that starts with "#" is no comment
        numbered = (pair for first, block in source.blocks() for pair in enumerate(decode(block).split("\n"), first))
        lines = dict(islice(((number, line) for number, line in numbered if line.strip()), SAMPLE_LINES))
        self.header_line, self.separator = self._find_header(lines)
        rows = {n: split_line(line, self.separator) for n, line in lines.items() if n > self.header_line}
        self.headers = self._read_header(lines, rows)
        self._rows = [row for row in rows.values() if any(row)]
        widths = Counter(map(len, self._rows))
        self._usual_widths = {width for width, count in widths.items() if count > max(1, len(self._rows) / 10)}
        self._width = max(widths, key=widths.__getitem__, default=0)
        cells = [cell for row in self._rows for cell in row]
        self._decimal = decimal_mark(cells)
        if not self._decimal and (unclear := next((c for c in cells if re.fullmatch(r"-?\d+,\d{3}", c)), None)):
            log.notes.append(f"the comma in {unclear} is read as a decimal mark; remove it if it groups thousands")

    def _find_header(self, lines: dict[int, str]) -> tuple[int, str]:
        """The line that names the most known columns; failing that, the line above the numbers, or 0."""
        named = {rule.target.lower().split(":")[0] for rule in self._log.options.column_rules()}
        wordy = {number: line[:20_000] for number, line in lines.items() if not re.match(r"[\s\"]*[-+]?\d", line)}

        def known_names(choice: tuple[int, str]) -> int:
            cells = split_line(wordy[choice[0]], choice[1])
            if choice[1] == " " and is_data(cells):  # a sentence of a title
                return 0
            return sum(bool(meanings(cell)) or (cell.lower() in named and not cell.isdigit()) for cell in cells)

        separator = common_separator(list(lines.values()))
        for marks in (SEPARATORS[:-1], " " * (separator == " ")):
            choices = [(number, mark) for number, line in wordy.items() for mark in marks if mark in line]
            best = max(choices, key=known_names, default=None)
            if best and known_names(best) >= 2:
                return best
        header = 0
        for number, line in lines.items():
            cells = split_line(line, separator)
            if len(cells) > 1 and is_data(cells):
                return header, separator
            header = number
        return min(lines, default=0), separator

    def _read_header(self, lines: dict[int, str], rows: dict[int, list[str]]) -> list[str]:
        """Column names, joined with a row of units below them, which is taken out of `rows`."""
        number, below = next(iter(rows.items()), (0, []))
        if not self.header_line:
            return [f"column {place}" for place in range(1, len(below) + 1)]
        line = lines[self.header_line].lstrip("#%")
        if self.separator == " ":
            line = re.sub(r"(?<!\s)\s++(?=[(\[])", "", line)
        headers = split_line(line, self.separator)
        if not is_data(below) and any(map(is_unit, below)):
            self.header_line = number
            for place, unit in enumerate(rows.pop(number)[: len(headers)]):
                headers[place] += f" ({unit.strip('()[]')})" if unit else ""
        while headers and not headers[-1]:
            headers.pop()
        return headers

    def sample(self, index: int) -> list[str]:
        """The column's first cells that are not empty."""
        return [row[index] for row in self._rows if index < len(row) and row[index]]

    def decimal(self, index: int) -> str:
        return decimal_mark(self.sample(index)) or self._decimal

    def read(self, readers: dict[int, CellReader | None]) -> tuple[dict[int, Any], Integers]:
        """Columns by index, and each row's line number. A column without a cell reader holds numbers."""
        return join_blocks(map(self.block_reader(readers), self._data_blocks(max(readers))), readers)

    def block_reader(self, readers: dict[int, CellReader | None]) -> BlockReader:
        """As `read`, for a run of whole lines with the number of the first."""
        decimals = {index: self.decimal(index) for index, reader in readers.items() if reader is None}

        def read(lines: tuple[int, bytes]) -> tuple[dict[int, Any], Integers]:
            first, block = lines
            clean = len(block) > _SHORT_BLOCK and self._read_clean(block, first, readers, decimals)
            cells, numbers = clean or self._split(block, first, readers)
            for index, column in cells.items():
                if isinstance(column, list):
                    reader = readers[index]
                    cells[index] = (
                        np.array(list(map(reader, column))) if reader else to_numbers(column, decimals[index])
                    )
                    blame_cell(self._log, self.headers[index], cells[index], column, numbers)
            return cells, numbers

        return read

    def _data_blocks(self, last_used: int) -> Iterator[tuple[int, bytes]]:
        before = b""
        for first, block in self._source.blocks():
            if first <= self.header_line:
                *above, block = (block + b"\n" * (not block.endswith(b"\n"))).split(b"\n", self.header_line - first + 1)
                first += len(above)
            if block and not block.endswith(b"\n"):
                if self.is_cut(block, before, last_used):
                    self._log.skip_damaged(first, "the file ends in the middle of this row")
                    return
                block += b"\n"
            if block:
                yield first, block
            before = block

    def is_cut(self, last_line: bytes, before: bytes, last_used: int) -> bool:
        """Whether a last line without a line end stops inside a number, judged by the digits of the rows above."""
        *above, last = (split_line(decode(line), self.separator) for line in [*before.splitlines()[-50:], last_line])
        end = len(last) - 1
        if not 0 <= end <= last_used or not last[end]:
            return False

        def decimals(cell: str) -> int:
            return len(match[1]) if (match := re.search(r"[.,](\d*)", cell)) else -1

        usual = [decimals(row[end]) for row in above if end < len(row) and row[end]]
        return len(usual) >= 3 and decimals(last[end]) < sorted(usual)[len(usual) // 10] - 2

    def _read_clean(
        self, block: bytes, first: int, readers: dict[int, CellReader | None], decimals: dict[int, str]
    ) -> tuple[dict[int, Any], Integers] | None:
        """The fast path, for a block of plain numbers in rows of one width."""
        marks = {mark or "." for mark in decimals.values()} or {"."}
        if len(marks) > 1 or self.separator in (" ", *marks) or b'"' in block or b"\0" in block:
            return None
        if self._width != len(self.headers) and self._width != len(self.headers) + 1:
            return None
        text = np.frombuffer(block, np.uint8)
        ends = np.flatnonzero(text == ord("\n"))
        separators = np.searchsorted(np.flatnonzero(text == ord(self.separator)), ends)
        if (np.diff(separators, prepend=0) != self._width - 1).any() or (
            np.diff(ends, prepend=-1) <= self._width
        ).any():
            return None
        if self._width > len(self.headers) and (text[ends - 1] != ord(self.separator)).any():
            return None
        try:
            frame = pd.read_csv(
                io.BytesIO(block),
                sep=self.separator,
                header=None,
                usecols=list(readers),
                dtype={index: object if reader else float for index, reader in readers.items()},
                decimal=marks.pop(),
                keep_default_na=False,
                na_values=dict.fromkeys(decimals, [""]),
                skip_blank_lines=False,
                **_EXACT_FLOATS,
            )
        except ValueError:
            return None
        cells = {i: frame[i].tolist() if reader else frame[i].to_numpy(copy=True) for i, reader in readers.items()}
        return cells, np.arange(first, first + len(ends), dtype=_line_type(first))

    def _split(
        self, block: bytes, first: int, readers: dict[int, CellReader | None]
    ) -> tuple[dict[int, Any], Integers]:
        rows, numbers = [], []
        width, needed = len(self.headers), max(readers) + 1
        for offset, row in self._records(decode(block).split("\n")):
            if len(row) != width or not row[0] or (row[0][0] == "#" and not self.starts_with_id):
                text = "".join(row).strip()
                if not text or text.startswith(("#", "```")):
                    continue
                cut_short = len(row) < width and len(row) <= needed and len(row) not in self._usual_widths
                if cut_short or "".join(row[width:]).strip():
                    self._log.skip_damaged(first + offset, f"{len(row)} of {width} cells")
                    continue
                row += [""] * (width - len(row))
            rows.append(row)
            numbers.append(first + offset)
        return {index: [row[index] for row in rows] for index in readers}, np.array(numbers, dtype=_line_type(first))

    def _records(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        """Rows with their offsets. A quoted cell may span lines, but a stray quote spoils only its own."""
        offset = 0
        while offset < len(lines):
            line, span = lines[offset], 1
            if '"' not in line:
                yield offset, line.split(None if self.separator == " " else self.separator)
            else:
                row = split_line(line, self.separator)
                if line.count('"') % 2:
                    later = lines[offset + 1 : offset + 20]
                    end = next((n for n, text in enumerate(later, 1) if text.count('"') % 2), 0)
                    whole = split_line(" ".join([line, *later[:end]]), self.separator)
                    swallows_rows = any(text.count(self.separator) >= self._width - 1 for text in later[: end - 1])
                    if end and len(whole) == len(self.headers) and not swallows_rows:
                        row, span = whole, end + 1
                yield offset, row
            offset += span


def join_blocks(
    blocks: Iterable[tuple[dict[int, Any], Integers]], indices: Iterable[int]
) -> tuple[dict[int, Any], Integers]:
    parts: dict[int, list[Any]] = {index: [] for index in indices}
    numbers = []
    for cells, lines in blocks:
        numbers.append(lines)
        for index, column in cells.items():
            parts[index].append(column)
    columns = {index: np.concatenate(parts.pop(index) or [[]]) for index in list(parts)}
    return columns, np.concatenate(numbers or [np.zeros(0, int)])


def blame_cell(log: Log, header: str, values: Floats, cells: Sequence[Any], lines: Integers) -> None:
    """Record the first cell that could not be read."""
    if values.dtype.kind == "f" and len(bad := np.flatnonzero(np.isinf(values))):
        text = str(cells[bad[0]]).strip()[:40]
        log.blame(int(lines[bad[0]]), f"{text!r} in column '{header}' is not a number or a time that can be read")
