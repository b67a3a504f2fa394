"""What a user may need to say about an ambiguous log."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

from navfilter.core.errors import InputError
from navfilter.gnss.records import Bands
from navfilter.gnss.selection import Selector
from navfilter.io.tabular.column_names import FIELDS

ROLES = ("gps", "odometry", "imu", "pseudoranges", "truth")


@dataclass(frozen=True)
class ColumnRule:
    """One entry of `--columns`: [ROLE.]FIELD=[-]COLUMN[:UNIT]."""

    text: str
    role: str  # empty for any file
    field: str
    target: str  # what follows "="; only a file's header can tell whether a colon belongs to the name


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field but the last is the flag of the same name."""

    columns: str = ""  # "lat=Breite,odometry.speed=v:km/h"
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    timezone: str | None = None  # of stamps that name none: "Europe/Berlin" or "+02:00"
    encoding: str | None = None
    origin: tuple[float, float] | None = None  # latitude and longitude of east = north = 0
    topics: tuple[str, ...] = ()  # of a ROS bag
    gnss: str = "auto"  # "fixes" or "raw" uses that kind of data alone
    vehicle: str | None = None  # its id, in a table of several
    mask: float | None = None  # degrees of elevation
    systems: str | None = None  # "GREC"
    exclude: str | Sequence[str] | None = None  # "G05,R09"
    shared_bands: Bands = frozenset()  # second signals to prefer, since the other end of a baseline has them

    def __post_init__(self) -> None:
        self.column_rules()
        self.zone()
        self.selector()
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order {self.date_order}: must be dmy, mdy or ymd")
        if self.gnss not in ("auto", "fixes", "raw"):
            raise InputError(f"--gnss {self.gnss}: must be auto, fixes or raw")
        if self.origin is not None and not (abs(self.origin[0]) <= 90 and abs(self.origin[1]) <= 180):
            raise InputError("--origin: latitude must be within ±90 and longitude within ±180 degrees")
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"--encoding {self.encoding}: is not a known text encoding; try cp1252") from None

    def column_rules(self) -> list[ColumnRule]:
        rules = []
        for entry in filter(None, map(str.strip, re.split(r",(?=\s*[\w.]+\s*=)", self.columns))):
            key, _, target = (part.strip() for part in entry.partition("="))
            role, _, field = key.lower().rpartition(".")
            if not target:
                raise InputError(f"--columns {entry}: write FIELD=COLUMN or FIELD=COLUMN:UNIT, as in speed=v:km/h")
            if role and role not in ROLES:
                raise InputError(f"--columns {entry}: '{role}' is not one of {', '.join(ROLES)}")
            if field not in FIELDS:
                raise InputError(f"--columns {entry}: '{field}' is not one of {', '.join(FIELDS)}")
            rules.append(ColumnRule(entry, role, field, target))
        return rules

    def selector(self) -> Selector:
        """A new one, since each keeps the tally of one log."""
        return Selector(self.mask, self.systems, self.exclude)

    def zone(self) -> tzinfo | None:
        if self.timezone is None:
            return None
        try:
            if self.timezone.startswith(("+", "-")):
                return datetime.fromisoformat(f"2000-01-01T00:00{self.timezone}").tzinfo
            return UTC if self.timezone.upper() == "UTC" else ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(f"--timezone {self.timezone}: write a name like Europe/Berlin, or +02:00") from None
