"""The tables of car and lap loggers, whose columns have fixed names and often no units.

`--columns` overrules any column or unit, except Torque's time. IMU axes stay as logged.
"""

import re
import unicodedata

import pandas as pd

from navfilter.core import tables
from navfilter.io.formats.csv import MOTION, FieldPlan, fix_columns
from navfilter.io.log import Log
from navfilter.io.tabular.column_names import Column, split_header, squash
from navfilter.io.tabular.delimited import CellReader, DelimitedFile
from navfilter.io.tabular.matching import with_rules

# For each field, patterns for the squashed name, best first and apart by spaces, and the unit where none is stated.
Channels = dict[str, tuple[str, str]]

FORCE, RATE = list(tables.IMU_COLUMNS[1:4]), list(tables.IMU_COLUMNS[4:])
_NEEDED = {"odometry": ("wheel_speed",), "imu": (*FORCE, *RATE)}


def axes(letter: str, patterns: str, unit: str) -> Channels:
    """Three channels, from patterns with # for the axis."""
    return {letter + axis: (patterns.replace("#", axis), unit) for axis in "xyz"}


def find_channels(table: DelimitedFile, channels: Channels, log: Log) -> dict[str, Column]:
    """The columns that the logger is known to write, unless `--columns` names others."""
    names = [split_header(unicodedata.normalize("NFKC", header[:200])) for header in table.headers]
    found: dict[str, Column] = {}
    for field, (patterns, usual_unit) in channels.items():
        for pattern in patterns.split():
            for index, (name, unit) in enumerate(names):
                if re.fullmatch(pattern, name) or re.fullmatch(pattern, squash(table.headers[index][:200])):
                    found.setdefault(field, Column(index, table.headers[index], unit or usual_unit))
    fields = (*channels, *tables.FIX_EXTRAS, "accuracy", "wheel_speed", "yaw_rate", *FORCE, *RATE)
    return with_rules(table.headers, fields, found, log)


def needed(log: Log) -> tuple[str, ...]:
    return _NEEDED.get(log.role, ("lat", "lon"))


def read_channels(
    table: DelimitedFile, plan: FieldPlan, extras: dict[str, tuple[str, CellReader | None]]
) -> pd.DataFrame:
    """The planned fields, and any of the logger's `extras`: by name, its squashed header and a cell reader."""
    names = [split_header(header[:200])[0] for header in table.headers]
    places = {name: names.index(header) for name, (header, _) in extras.items() if header in names}
    places = {name: index for name, index in places.items() if index not in plan.readers}
    cells, lines = table.read(plan.readers | {index: extras[name][1] for name, index in places.items()})
    values = plan.convert(cells) | {name: cells[index] for name, index in places.items()}
    return pd.DataFrame(values, pd.Index(lines, dtype=int, name="place"))


def store_fixes(values: pd.DataFrame, log: Log) -> None:
    """A row with no position holds only the samples of other sensors."""
    if log.main_table != "gps":
        return
    if (placed := values["lat"].notna() | values["lon"].notna()).any():
        values = values[placed]
    lines = values.index.to_numpy()
    fixes, kept = fix_columns({str(name): column.to_numpy() for name, column in values.items()}, lines, log)
    log.tables["gps"] = pd.DataFrame(fixes, index=pd.Index(lines[kept], name="place"))


def store_motion(values: pd.DataFrame, log: Log) -> None:
    values = values.dropna(axis=1, how="all")
    for name, fields, _ in MOTION:
        present = [field for field in fields if field in values]
        if "time" not in values or not log.wants(name) or fields[0] not in present:
            continue
        if missing := [field for field in _NEEDED[name] if field not in present]:
            log.notes.append(f"its gyro is left unused: an IMU needs {', '.join(missing)} too")
        else:
            rows = values[["time", *present]].dropna(subset=present)
            log.tables[name] = rows.rename(columns={"wheel_speed": "speed"})
