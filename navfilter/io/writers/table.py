"""Tables as CSV."""

import os
from functools import lru_cache
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from navfilter.core.files import atomic_path
from navfilter.core.numerics.arrays import Floats

FIXED_DECIMALS = {"time": 6, "lat": 9, "lon": 9}
_ROWS_AT_A_TIME = 50_000


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a CSV file, whole or not at all. Missing values are empty cells."""
    with atomic_path(Path(path)) as scratch, scratch.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.write(",".join(_text(str(name)) for name in frame.columns) + "\n")
        for start in range(0, len(frame), _ROWS_AT_A_TIME):
            columns = [_cells(column) for _, column in frame.iloc[start : start + _ROWS_AT_A_TIME].items()]
            file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind == "f":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        if column.name in FIXED_DECIMALS:
            form = f"%.{FIXED_DECIMALS[str(column.name)]}f\n"
        else:
            form, values = "%.15g\n", _rounded(values)
        if column.name in ("heading", "course"):
            values = np.where(values == 360, 0, values)
        cells = (form * len(values) % tuple(values.tolist())).split()
    elif column.dtype.kind in "iu":
        cells = list(map(str, column.tolist()))
    else:
        cells = [str(cell) if isinstance(cell, Real) else _text(str(cell)) for cell in column.tolist()]
    for row in np.flatnonzero(column.isna()).tolist():
        cells[row] = ""
    return cells


def _rounded(values: Floats) -> Floats:
    """Seven significant digits, and never coarser than a thousandth."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(6 - np.floor(np.log10(np.abs(values))), 3, 22)
        return np.where(np.abs(values) < 1e12, np.rint(values * scale) / scale + 0.0, values)


@lru_cache(maxsize=64)  # a column of labels has few
def _text(text: str) -> str:
    if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):  # a spreadsheet would run it as a formula
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text
