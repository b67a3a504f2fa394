"""What a reader fills in: raw tables, and an account of all that it skipped or assumed."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Integers, Records
from navfilter.gnss.records import SYSTEM_NAMES, Navigation
from navfilter.io.options import ColumnRule, ReadOptions

DAMAGED = "damaged record"
NO_FIX = "record without a fix"
NO_TIME = "position without a time"
NEEDS_NAV = "its raw GNSS data needs --nav"


def counted(count: int, what: str) -> str:
    """'2 records without a fix' from 2 and 'record without a fix'."""
    noun, joint, rest = what.partition(" with")
    plural = "" if count == 1 else "es" if noun.endswith("x") else "s"
    return f"{count:,} {noun}{plural}{joint}{rest}"


def listed(counts: Counter[str]) -> str:
    """'12 GGA, 3 RMC', for saying what a log holds."""
    common = ", ".join(f"{count:,} {name}" for name, count in counts.most_common(10))
    return common + (", ..." if len(counts) > 10 else "")


@dataclass
class Log:
    """One input. Tables have the columns and units of navfilter.core.tables, but may be unsorted and hold bad rows.

    In a raw table NaN is a value that was not given, and infinity one that could not be read.
    An index named "place" holds the rows' line numbers.
    """

    name: str
    role: str  # what it was given as: "nav" for ephemerides alone; a "gps" log is searched for odometry and an IMU too
    options: ReadOptions
    given_apart: tuple[str, ...] = ()  # roles that have an input of their own
    beside: Iterable["Log"] = ()  # the rover and the navigation files, which tell RTCM its week and GLONASS channels
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by role; truth is under "gps"
    # Raw GNSS, in blocks of whole epochs, in the file's order.
    observations: list[Records] = field(default_factory=list)
    navigation: Navigation = field(default_factory=Navigation)
    station: tuple[float, float, float] | None = None  # m, ECEF: where the log says that its antenna stands
    holds: str = ""  # for the message when the table asked for is missing
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    # These three join the account only if the raw GNSS data is used.
    raw_notes: list[str] = field(default_factory=list)
    skipped_raw: Counter[str] = field(default_factory=Counter)
    first_raw_damage: tuple[int, str] | None = None
    place: str = "line"  # what the numbers given to `blame` count
    first_damage: tuple[int, str] | None = None
    unmatched_rules: set[ColumnRule] | None = None  # None unless the log has named columns
    repeats_fixes: bool = False  # a wide table, which may hold the last fix on motion rows
    trip_starts: list[float] = field(default_factory=list)  # times of the first fixes of the segments that it marks
    has_vehicle: bool = False  # the one that the options name
    speed_unit_assumed: bool = False
    counts_from_midnight: bool = False  # its stamps are times of day
    fix_type_has_3d: bool = False  # a column of fix types has held a 3, so its 1 is no fix
    local: bool = False  # positions came from local metres, so 0,0 is a real one

    @property
    def main_table(self) -> str:
        return "gps" if self.role == "truth" else self.role

    @property
    def wants_raw(self) -> bool:
        return self.options.gnss != "fixes" and self.role in ("gps", "pseudoranges", "nav")

    def wants(self, table: str) -> bool:
        if self.role == "gps":
            return table not in self.given_apart
        return table == self.main_table

    def blame(self, position: int, cause: str) -> None:
        if self.first_damage is None or position < self.first_damage[0]:
            self.first_damage = (position, cause)

    def skip_damaged(self, position: int, cause: str) -> None:
        self.skipped[DAMAGED] += 1
        self.blame(position, cause)

    def skip_damaged_raw(self, position: int, cause: str) -> None:
        self.skipped_raw[DAMAGED] += 1
        self.first_raw_damage = min(self.first_raw_damage or (position, cause), (position, cause))

    def note_raw(self, note: str) -> None:
        """Once, however long a stream goes on."""
        if note not in self.raw_notes:
            self.raw_notes.append(note)

    def skip_unsupported(self, system: Integers, what: str) -> None:
        """Signals of these systems were dropped for their code or their carrier frequency, as `what` says."""
        for name, count in zip(SYSTEM_NAMES, np.bincount(system).tolist(), strict=False):
            self.skipped_raw[f"{name} signal with an unsupported {what}"] += count

    def note_other_systems(self, ids: Integers, names: dict[int, str]) -> None:
        """`ids` are a format's own numbers for the systems of signals that were dropped."""
        for number in np.unique(ids).tolist():
            self.note_raw(f"its {names.get(number, 'unidentified')} satellites are not used")

    def account_for_raw(self) -> None:
        self.notes += self.raw_notes
        self.skipped += self.skipped_raw
        if self.first_raw_damage:
            self.blame(*self.first_raw_damage)
        self.raw_notes, self.skipped_raw = [], Counter()

    def skip_summary(self) -> str:
        summary = ", ".join(counted(count, what) for what, count in self.skipped.items() if count)
        if summary and self.first_damage:
            summary += f"; the first fault is at {self.place} {self.first_damage[0]}: {self.first_damage[1]}"
        return summary and f"skipped {summary}"

    def warnings(self) -> list[str]:
        return [f"{self.name}: {line}" for line in dict.fromkeys([*self.notes, self.skip_summary()]) if line]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")
