"""Several vehicles in one table: which column tells them apart, and the rows of each.

Only rows with a time and a position count. The columns, likeliest first:

- `vehicle`, `vin`, `plate`, `mmsi`, `device_id` and the like, if they hold two ids or more.
- `trip_id` and the like, with two rows an id on average. Beside a constant vehicle column, the next test applies too.
- `id`, `name`, any `*_id` and the like, if in order of time the rows leap between the ids over twice as far as the ids
  travel. Counters, laps and satellite numbers do not.
"""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats, Integers
from navfilter.io.log import Log, counted
from navfilter.io.tabular.column_names import Column, split_header
from navfilter.io.tabular.dataframes import FrameTable
from navfilter.io.tabular.delimited import CellReader, DelimitedFile
from navfilter.io.tabular.json_lines import JsonLines
from navfilter.io.tabular.matching import describe, match_columns

MOST_CANDIDATES = 4
MOST_VEHICLES = 100_000
IDS_SHOWN = 8
_BLANK, _TOO_MANY = -1, -2  # in place of an id's number
_ROWS_JUDGED = 200_000


class Kind(IntEnum):
    """What a column's name promises, from the most to the least."""

    STATED = 0
    VEHICLE = 1
    TRIP = 2
    VAGUE = 3


def _names(stems: str, endings: str = "") -> list[str]:
    return [stem + ending for stem in stems.split() for ending in endings.split(",")]


_ID = "id,no,nr,number,ref,name,label,code,key,uuid,identifier"
_VEHICLES = "vehicle veh bus taxi cab car truck van tram train bike scooter vessel ship robot drone fahrzeug vehiculo"
_CARRIERS = "device tracker asset unit terminal"
_TRIPS = "trip trajectory traj track journey ride"
_SPELLINGS = (
    (Kind.VEHICLE, _names("vehicleid vehicle vehiclevehicleid idvehicle") + _names(_VEHICLES, _ID)),
    (Kind.VEHICLE, _names("vin plate licenseplate licenceplate numberplate kennzeichen mmsi icao24")),
    (Kind.VEHICLE, _names(_CARRIERS, "id,uuid,identifier") + _names("imei individuallocalidentifier")),
    (Kind.TRIP, _names(_TRIPS, "id,uuid") + _names("trip trajectory", "no,number,")),
    (Kind.VAGUE, _names(_VEHICLES) + _names(f"{_CARRIERS} driver user object agent entity tag", f"{_ID},")),
    (Kind.VAGUE, _names("id uid uuid identifier ident name callsign serial registration trackfid trackname tid")),
)
_ORDERED = [(kind, name) for kind, names in _SPELLINGS for name in names]
_RANKS = {name: (kind, rank) for rank, (kind, name) in reversed(list(enumerate(_ORDERED)))}  # the first place counts
_SOME_ID = re.compile(r"[a-z]I[dD]$|(?i:[\W_]id$|^id[\W_])")
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")


def id_rank(header: str) -> tuple[Kind, int] | None:
    """Lower is likelier."""
    header = header[:200]
    return _RANKS.get(split_header(header)[0], (Kind.VAGUE, len(_ORDERED)) if _SOME_ID.search(header) else None)


def id_columns(
    table: DelimitedFile | FrameTable | JsonLines, taken: Collection[int], log: Log
) -> list[tuple[Kind, Column]]:
    """Likeliest first. `taken` are the columns that are read as something else."""
    headers = table.headers
    rules = [rule for rule in log.options.column_rules() if rule.field == "vehicle" and rule.role in ("", log.role)]
    if off := {rule for rule in rules if rule.target.lower() == "none"}:
        log.unmatched_rules = (log.unmatched_rules or set()) - off
        return []
    if rules and (stated := match_columns(headers, ("vehicle",), log).get("vehicle")):
        if stated.index in taken:
            raise log.error(f"column '{stated.header}' cannot be both a measurement and the vehicle")
        return [(Kind.STATED, stated)]
    if rules and log.role == "gps":
        raise log.error(f"has no column for --columns {rules[0].text}; it has {describe(headers)}")
    vaguest = Kind.VAGUE if log.main_table == "gps" else Kind.TRIP  # only positions can confirm a vague name
    ranked = sorted(
        (rank, index)
        for index, rank in enumerate(map(id_rank, headers))
        if rank and rank[0] <= vaguest and index not in taken and not _is_measured(headers[index], table.sample(index))
    )
    return [(kind, Column(index, headers[index])) for (kind, _), index in ranked[:MOST_CANDIDATES]]


def _is_measured(header: str, sample: list[str]) -> bool:
    """`trip` may be an odometer, and `Vin` a voltage."""
    name = split_header(header)[0]
    if name == "vin":
        return bool(sample) and all(len(cell) < 10 and re.fullmatch(r"[-\d.,]+", cell) for cell in sample)
    return name == "trip" and any(_FRACTION.fullmatch(cell[:40]) for cell in sample)


class _Numbering(dict[str, int]):
    """Numbers the ids as they appear, so that a long table holds no text."""

    def __init__(self, header: str) -> None:
        super().__init__({"": _BLANK, header: _BLANK})  # files that were joined repeat their header
        self.ids: list[str] = []

    def __missing__(self, cell: str) -> int:
        if cell != cell.strip():
            return self[cell.strip()]
        if len(self.ids) == MOST_VEHICLES:
            return _TOO_MANY
        self[cell] = len(self.ids)
        self.ids.append(cell)
        return self[cell]


class ReadRows:
    """Rows that have been read, behind the interface of their table."""

    def __init__(self, table: DelimitedFile | FrameTable | JsonLines, columns: dict[int, Any], lines: Integers) -> None:
        self.headers, self.sample, self.decimal = table.headers, table.sample, table.decimal
        self._columns, self._lines = columns, lines

    def read(self, readers: dict[int, CellReader | None]) -> tuple[dict[int, Any], Integers]:
        return self._columns, self._lines


class Vehicles:
    """A table, read once and grouped by vehicle. Without a `column`, its rows are those of one unnamed vehicle.

    Cells become times only after the grouping, because each vehicle's clock passes midnight or wraps by itself.
    """

    def __init__(
        self,
        table: DelimitedFile | FrameTable | JsonLines,
        candidates: list[tuple[Kind, Column]],
        found: dict[str, Column],
        readers: dict[int, CellReader | None],
        log: Log,
    ) -> None:
        self._table, self._log = table, log
        kind, first = candidates[0]
        if kind <= Kind.VEHICLE and len(set(table.sample(first.index)) - {first.header}) > 1:
            candidates = candidates[:1]
        if isinstance(table, DelimitedFile):
            table.starts_with_id = kind <= Kind.VEHICLE and first.index == 0
        numberings = {column.index: _Numbering(column.header) for _, column in candidates}
        self._columns, self._lines = table.read(readers | {i: each.__getitem__ for i, each in numberings.items()})
        numbers = {index: self._columns.pop(index).astype(np.int32) for index in numberings}
        axes = [self._columns[found[name].index] for name in ("lat", "lon", "east", "north") if name in found]
        self._placed = np.isfinite(axes[0]) if axes else np.ones(len(self._lines), bool)
        if "time" in found and found["time"].index in self._columns:  # a row of totals has none
            self._placed &= np.isfinite(self._columns[found["time"].index])
        self.column, self.are_several = self._choose(candidates, numbers, axes, found)
        self._rows: dict[str, Integers] = {}
        if self.column:
            self._group(numbers[self.column.index], numberings[self.column.index].ids, self.column.header)

    @property
    def ids(self) -> list[str]:
        return sorted(self._rows)

    def _choose(
        self,
        candidates: list[tuple[Kind, Column]],
        numbers: dict[int, Integers],
        axes: list[Floats],
        found: dict[str, Column],
    ) -> tuple[Column | None, bool]:
        """The column, and whether it holds several vehicles."""
        only, is_asked = None, self._log.role == "gps" and self._log.options.vehicle is not None
        for kind, column in candidates:
            labels = numbers[column.index]
            rows = self._placed & (labels != _BLANK)
            counts = np.bincount(labels[rows] - _TOO_MANY)
            distinct = np.count_nonzero(counts)
            if distinct < 2:
                if distinct and only is None and (kind < Kind.VAGUE or is_asked):
                    only = column
            elif kind <= Kind.VEHICLE:
                return column, True
            elif counts[0] or 2 * distinct > counts.sum():  # it counts the rows
                continue
            elif (kind == Kind.TRIP and only is None) or self._travel_apart(labels, rows, axes, found):
                return column, True
        return only, False

    def _travel_apart(self, labels: Integers, usable: Booleans, axes: list[Floats], found: dict[str, Column]) -> bool:
        """Whether the rows, as one track, would leap to and fro between the ids.

        They do not if the ids are laps, satellites or a counter that wraps: those all lie along one path.
        """
        clocks = [self._columns.get(found[name].index) for name in ("tow", "time", "week", "date") if name in found]
        if len(axes) < 2:
            return False
        rows = np.flatnonzero(usable & np.isfinite(axes[1]) & ((axes[0] != 0) | (axes[1] != 0)))  # 0,0 is no fix
        rows = rows[np.lexsort([rows, *(clock[rows] for clock in clocks if clock is not None)])][:_ROWS_JUDGED]
        points, labels = axes[0][rows] + 1j * axes[1][rows], labels[rows]
        by_id = np.argsort(labels, kind="stable")
        own_steps = abs(np.diff(points[by_id]))[np.diff(labels[by_id]) == 0]
        leaps = abs(np.diff(points))[np.diff(labels) != 0]
        return bool(len(leaps) >= len(np.unique(labels)) and leaps.sum() > 2 * own_steps.sum())

    def _group(self, labels: Integers, ids: list[str], header: str) -> None:
        if (labels == _TOO_MANY).any():
            raise self._log.error(f"column '{header}' has more ids than the limit of {MOST_VEHICLES:,}")
        if not self.are_several:
            self._rows = {ids[labels[self._placed].max()]: np.arange(len(labels))}
            return
        order = np.argsort(labels, kind="stable")
        blank, *groups = np.split(order, np.cumsum(np.bincount(labels - _BLANK, minlength=len(ids) + 1))[:-1])
        self._log.skipped["row without a vehicle id"] += len(blank)
        self._rows = dict(zip(ids, groups, strict=True))

    def rows_of(self, vehicle: str) -> ReadRows:
        rows = self._rows[vehicle]
        return ReadRows(self._table, {index: cells[rows] for index, cells in self._columns.items()}, self._lines[rows])

    def log_of(self, vehicle: str) -> Log:
        """An account of its own, without what was skipped elsewhere in the table."""
        log, fault = self._log, self._log.first_damage
        is_own = fault and fault[0] in self._lines[self._rows[vehicle]]
        return replace(log, tables={}, notes=list(log.notes), skipped=Counter(), first_damage=fault if is_own else None)

    def chosen(self) -> ReadRows:
        """The rows of the vehicle that `--vehicle` names, or of the only one."""
        log, vehicle = self._log, self._log.options.vehicle
        if self.column is None or (vehicle is None and not self.are_several):
            return ReadRows(self._table, self._columns, self._lines)
        shown = ", ".join(repr(name[:40]) for name in self.ids[:IDS_SHOWN]) + ", ..." * (len(self._rows) > IDS_SHOWN)
        holds = f"column '{self.column.header}' names {counted(len(self._rows), 'vehicle')} ({shown})"
        if vehicle is None:
            raise log.error(
                f"{holds}; choose one with --vehicle ID, or give the table to navfilter batch to filter each. "
                "If they are all one, add --columns vehicle=none"
            )
        if vehicle not in self._rows:
            raise log.error(f"has no vehicle {vehicle!r}; {holds}")
        if log.first_damage and log.first_damage[0] in self._lines:  # a cell, which may be another vehicle's
            log.first_damage = self.log_of(vehicle).first_damage
        log.has_vehicle = True
        return self.rows_of(vehicle)
