"""A RINEX observation file as it is written: each epoch is read once it has the satellites that it declares."""

from navfilter.io.formats.rinex.epochs import LONGEST_EPOCH, satellite_records, whole_epochs
from navfilter.io.formats.rinex.header import Header, note_unused, read_header
from navfilter.io.formats.rinex.observations import ObservationReader
from navfilter.io.log import Log
from navfilter.io.source import BLOCK, Excerpt
from navfilter.io.streams.batches import Outbox
from navfilter.io.streams.framing import Lines
from navfilter.io.streams.raw import RawCorrector, send, split_epochs


class RinexStream:
    format = "rinex"

    def __init__(self, log: Log, out: Outbox, corrector: RawCorrector) -> None:
        self._log, self._out, self._corrector, self._lines = log, out, corrector, Lines(log)
        self._waiting, self._number = b"", 1  # lines that have not been read, and the number of the first
        self._reader: ObservationReader | None = None

    def feed(self, data: bytes) -> None:
        self._waiting += self._lines.take(data)[0]
        if self._reader is None and (b"END OF HEADER" in self._waiting or len(self._waiting) > BLOCK):
            self._reader = ObservationReader(self._read_header(), self._log)
        if self._reader and self._waiting:
            is_overlong = len(self._waiting) > LONGEST_EPOCH
            self._read(len(self._waiting) if is_overlong else whole_epochs(self._waiting, self._reader.header))

    def idle(self) -> None:
        """An epoch says how long it is."""

    def finish(self) -> None:
        self._waiting += self._lines.rest()[0]
        self._reader = self._reader or ObservationReader(self._read_header(), self._log)
        self._read(len(self._waiting))

    def reset(self) -> None:
        self._lines.rest()

    def _read_header(self) -> Header:
        if b"CRINEX VERS" in self._waiting[:200]:
            raise self._log.error("is Compact RINEX, which a stream cannot be; expand it with crx2rnx")
        header, body = read_header(Excerpt(self._waiting, self._log.name), self._log)
        if header.kind != "O" or not header.types:
            raise self._log.error("is RINEX without observations; give a navigation file with --nav")
        self._number, self._waiting = next(body)
        return header

    def _read(self, length: int) -> None:
        if not (length and (reader := self._reader)):
            return
        text, self._waiting = self._waiting[:length], self._waiting[length:]
        for records in satellite_records(reader.header, iter([(self._number, text)]), self._log):
            block = reader.observations(records)
            reader.drop_false_strengths()
            self._log.station = reader.header.antenna_position
            for epoch in split_epochs(block):
                send(self._corrector.add_epoch(epoch), self._out)
        self._number += text.count(b"\n")
        note_unused(reader.letters, "satellites", self._log)
