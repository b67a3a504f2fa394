"""A plain matrix of numbers."""

import math
import os
from pathlib import Path

import numpy as np

from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Floats
from navfilter.io.source import open_source
from navfilter.io.tabular.delimited import common_separator, split_line
from navfilter.io.tabular.numerals import decimal_mark, to_number, to_numbers

LARGEST_FILE = 32 << 20  # bytes


def read_matrix(path: str | os.PathLike[str]) -> Floats:
    """Read a row a line, below an optional header. No row is ever skipped, since each one changes the answer."""
    with open_source(Path(path), None) as source:
        if source.path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{path}: is larger than the limit of {LARGEST_FILE >> 20} MiB for a matrix")
        lines = {number: line for number, line in source.lines() if not line.startswith(("#", "sep=", "```"))}
    separator = common_separator(list(lines.values()))
    rows = {n: cells for n, line in lines.items() if any(cells := split_line(line, separator))}
    header: list[str] = []
    while rows and _is_heading(rows[first := next(iter(rows))]):
        header = rows.pop(first)
    if not rows:
        raise InputError(f"{path}: holds no rows of numbers")
    trailing = all(not cells[-1] for cells in rows.values())
    labels = int(bool(header) and not header[0])  # pandas and R write row labels under an empty name
    rows = {number: cells[labels : len(cells) - trailing] for number, cells in rows.items()}
    decimal = decimal_mark(cell for cells in rows.values() for cell in cells)
    width = len(next(iter(rows.values())))
    matrix = np.empty((len(rows), width))
    for row, (number, cells) in zip(matrix, rows.items(), strict=True):
        if len(cells) != width:
            raise InputError(f"{path}: line {number} has {len(cells)} values, but the first row has {width}")
        row[:] = to_numbers(cells, decimal)
        for column in np.flatnonzero(~np.isfinite(row))[:1]:
            place = f"line {number}, column {column + 1 + labels}"
            raise InputError(f"{path}: {place}: {cells[column][:40]!r} is not a finite number")
    return matrix


def _is_heading(cells: list[str]) -> bool:
    if cells == ["", *map(str, range(len(cells) - 1))]:
        return True
    return all(math.isinf(to_number(cell)) and "inf" not in cell.lower()[:4] for cell in cells if cell)
