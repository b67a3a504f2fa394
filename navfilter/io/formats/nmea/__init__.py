"""NMEA 0183: find the sentences, and gather those of one instant into an epoch.

Sentences of any talker are found wherever they stand. A wrong checksum rejects one; a missing one does not.
GGA (quality above 0), GNS (mode not all N), RMC (status A) and GLL (status A, with a time) give fixes. RMC and ZDA give
the date, GST `sigma`, GSV `cn0`, GSA an HDOP where GGA has none, and VTG speed and course where there is no RMC.
"""

import re
from array import array
from collections import Counter, OrderedDict
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from math import hypot, isnan, nan, sqrt

import numpy as np
import pandas as pd

from navfilter.core.dates import DAY
from navfilter.io.cleaning.clock_resets import counting_on
from navfilter.io.cleaning.fix_kinds import GGA_CODES, MODE_LETTERS
from navfilter.io.formats.nmea.dating import COLUMNS, Epoch, FixMaker
from navfilter.io.log import DAMAGED, NO_TIME, Log, listed
from navfilter.io.source import Source
from navfilter.io.tabular.column_names import KNOT
from navfilter.io.tabular.date_text import full_year

# Address, fields, and then a checksum or the end of the line. Addresses that start with P are proprietary.
_SENTENCE = re.compile(
    rb"\$([A-OQ-Z][A-Z0-9](GGA|RMC|GLL|GNS|GST|GSA|GSV|VTG|ZDA)),([ -#%-)+-~]{0,300})(?:\*([0-9A-Fa-f]{2})|(\n|\Z))?"
)
_FULL_LENGTH = {b"GGA": 12, b"RMC": 9, b"GNS": 10, b"GST": 8, b"GSA": 17, b"GSV": 19, b"VTG": 8}  # fields
SIGNATURE = rb"[$!][A-Z]{2}(?:GGA|RMC|GLL|GNS|GS[AVT]|VTG|ZDA),|\$[A-Z]{4,6},[ -)+-~]{0,99}\*[0-9A-F]{2}\n"
_OPEN_EPOCHS = 8  # sentences may arrive this far out of order


def read(source: Source, log: Log) -> None:
    log.tables["gps"] = read_fixes(source, log)
    if log.tables["gps"].empty or log.main_table != "gps":
        kinds = count_sentences(source)
        log.holds = f"the NMEA sentences {listed(kinds)}" if kinds else "no whole NMEA sentence"


def count_sentences(source: Source) -> Counter[str]:
    blocks = source.blocks(binary=True)
    found = (re.findall(rb"[$!](?:[A-OQ-Z][A-Z](?=[A-Z]{3},))?([A-Z]{3,6}),", block) for _, block in blocks)
    return Counter(kind.decode() for kinds in found for kind in kinds)


def read_fixes(source: Source, log: Log) -> pd.DataFrame:
    log.skipped[DAMAGED] += 0  # the summary names damage first
    maker, values = FixMaker(log), array("d")
    receiver = Receiver(log, lambda epoch: values.extend(maker.row(epoch)))
    for first, block in source.blocks(binary=True):
        receiver.take(block, first)
    receiver.finish()
    rows = maker.date(np.array(values).reshape(-1, len(COLUMNS)))
    if isnan(maker.day_zero):
        numbered = replace(log, place="fix", counts_from_midnight=True)  # it shares the notes
        time, lat, lon = rows.T[:3]
        rows[:, 0] = counting_on(time, [lat, lon], np.arange(1, len(rows) + 1), numbered, is_position=True)
    return pd.DataFrame(rows, columns=COLUMNS, copy=False)


@lru_cache(maxsize=16)
def _time_of_day(field: bytes) -> float:
    whole, _, fraction = field.strip().partition(b".")
    hour, minute, second = int(whole[:2]), int(whole[2:4]), int(whole[4:])
    if len(whole) != 6 or not whole.isdigit() or hour > 23 or minute > 59 or second > 60:
        raise ValueError(field)
    return hour * 3600 + minute * 60 + second + round(int(fraction or 0) / 10 ** len(fraction), 3)


@lru_cache(maxsize=16)
def _midnight(day: bytes, month: bytes, year: bytes) -> float:
    """NaN for a date that is absent or impossible, which leaves the position usable."""
    try:
        number = {2: full_year(int(year)), 4: int(year)}[len(year)]
        return datetime(number, int(month), int(day), tzinfo=UTC).timestamp()
    except (ValueError, KeyError, OverflowError):
        return nan


@lru_cache(maxsize=16)
def _mode(letters: bytes) -> float:
    """The best of them: GNS has a letter a constellation."""
    return next((quality for letter, quality in MODE_LETTERS.items() if letter.encode() in letters), nan)


def _degrees(field: bytes, side: bytes, sides: tuple[bytes, bytes]) -> float:
    degrees, minutes = divmod(abs(float(field)), 100)
    if not minutes <= 60:
        raise ValueError(field)
    return (degrees + minutes / 60) * (1, -1)[sides.index(side.strip().upper())]


def _optional(fields: list[bytes], index: int) -> float:
    try:
        return float(fields[index])
    except (ValueError, IndexError):
        return nan


class Receiver:
    """Each type of sentence has a method, which takes the address and the fields after it."""

    KINDS = ("GGA", "RMC", "GLL", "GNS", "GST", "GSA", "GSV", "VTG", "ZDA")

    def __init__(self, log: Log, on_close: Callable[[Epoch], None]) -> None:
        self.started = False
        self._log, self._on_close = log, on_close
        self._handlers = {kind.encode(): getattr(self, kind.lower()) for kind in self.KINDS}
        self._open: OrderedDict[float, Epoch] = OrderedDict()
        self._current = Epoch(nan)
        self._clock = nan  # the Unix time in a sentence that came ahead of its epoch
        self._velocity: tuple[float, float] | None = None  # of a VTG that no timed sentence has followed yet
        self._vtg_follower: bytes | None = None  # the sentence that follows VTG within an epoch
        self._opened_with_vtg = False

    def take(self, block: bytes, first_line: int) -> None:
        """Read the sentences among some whole lines, which end in line feeds."""
        # With a running XOR of the whole block, each checksum is the XOR of two bytes.
        running = np.bitwise_xor.accumulate(np.frombuffer(block, np.uint8)).tobytes()
        log, handlers = self._log, self._handlers
        for match in _SENTENCE.finditer(block):
            address, kind, body, checksum, line_end = match.groups()
            fields = body.split(b",")
            if checksum:
                intact = running[match.start()] ^ running[match.end(3) - 1] == int(checksum, 16)
            else:
                intact = line_end is not None
                if len(fields) < _FULL_LENGTH.get(kind, 0):
                    fields.pop()  # it may have been cut inside this field
            cause = "has a wrong checksum" if checksum else "is cut short"
            if intact:
                try:
                    handlers[kind](address, fields)
                    self.started = True
                    continue
                except IndexError:
                    cause = "is cut short"
                except (ValueError, OverflowError):
                    cause = "has a field that cannot be read"
            line = log.first_damage[0] if log.first_damage else first_line + block.count(b"\n", 0, match.start())
            log.skip_damaged(line, f"{kind.decode()} {cause}")

    def finish(self) -> None:
        self._offer_velocity()
        self._close(0)

    def _offer_velocity(self) -> None:
        if self._velocity:
            self._current.speed_after, self._current.course_after = self._velocity

    def _close(self, keep: int) -> None:
        while len(self._open) > keep:
            self._on_close(self._open.popitem(last=False)[1])

    def _epoch(self, address: bytes, field: bytes) -> Epoch:
        seconds = _time_of_day(field) if field.strip() else -1.0  # a receiver without a fix may have no time either
        epoch = self._open.get(seconds)
        if epoch is not None and address in epoch.addresses:  # a repeat, or the same time on another day
            self._close(0)
            epoch = None
        if epoch is None:
            self._close(_OPEN_EPOCHS)
            epoch = self._open[seconds] = Epoch(seconds)
        epoch.addresses.append(address)
        return epoch

    def _position(self, address: bytes, time: bytes, position: list[bytes], valid: bool) -> Epoch | None:
        """Move on to the sentence's epoch, and return it if the sentence holds a fix."""
        valid = valid and bool(position[0].strip() and position[2].strip())
        if valid:
            lat = _degrees(position[0], position[1], (b"N", b"S"))
            lon = _degrees(position[2], position[3], (b"E", b"W"))
        if not time.strip() and (valid or address.endswith(b"GLL")):
            self._log.skipped[NO_TIME] += valid
            return None
        epoch = self._epoch(address, time)
        self._place_velocity(epoch, address[2:])
        if not isnan(self._clock):
            epoch.suggest_date(self._clock)
            self._clock = nan
        self._current = epoch
        if valid and isnan(epoch.lat) and (lat or lon):
            epoch.lat, epoch.lon = lat, lon
        return epoch if valid else None

    def _place_velocity(self, epoch: Epoch, kind: bytes) -> None:
        """A VTG between two sentences of one epoch is that epoch's. One between epochs is offered to both."""
        if self._velocity is None:
            return
        if epoch is self._current:
            self._vtg_follower = kind
            if isnan(epoch.speed):
                epoch.speed, epoch.course = self._velocity
        else:
            self._offer_velocity()
            epoch.speed_before, epoch.course_before = self._velocity
            epoch.vtg_leads = kind == self._vtg_follower if self._vtg_follower else self._opened_with_vtg
        self._velocity = None

    def gga(self, address: bytes, fields: list[bytes]) -> None:
        code = int(fields[5].strip() or 0)
        if epoch := self._position(address, fields[0], fields[1:5], code > 0):
            epoch.set_solution(_optional(fields, 6), _optional(fields, 7), _optional(fields, 8))
            if isnan(epoch.quality):
                epoch.quality = GGA_CODES.get(code, nan)

    def gns(self, address: bytes, fields: list[bytes]) -> None:
        if epoch := self._position(address, fields[0], fields[1:5], bool(fields[5].strip(b"N "))):
            epoch.set_solution(_optional(fields, 6), _optional(fields, 7), _optional(fields, 8))
            epoch.mode = _mode(fields[5])

    def gll(self, address: bytes, fields: list[bytes]) -> None:
        if len(fields) == 4:  # before NMEA 2.0 it had no time or status
            fields += [b"", b"A"]
        epoch = self._position(address, fields[4], fields[:4], fields[5].strip() == b"A")
        if epoch and len(fields) > 6 and isnan(epoch.mode):
            epoch.mode = _mode(fields[6])

    def rmc(self, address: bytes, fields: list[bytes]) -> None:
        epoch = self._position(address, fields[0], fields[2:6], fields[1].strip() == b"A")
        date = fields[8].strip() if len(fields) > 8 else b""
        midnight = _midnight(date[:2], date[2:4], date[4:])
        if epoch:
            if not isnan(midnight):
                epoch.midnight = midnight
            if len(fields) > 11 and isnan(epoch.mode):
                epoch.mode = _mode(fields[11])
            if not isnan(speed := _optional(fields, 6)):
                epoch.speed, epoch.course = speed * KNOT, _optional(fields, 7)
        elif fields[0].strip():
            self._current.suggest_date(midnight + self._current.seconds)

    def zda(self, _: bytes, fields: list[bytes]) -> None:
        if fields[0].strip():
            self._clock = _midnight(fields[1], fields[2], fields[3].strip()) + _time_of_day(fields[0])
            if abs((self._clock - self._current.seconds + DAY / 2) % DAY - DAY / 2) < 2:
                self._current.suggest_date(self._clock)

    def gst(self, address: bytes, fields: list[bytes]) -> None:
        sigma = hypot(_optional(fields, 5), _optional(fields, 6))
        if isnan(sigma):
            sigma = hypot(_optional(fields, 2), _optional(fields, 3))  # the error ellipse
        if fields[0].strip() and not isnan(sigma):
            self._epoch(address, fields[0]).sigma = sigma / sqrt(2)

    def gsa(self, _: bytes, fields: list[bytes]) -> None:
        if isnan(self._current.gsa_hdop) and len(fields) in (17, 18):
            self._current.gsa_hdop = _optional(fields, 15)

    def gsv(self, _: bytes, fields: list[bytes]) -> None:
        epoch = self._current
        for field in fields[6::4]:
            if field.strip() and (level := float(field)) > 0:
                epoch.cn0_sum += level
                epoch.cn0_count += 1

    def vtg(self, _: bytes, fields: list[bytes]) -> None:
        self._opened_with_vtg |= not self.started
        labelled = len(fields) > 4  # the oldest form has four bare numbers
        speed = _optional(fields, 4 if labelled else 2) * KNOT
        if isnan(speed):
            speed = _optional(fields, 6 if labelled else 3) / 3.6
        self._velocity = (nan, nan) if fields[8:9] == [b"N"] else (speed, _optional(fields, 0))
