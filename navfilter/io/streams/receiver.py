"""What a receiver sends: binary frames, NMEA sentences, or both mixed."""

from dataclasses import dataclass, field
from math import isnan, nan
from typing import Any

from navfilter.io.formats import ubx
from navfilter.io.formats.receivers.frames import NOVATEL, RTCM, SBF, UBX, DamageCount, Frame, frames, unfinished_sync
from navfilter.io.log import Log
from navfilter.io.streams.batches import MEASURED_FIELDS, Outbox
from navfilter.io.streams.framing import Cycle, Lines
from navfilter.io.streams.raw import RawCorrector, RawEpoch, RawMessages, send_ranges
from navfilter.io.streams.sensors import SensorStream
from navfilter.io.streams.sentences import LiveReceiver

_SAME_EPOCH = 0.015  # s, between the stamps of one epoch's fix and ranges
_TIMEOUT = 20  # fixes of a lesser kind, after which the better kind is taken to have been turned off
_FORMATS = {UBX: "ubx", RTCM: "rtcm", SBF: "sbf", NOVATEL: "novatel"}
_RANKS = {"NAV-PVT": 0, "NAV-PVAT": 0, "HNR-PVT": 1, "NMEA": 2}  # the best is the least


@dataclass(slots=True)
class _Epoch:
    time: float
    parts: dict[str, Any] = field(default_factory=dict)  # by message: the fix that it gave
    is_released: bool = False


class ReceiverStream:
    def __init__(self, log: Log, out: Outbox, ranges: RawCorrector | None) -> None:
        self.format = "nmea"
        self._log, self._out = log, out
        self._lines, self._nmea, self._sensors = Lines(log), LiveReceiver(log), SensorStream(log, out)
        self._raw, self._damage = ranges and RawMessages(log, ranges), DamageCount(log)
        self._wants_fixes = log.role == "gps" and log.options.gnss != "raw"
        self._buffer = b""  # from the start of a frame that is not whole yet
        self._offset = self._read_as_text = 0  # of the buffer in the stream, and its bytes that were searched for NMEA
        self._cycle, self._epoch = Cycle(), _Epoch(nan)
        self._best_rank, self._passed_over = len(_RANKS), 0

    def feed(self, data: bytes, *, is_over: bool = False) -> None:
        """A frame with a false length holds up nothing: the next sound frame ends it, and text is read meanwhile."""
        data = self._buffer + data
        done = 0
        unfinished: list[Frame] = []
        for frame in frames(data):
            if frame.whole:
                for damaged in unfinished:
                    self._count_damage(data, damaged)
                unfinished.clear()
                self._damage.note_intact(frame, self._offset)
                self._take_text(data[self._read_as_text : frame.start], is_cut=True)
                done = self._read_as_text = frame.end
                self._take_frame(frame.family, self._offset + frame.start, frame.whole)
            elif unfinished or (not is_over and frame.end > len(data)):
                unfinished.append(frame)
            else:
                self._count_damage(data, frame)
        self._take_text(data[self._read_as_text :])
        done = unfinished[0].start if unfinished else max(done, len(data) - unfinished_sync(data))
        self._buffer, self._offset, self._read_as_text = data[done:], self._offset + done, len(data) - done
        self._take_nmea_fixes()
        if not self._epoch.is_released and self._epoch.parts and self._cycle.is_complete(self._messages()):
            self._release()

    def idle(self) -> None:
        self._take_nmea_fixes(is_quiet=True)
        self._sensors.idle()
        self._release()

    def finish(self) -> None:
        self.feed(b"", is_over=True)
        self._take_raw(self._raw.finish() if self._raw else [])
        self._nmea.take(*self._lines.rest())
        self._take_nmea_fixes(is_over=True)
        self._sensors.finish()
        self._release()

    def reset(self) -> None:
        self._buffer, self._offset, self._read_as_text = b"", self._offset + len(self._buffer), 0
        self._lines.rest()

    def _count_damage(self, data: bytes, frame: Frame) -> None:
        """The first fault stays the first, since frames are placed by byte and sentences by line."""
        earlier = self._log.first_damage
        self._damage.note_damaged(frame, data, self._offset)
        if earlier:
            self._log.first_damage = earlier
        elif self._log.first_damage:
            self._log.place = "byte"

    def _take_text(self, text: bytes, *, is_cut: bool = False) -> None:
        if text:
            self._nmea.take(*self._lines.take(text))
        if is_cut:
            rest, line = self._lines.rest()
            if b"$" in rest:
                self._nmea.take(rest + b"\0", line)

    def _take_frame(self, family: str, offset: int, frame: bytes) -> None:
        self.format = _FORMATS[family]
        if family == UBX:
            self._take_ubx(offset, ubx.name_of(frame[2:4]), frame[6:-2])
        elif self._raw:
            self._take_raw(self._raw.add_frame(family, offset, frame))

    def _take_raw(self, epochs: list[RawEpoch]) -> None:
        for raw in epochs:
            epoch = self._epoch_at(raw.time)
            epoch.parts["raw"] = raw.fix
            if raw.ranges is not None:
                epoch.parts["ranges"] = None
                send_ranges(raw, self._out)

    def _take_ubx(self, offset: int, name: str, payload: bytes) -> None:
        if name == "ESF-MEAS":
            self._sensors.add(payload)
        elif name in ubx.SOLUTIONS and (row := ubx.read_solution(name, offset, payload, self._log)):
            self._sensors.fix_arrived(row[0])
            if self._wants_fixes and self._is_best(name):
                values = dict(zip(ubx.SOLUTION_COLUMNS, row, strict=True))
                self._epoch_at(row[0]).parts.setdefault(name, [values.get(key, nan) for key in MEASURED_FIELDS])
        elif name == "RXM-SFRBX" and self._raw:
            self._raw.add_subframe(offset, payload)
        elif name == "RXM-RAWX" and self._raw:
            self._take_raw(self._raw.add_rawx(offset, payload))
        elif name == "NAV-EOE":  # it follows the epoch's NAV messages and NMEA, but may precede its raw data
            self._take_nmea_fixes(is_quiet=True)
            if "raw" in self._epoch.parts or not self._cycle.is_due("raw"):
                self._release()

    def _is_best(self, name: str) -> bool:
        """Whether fixes are to be taken from this kind of message."""
        if _RANKS[name] > self._best_rank and self._passed_over < _TIMEOUT * (10 if name == "HNR-PVT" else 1):
            self._passed_over += 1
            return False
        self._best_rank, self._passed_over = _RANKS[name], 0
        return True

    def _take_nmea_fixes(self, *, is_quiet: bool = False, is_over: bool = False, ongoing: float = nan) -> None:
        rows = self._nmea.release(is_quiet=is_quiet, is_over=is_over, ongoing=ongoing)
        if not (self._wants_fixes and len(rows)):
            return
        if isnan(self._epoch.time) and self._is_best("NMEA"):  # there is nothing else to wait for
            self._out.add_fixes(rows)
            return
        for row in rows[:, : len(MEASURED_FIELDS)].tolist():
            if self._is_best("NMEA"):
                self._move_to(row[0]).parts["NMEA"] = row

    def _epoch_at(self, time: float) -> _Epoch:
        if self._nmea.started and not abs(time - self._epoch.time) <= _SAME_EPOCH:
            self._take_nmea_fixes(is_quiet=True, ongoing=time)
        return self._move_to(time)

    def _move_to(self, time: float) -> _Epoch:
        if not abs(time - self._epoch.time) <= _SAME_EPOCH:
            self._release()
            if self._epoch.parts:
                self._cycle.learn(self._messages())
            self._epoch = _Epoch(time)
        return self._epoch

    def _messages(self) -> list[str]:
        has_hdop = not isnan(self._nmea.hdop_at(self._epoch.time))
        return [*self._epoch.parts, *["HDOP"] * has_hdop]

    def _release(self) -> None:
        epoch, parts = self._epoch, self._epoch.parts
        if epoch.is_released:
            return
        if fix := next((parts[name] for name in _RANKS if name in parts), None):
            if isnan(fix[hdop := MEASURED_FIELDS.index("hdop")]):
                fix[hdop] = self._nmea.hdop_at(fix[0])
            self._out.add_fix(fix)
        elif "ranges" not in parts:
            return
        elif parts["raw"] is not None and self._best_rank == len(_RANKS):  # the receiver gives no fixes
            self._out.add_fixes(parts["raw"], derived=True, ends_epoch=False)
        epoch.is_released = True
        self._out.end_epoch(max(epoch.time, fix[0]) if fix else epoch.time)
