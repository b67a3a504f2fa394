"""A DataFrame behind the interface of a delimited file, so that both are read by the same rules."""

from typing import Any

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Integers
from navfilter.io.log import Log
from navfilter.io.tabular.column_names import meanings
from navfilter.io.tabular.delimited import SAMPLE_LINES, CellReader, blame_cell
from navfilter.io.tabular.numerals import decimal_mark, to_numbers


def _texts(column: pd.Series) -> list[str]:
    return ["" if blank else str(cell) for cell, blank in zip(column.tolist(), column.isna(), strict=True)]


class FrameTable:
    def __init__(self, frame: pd.DataFrame, log: Log) -> None:
        self._log = log
        log.place = "row"
        self.headers = [str(name) for name in frame.columns]
        self._columns = [frame.iloc[:, index] for index in range(frame.shape[1])]
        index_name = str(frame.index.name or ("time" if frame.index.dtype.kind in "Mm" else ""))
        if index_name and frame.index.nlevels == 1 and not any("time" in meanings(name) for name in self.headers):
            self.headers.append(index_name)
            self._columns.append(frame.index.to_series())
        for index, column in enumerate(self._columns):
            if column.dtype.kind == "m":
                self._columns[index] = column.dt.total_seconds()

    def sample(self, index: int) -> list[str]:
        return [text for text in _texts(self._columns[index].iloc[:SAMPLE_LINES]) if text]

    def decimal(self, index: int) -> str:
        return decimal_mark(self.sample(index))

    def read(self, readers: dict[int, CellReader | None]) -> tuple[dict[int, Any], Integers]:
        rows = np.arange(1, len(self._columns[0]) + 1)
        columns = {}
        for index, reader in readers.items():
            column = self._columns[index]
            if reader is None and column.dtype.kind in "fiub":
                cells = values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
            else:
                # One blank cell makes floats of whole ids.
                cells = _texts(column.convert_dtypes() if column.dtype.kind == "f" else column)
                values = np.array(list(map(reader, cells))) if reader else to_numbers(cells, self.decimal(index))
            blame_cell(self._log, self.headers[index], values, cells, rows)
            columns[index] = values
        return columns, rows
