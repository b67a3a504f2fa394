"""Whole lines from bytes that come in any pieces."""

from navfilter.io.log import Log

LONGEST_LINE = 1 << 16  # bytes; gpsd's longest report has about 10,000


class Lines:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._rest = bytearray()
        self._number = 1
        self._after_return = self._is_overlong = False

    def take(self, data: bytes) -> tuple[bytes, int]:
        """The lines that `data` completes, each with a line feed, and the number of the first."""
        if data:
            data, self._after_return = data.removeprefix(b"\n" * self._after_return), data.endswith(b"\r")
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        block, first = b"", self._number
        if end := data.rfind(b"\n") + 1:
            block, self._rest, self._is_overlong = bytes(self._rest) + data[:end], bytearray(), False
            self._number += block.count(b"\n")
        self._rest += data[end:]
        if len(self._rest) > LONGEST_LINE:
            if not self._is_overlong:
                self._log.skip_damaged(self._number, f"a line is longer than {LONGEST_LINE >> 10} KiB")
            self._is_overlong = True
            self._rest[:-1024] = b"\0"  # a sentence may have begun in the tail, but no row can pass for whole
        return block, first

    def rest(self) -> tuple[bytes, int]:
        """Give up the unfinished line."""
        rest, self._rest = bytes(self._rest), bytearray()
        return rest, self._number
