"""A JSON object a line, behind the interface of a delimited file: the keys are the column names."""

import json
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.io.log import Log
from navfilter.io.source import Source, decode
from navfilter.io.tabular.delimited import SAMPLE_LINES, BlockReader, CellReader, blame_cell, join_blocks
from navfilter.io.tabular.numerals import to_numbers

# The first line may be a part of one. GeoJSON is a document, even on one line.
SIGNATURE = rb'\A\s*+(?:[^\[{\n].*\n)?[ \t]*\{[ \t]*"(?!type": ?"Feature).*\}[ \t]*(?:\n|\Z)'
MOST_KEYS = 500
_NESTED = {dict, list}


def objects(block: bytes, first: int, log: Log | None) -> Iterator[tuple[int, dict[str, Any]]]:
    """The objects among some lines, with their line numbers. The log counts the other lines."""
    for number, line in enumerate(decode(block).split("\n"), first):
        try:
            value = json.loads(line) if line.strip() else {}
        except (ValueError, RecursionError):
            value = None
        if not isinstance(value, dict):
            if log:
                log.skip_damaged(number, "the line is not a JSON object")
        elif value:
            yield number, value


def _flat(record: dict[str, Any], depth: int = 3) -> dict[str, Any]:
    """Both "gyro": {"x": 1, ...} and "gyro": [1, 2, 3] give a column gyro.x."""
    if _NESTED.isdisjoint(map(type, record.values())):
        return record
    flat = {}
    for key, value in record.items():
        if isinstance(value, list):
            value = dict(zip("xyz", value, strict=True)) if len(value) == 3 else {}
        if not isinstance(value, dict):
            flat[key] = value
        elif depth:
            flat |= {f"{key}.{part}": cell for part, cell in _flat(value, depth - 1).items()}
    return flat


def _texts(cells: list[Any]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in cells]


def _numbers(cells: list[Any]) -> Floats:
    try:
        return np.array(cells, float)
    except (ValueError, OverflowError):
        return to_numbers(_texts(cells))


class JsonLines:
    def __init__(self, source: Source, log: Log) -> None:
        self._source, self._log = source, log
        self._samples: dict[str, list[Any]] = {}
        for first, block in source.blocks():
            for _, record in objects(block, first, None):
                for key, cell in _flat(record).items():
                    if key in self._samples or len(self._samples) < MOST_KEYS:
                        sample = self._samples.setdefault(key, [])
                        if cell is not None and len(sample) < SAMPLE_LINES:
                            sample.append(cell)
        self.headers = list(self._samples)

    def lines_with_new_keys(self, block: bytes) -> bytes:
        """Of some later lines, those that first show a key."""
        known, news = set(self.headers), []
        lines = block.split(b"\n")
        for number, record in objects(block, 0, None):
            if len(known) < MOST_KEYS and not known.issuperset(keys := _flat(record)):
                known.update(islice(keys, MOST_KEYS))
                news.append(lines[number] + b"\n")
        return b"".join(news)

    def sample(self, index: int) -> list[str]:
        return _texts(self._samples[self.headers[index]])

    def decimal(self, index: int) -> str:
        return "."

    def read(self, readers: dict[int, CellReader | None]) -> tuple[dict[int, Any], Integers]:
        return join_blocks(map(self.block_reader(readers), self._source.blocks()), readers)

    def block_reader(self, readers: dict[int, CellReader | None]) -> BlockReader:
        def read(lines: tuple[int, bytes]) -> tuple[dict[int, Any], Integers]:
            records = {number: _flat(record) for number, record in objects(lines[1], lines[0], self._log)}
            numbers, columns = np.array(list(records), int), {}
            for index, reader in readers.items():
                key = self.headers[index]
                cells = [record.get(key) for record in records.values()]
                columns[index] = np.array(list(map(reader, _texts(cells)))) if reader else _numbers(cells)
                blame_cell(self._log, key, columns[index], cells, numbers)
            return columns, numbers

        return read
