"""The header's records, which an event may also bring in the middle of a file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import TypeAlias

import numpy as np

from navfilter.core.dates import BEIDOU_LAG, GPS_EPOCH, leap_seconds
from navfilter.core.numerics.arrays import Floats
from navfilter.gnss.records import SYSTEMS
from navfilter.io.formats.station import is_on_earth, offset_position
from navfilter.io.log import Log
from navfilter.io.source import Source, decode

Blocks: TypeAlias = Iterator[tuple[int, bytes]]  # as `Source.blocks` gives them

LABEL = 60  # the column where a header record's label starts
UNUSED_SYSTEMS = {"S": "SBAS", "I": "NavIC"}

_TIME_SYSTEMS = {"GPS", "GAL", "QZS", "IRN", "BDT", "BDS", "GLO", "UTC"}
_END = re.compile(rb"(?m)END OF HEADER[ \t]*$\n?")
_NUMBER = re.compile(r"[-+]?\d*\.\d+(?:[DE][-+]?\d\d?)?", re.I)
_WRITES_DEVIATIONS = re.compile(r"(RTKCONV|CONVBIN|RTKLIB)\W+(demo5|EX)\b", re.I)
_IONOSPHERE_LABELS = {"ION ALPHA": "GPSA", "ION BETA": "GPSB"}


@dataclass
class Header:
    version: float
    kind: str  # O for observations; N, or in RINEX 2 a letter for each constellation, for navigation
    system: str
    time_system: str = ""
    stated_leap_seconds: int = 0
    types: dict[str, list[str]] = field(default_factory=dict)  # the observation types by system
    type_counts: dict[str, int] = field(default_factory=dict)  # as declared
    scale_factors: dict[tuple[str, str], int] = field(default_factory=dict)  # by system and type, "" for every type
    ionosphere: dict[str, list[float]] = field(default_factory=dict)  # by RINEX 3's names, like GPSA
    marker: list[float] = field(default_factory=list)  # m, ECEF
    antenna_offset: list[float] = field(default_factory=list)  # m from the marker: up, east and north
    writes_deviations: bool = False  # in place of the signal-strength digit
    _continued: tuple[str, int] = ("", 1)  # the systems and the factor that a continuation line belongs to

    @property
    def is_navigation(self) -> bool:
        return self.kind in "NGHJLE"

    @property
    def antenna_position(self) -> tuple[float, float, float] | None:
        """ECEF. A writer that does not know the marker's position gives zeros."""
        if len(self.marker) != 3 or not is_on_earth(self.marker):
            return None
        return offset_position(self.marker, *(self.antenna_offset if len(self.antenna_offset) == 3 else ()))

    def update(self, text: bytes, first_line: int, log: Log) -> None:
        for number, line in enumerate(decode(text).split("\n"), first_line):
            label = line[LABEL:].strip().upper()
            try:
                self._take(label, line[:LABEL])
            except ValueError as error:
                raise log.error(f"line {number}: its {label} record cannot be read") from error
        for system, types in self.types.items():
            if self.version < 3 and len(types) != self.type_counts[system]:  # which sets the lines of a record
                raise log.error(
                    f"its header declares {self.type_counts[system]} observation types, but lists {len(types)}"
                )

    def _take(self, label: str, content: str) -> None:
        if label == ("SYS / # / OBS TYPES" if self.version >= 3 else "# / TYPES OF OBSERV"):
            if content[:6].strip():
                systems = content[0] if label.startswith("SYS") else SYSTEMS
                self._continued = (systems, 1)
                for system in systems:
                    self.types[system], self.type_counts[system] = [], int(content[1:6])
            for system in self.types.keys() & set(self._continued[0]):
                self.types[system] += content[6:].split()
        elif label in ("SYS / SCALE FACTOR", "OBS SCALE FACTOR"):
            if content[:6].strip():
                self._continued = (content[0] if label.startswith("SYS") else SYSTEMS, int(content[1:6]))
            systems, factor = self._continued
            if factor < 1:
                raise ValueError(factor)
            for name in re.findall(r"[A-Z]\w+", content[6:]) or [""]:
                self.scale_factors |= {(system, name): factor for system in systems}
        elif label == "TIME OF FIRST OBS":
            self.time_system = "".join(re.findall("[A-Z]", content.upper()))
            if self.time_system and self.time_system not in _TIME_SYSTEMS:
                raise ValueError(self.time_system)
        elif label == "APPROX POSITION XYZ":
            self.marker = numbers_in(content)
        elif label == "ANTENNA: DELTA H/E/N":
            self.antenna_offset = numbers_in(content)
        elif label == "PGM / RUN BY / DATE":
            self.writes_deviations |= bool(_WRITES_DEVIATIONS.search(content))
        elif label == "LEAP SECONDS" and content[:6].strip().isdecimal():
            self.stated_leap_seconds = int(content[:6]) + BEIDOU_LAG * (content[24:27] in ("BDS", "BDT"))
        elif label == "IONOSPHERIC CORR" or label in _IONOSPHERE_LABELS:
            self.add_ionosphere(_IONOSPHERE_LABELS.get(label, content[:4]), numbers_in(content))

    def add_ionosphere(self, name: str, coefficients: list[float]) -> None:
        if len(coefficients) == 4 and any(coefficients):  # a receiver that has none yet writes zeros
            self.ionosphere.setdefault(name, coefficients)

    def scale_factor(self, system: str, name: str) -> int:
        return self.scale_factors.get((system, name)) or self.scale_factors.get((system, ""), 1)

    def gps_time(self, stamps: Floats, time_system: str) -> Floats:
        """Seconds since 1980-01-06 in GPS time, from the same count on another system's calendar."""
        if time_system in ("GLO", "UTC"):  # RINEX's GLO is UTC, without Moscow's three hours
            leaps = leap_seconds(stamps + GPS_EPOCH)
            latest = leaps == leap_seconds(np.array(np.inf))  # the header may know of a later one than we do
            return stamps + np.where(latest, np.maximum(leaps, self.stated_leap_seconds), leaps)
        return stamps + BEIDOU_LAG * (time_system in ("BDT", "BDS"))


def numbers_in(text: str) -> list[float]:
    return [float(number.upper().replace("D", "E")) for number in _NUMBER.findall(text)]


def note_unused(letters: set[str], what: str, log: Log) -> None:
    if names := [name for letter, name in UNUSED_SYSTEMS.items() if letter in letters]:
        log.notes.append(f"its {' and '.join(names)} {what} are not used")


def first_record(text: bytes) -> Header | None:
    """What the line `RINEX VERSION / TYPE` says."""
    match = re.search(rb"(?m)^ *(\d\.?\d*) +([A-Za-z])(.*)RINEX VERSION / TYPE", text[:4000])
    if not match:
        return None
    return Header(float(match[1]), match[2].decode().upper(), match[3][19:20].decode("latin-1").upper().strip())


def read_header(source: Source, log: Log) -> tuple[Header, Blocks]:
    """The header, and the text after it."""
    blocks = source.blocks()
    _, text = next(blocks)
    header = first_record(text)
    if header is None:
        raise log.error("its RINEX VERSION / TYPE record cannot be read")
    if not 2 <= header.version < 5:
        raise log.error(f"is RINEX {header.version:g}; navfilter reads versions 2, 3 and 4")
    end = _END.search(text)
    if not end:
        raise log.error("has no END OF HEADER in its first MiB, so it is cut short or damaged")
    header.update(text[: end.end()], 1, log)
    return header, chain([(1 + text.count(b"\n", 0, end.end()), text[end.end() :])], blocks)
