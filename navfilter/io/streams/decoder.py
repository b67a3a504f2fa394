"""Finds the format of a stream, and passes its bytes to the parser for it."""

import codecs
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from navfilter.gnss.records import Navigation
from navfilter.io.formats import gpsd, nmea
from navfilter.io.formats.receivers.frames import frames
from navfilter.io.log import Log
from navfilter.io.options import ReadOptions
from navfilter.io.registry import read_log
from navfilter.io.source import decode, marked_encoding
from navfilter.io.streams.batches import Batch, Outbox
from navfilter.io.streams.raw import RawCorrector
from navfilter.io.streams.receiver import ReceiverStream
from navfilter.io.streams.reports import GpsdStream
from navfilter.io.streams.rinex import RinexStream
from navfilter.io.streams.rows import FEW_LINES, NO_RAW, RowStream, header_separator
from navfilter.io.tabular import json_lines
from navfilter.io.tabular.delimited import is_data, split_line

_MOST_UNKNOWN = 1 << 14  # bytes kept while the format is not known: two of the longest UBX frames
_MOST_NOTES = 20
_SURVEY = 60.0  # s of epochs, in which a receiver finds the satellites in view and hears their ephemerides
_LINE = re.compile(rb"(?m)^(.+)\n")
_OBJECT = re.compile(rb'[ \t]*\{[ \t]*"(?!class": ?"[A-Z]+").*\}[ \t]*')
_NUMBERS = re.compile(rb"(?m)(?:^[-+\d][-+\d.eE:TZ]*+(?:[,;\t| ]++[-+\d.eE]++)++[,; ]*\n){5}")
_WORDS = re.compile(rb"[^\0-\x08\x0e-\x1f{}$]{3,4000}")

Stream = ReceiverStream | GpsdStream | RowStream | RinexStream
FORMAT_NAMES = "NMEA, UBX, RTCM 3, SBF, NovAtel, RINEX, gpsd's JSON, JSON lines or CSV with a header"


class Decoder:
    """One source. `role` is "gnss", "odometry" or "imu"; `given_apart` names the roles with a source of their own.

    Damage is counted in the warnings. Only a navigation file or columns that cannot be used raise an InputError.
    """

    def __init__(
        self,
        name: str,
        role: str,
        options: ReadOptions,
        *,
        corrector: Callable[[Log, Sequence[Navigation]], RawCorrector],
        nav: Sequence[str | os.PathLike[str]] = (),
        given_apart: tuple[str, ...] = (),
    ) -> None:
        self._log = log = Log(name, "gps" if role == "gnss" else role, options, given_apart)
        self._nav_logs = [read_log(path, "nav", options) for path in nav if log.wants_raw]
        self._out = Outbox(log)
        self._ranges = corrector(log, [source.navigation for source in self._nav_logs]) if log.wants_raw else None
        self.selector = self._ranges.selector if self._ranges else options.selector()
        self._first_epoch, self._has_surveyed = np.inf, False
        self._stream: Stream | None = None
        self._unknown, self._searched, self._discarded = b"", 0, 0  # bytes kept, those with no header, those let go
        self._text: codecs.IncrementalDecoder | None = None

    @property
    def format(self) -> str | None:
        """One of "nmea", "ubx", "rtcm", "sbf", "novatel", "rinex", "gpsd", "csv" or "jsonl", once it is known."""
        return self._stream.format if self._stream else None

    def feed(self, data: bytes) -> list[Batch]:
        data = self._text.decode(data).encode(errors="replace") if self._text else bytes(data)
        if self._stream is None:
            data = self._detect(data)
        return self._run(lambda stream: stream.feed(data))

    def idle(self) -> list[Batch]:
        """The source has been quiet for a moment: release what waits."""
        return self._run(lambda stream: stream.idle())

    def finish(self) -> list[Batch]:
        """The input has ended."""
        self._has_surveyed = True
        batches = [] if self._stream else self.feed(b"\n")
        if self._stream is None and self._unknown.strip():
            self._note_unknown()
        return batches + self._run(lambda stream: stream.finish())

    def reset(self) -> None:
        """The source was reopened: drop a partial record, and keep what was learned."""
        self._unknown, self._searched = b"", 0
        if self._text:
            self._text.reset()
        if self._stream:
            self._stream.reset()

    def warnings(self) -> list[str]:
        """All so far. The last line counts what was skipped, and so changes."""
        log = replace(self._log, notes=list(self._log.notes), skipped=self._log.skipped.copy())
        log.account_for_raw()
        if log.role in ("gps", "pseudoranges"):
            log.notes += filter(
                None, [self.selector.fault(), *(self.selector.warnings() if self._has_surveyed else ())]
            )
        if (self.format == "nmea" and log.role != "gps") or (self.format == "gpsd" and log.role == "odometry"):
            log.notes.append(f"sends a receiver's fixes, and no {log.role} data")
        return [line for source in (*self._nav_logs, log) for line in source.warnings()]

    def _run(self, step: Callable[[Stream], None]) -> list[Batch]:
        if self._stream is None:
            return []
        with np.errstate(all="ignore"):  # damaged values overflow; they are counted later
            step(self._stream)
            batches = self._out.take()
        for time in (batch.rows for batch in batches if batch.kind == "epoch"):
            self._first_epoch = min(self._first_epoch, time)
            self._has_surveyed |= time > self._first_epoch + _SURVEY
        self._log.notes = list(dict.fromkeys(self._log.notes))[:_MOST_NOTES]
        return batches

    def _detect(self, data: bytes) -> bytes:
        """Start the stream if the format shows, and return the bytes that are its."""
        log, is_first = self._log, not self._text and not self._discarded and len(self._unknown) < 4
        self._unknown = data = self._unknown + data
        if is_first and len(data) >= 4 and (encoding := marked_encoding(data) or log.options.encoding):
            self._text = codecs.getincrementaldecoder(encoding)("replace")
            self._unknown = data = self._text.decode(data).encode(errors="replace")
        text = data.replace(b"\r", b"\n")
        if re.search(gpsd.SIGNATURE, text):
            self._stream = GpsdStream(log, self._out)
        elif re.search(rb"RINEX VERS(?:ION)? +/ TYPE", text[:4000]) and log.role == "gps":
            if self._ranges is None:
                raise log.error("is RINEX, which has no fixes of its own for --gnss fixes")
            self._stream = RinexStream(log, self._out, self._ranges)
        elif re.search(nmea.SIGNATURE, text) or any(frame.whole for frame in islice(frames(data), 2000)):
            self._stream = ReceiverStream(log, self._out, self._ranges)
        elif found := self._find_rows(text):
            self._stream, data = RowStream(found[0], log, self._out, self._ranges), data[found[1] :]
        elif len(data) > 2 * _MOST_UNKNOWN:
            excess = len(data) - _MOST_UNKNOWN
            self._unknown, self._searched = data[excess:], max(self._searched - excess, 0)
            self._discarded += excess
            self._note_unknown()
        if self._stream:
            self._unknown = b""
            if log.options.gnss == "raw" and log.role == "gps" and isinstance(self._stream, GpsdStream):
                raise log.error(NO_RAW)
        return data

    def _find_rows(self, text: bytes) -> tuple[str, int] | None:
        """The format of a table, and where it starts."""
        for match in _LINE.finditer(text, self._searched):
            if _OBJECT.fullmatch(line := match[1]) and any(json_lines.objects(line, 0, None)):
                return "jsonl", match.start()
            if _WORDS.fullmatch(line) and (separator := header_separator(decode(line), self._log)):
                below = [decode(row[1]) for row in islice(_LINE.finditer(text, match.end()), FEW_LINES)]
                if any(separator in row and is_data(split_line(row, separator)) for row in below):
                    return "csv", match.start()
                if len(below) < FEW_LINES:
                    return None
            self._searched = match.end()
        # Rows of numbers under unknown names, or none: `--columns` may place them, and otherwise the error says how.
        plain = text.replace(b"\n\n", b"\n")
        if numbers := _NUMBERS.search(plain):
            above = plain[: numbers.start()].rstrip(b"\n").rpartition(b"\n")[2]
            opening = above if _WORDS.fullmatch(above) else numbers[0].partition(b"\n")[0]
            return "csv", text.find(opening + b"\n")
        return None

    def _note_unknown(self) -> None:
        note = f"sent data that is not {FORMAT_NAMES}; on a serial line, check --baud"
        if note not in self._log.notes:
            self._log.notes.append(note)
