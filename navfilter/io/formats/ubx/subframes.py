"""u-blox RXM-SFRBX: the satellites' messages, as the receiver passes them on.

They give the ephemerides, so the log needs no `--nav`, and may be one for another log. LNAV, I/NAV, F/NAV, D1, D2 and
GLONASS strings are decoded if they pass their checks; CNAV and B-CNAV are not. An ephemeris takes 30 s to send, and
serves the epochs before it too. GPS repeats the Klobuchar coefficients only every 12.5 minutes, so a short log may lack
them. Truncated weeks and years are resolved by the log's date, or else as the latest that is not in the future.
"""

import struct
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from navfilter.core.dates import GPS_EPOCH, WEEK
from navfilter.gnss.messages import beidou, lnav
from navfilter.gnss.messages.bit_fields import Fields, ParityError, as_records
from navfilter.gnss.messages.galileo import GalileoDecoder
from navfilter.gnss.messages.glonass import GlonassDecoder
from navfilter.gnss.records import BEIDOU, GALILEO, GLONASS, GPS, HIGHEST_SAT, KEPLER, QZSS, STATE_VECTOR, Navigation
from navfilter.io.formats.ubx.rawx import SYSTEM_OF_ID
from navfilter.io.log import Log

IDENTITY = ("system", "sat", "fnav", "iode", "toe", "healthy", "unhealthy_bands")  # the fields that repeats share

_HEADER = 8  # bytes
_E5A, _E6 = (3, 4), (8, 9, 10)  # Galileo's sigIds
_B1C_AND_B2A = (5, 6, 7, 8)  # BeiDou's
_L1 = (0, 12)  # C/A, and the C/B of QZSS
_YEAR = 52 * WEEK


class SubframeReader:
    """Messages are held until the log's date is known, because GPS and GLONASS leave part of it out."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._payloads = {system: bytearray() for system in SYSTEM_OF_ID.values()}
        self._galileo_decoders = GalileoDecoder(fnav=False), GalileoDecoder(fnav=True)
        self._beidou_decoder = beidou.BeidouDecoder()
        self._date: float | None = None
        self._start_dated_decoders()

    def _start_dated_decoders(self) -> None:
        # Without a date, the log is from the latest cycle of weeks or of days that does not lie in the future.
        today = time.time() - GPS_EPOCH
        self._lnav = {system: lnav.LnavDecoder(system, self._date or today - 511 * WEEK) for system in (GPS, QZSS)}
        self._glonass_decoder = GlonassDecoder(self._date or today - 2 * _YEAR)

    def add(self, offset: int, payload: bytes) -> None:
        if len(payload) < _HEADER or len(payload) != _HEADER + 4 * payload[4]:
            self._log.skip_damaged_raw(offset, "RXM-SFRBX has the wrong length")
        elif (system := SYSTEM_OF_ID.get(payload[0])) is not None and 0 < payload[1] <= HIGHEST_SAT[system]:
            self._payloads[system] += payload

    def decode(self, date: float | None) -> Navigation:
        """What the messages since the last call complete. `date` is any GPS time in the log."""
        kepler = [*self._galileo(), *self._beidou()]
        if date is None and kepler:
            date = kepler[0]["toe"]
        if date and (self._date is None or abs(date - self._date) > _YEAR):
            self._date = date
            self._start_dated_decoders()
        for system, decoder in self._lnav.items():
            for sat, signal, _, words in self._messages(system):
                if signal in _L1 and lnav.is_subframe(words):
                    kepler += self._checked(decoder.add, sat, words)
        glonass = self._glonass()
        klobuchar = self._lnav[GPS].klobuchar or self._lnav[QZSS].klobuchar
        return Navigation(
            as_records(_distinct(kepler), KEPLER),
            as_records(_distinct(glonass), STATE_VECTOR),
            np.array(klobuchar) if klobuchar else None,
        )

    def _messages(self, system: int) -> Iterator[tuple[int, int, int, tuple[int, ...]]]:
        """The satellite, sigId, freqId and words of each."""
        data, start = self._payloads[system], 0
        self._payloads[system] = bytearray()
        while start < len(data):
            sat, signal, frequency, count = data[start + 1 : start + 5]
            yield sat, signal, frequency, struct.unpack_from(f"<{count}I", data, start + _HEADER)
            start += _HEADER + 4 * count

    def _galileo(self) -> Iterator[Fields]:
        inav, fnav = self._galileo_decoders
        for sat, signal, _, words in self._messages(GALILEO):
            if len(words) >= 8 and signal not in _E6:
                yield from self._checked((fnav if signal in _E5A else inav).add, sat, words[:8])

    def _beidou(self) -> Iterator[Fields]:
        decoder = self._beidou_decoder
        for sat, signal, _, words in self._messages(BEIDOU):
            if signal not in _B1C_AND_B2A and beidou.is_subframe(words):
                yield from self._checked(decoder.add, sat, words)

    def _glonass(self) -> list[Fields]:
        decoder = self._glonass_decoder
        return [
            ephemeris | {"channel": frequency - 7}
            for sat, _, frequency, words in self._messages(GLONASS)
            if len(words) >= 3 and frequency <= 13
            for ephemeris in self._checked(decoder.add, sat, words[:3])
        ]

    def _checked(
        self, add: Callable[[int, Sequence[int]], Fields | None], sat: int, words: Sequence[int]
    ) -> list[Fields]:
        try:
            ephemeris = add(sat, words)
        except ParityError:
            self._log.skipped_raw["navigation message with wrong parity"] += 1
            return []
        return [ephemeris] if ephemeris else []


def _distinct(ephemerides: Iterable[Fields]) -> list[Fields]:
    """The first of each, which tells from when its health applies."""
    first: dict[tuple[object, ...], Fields] = {}
    for fields in ephemerides:
        first.setdefault(tuple(map(fields.get, IDENTITY)), fields)
    return list(first.values())
