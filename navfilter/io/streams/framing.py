"""Finds where a stream's lines and epochs end."""

from collections.abc import Collection, Hashable

from navfilter.io.log import Log

LONGEST_LINE = 1 << 16  # bytes; gpsd's longest report has about 10,000
LEARNING = 5  # epochs, enough to meet a message that comes in every fifth
_LONGEST_PERIOD = 10  # epochs for which a message that came once is expected again


class Lines:
    """Whole lines from bytes that come in any pieces."""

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


class Cycle:
    """Learns which messages a receiver sends in an epoch, so that the epoch can end with the last of them.

    Each message has its own period. One that fails to come twice running is no longer awaited.
    """

    def __init__(self) -> None:
        self.epochs = 0
        self._seen: dict[Hashable, tuple[int, int, int]] = {}  # the latest epoch of each, and the two gaps before it

    def learn(self, messages: Collection[Hashable]) -> None:
        """Take the messages of the next epoch, once it is surely over."""
        now, seen = self.epochs, self._seen
        for message in messages:
            latest, gap, _ = seen.get(message) or (now, 0, 0)
            seen[message] = (now, now - latest, gap)
        self.epochs += 1
        if len(seen) > 64:  # damage can make up any number of names
            self._seen = {message: seen[message] for message in sorted(seen, key=seen.__getitem__)[-32:]}

    def is_complete(self, messages: Collection[Hashable]) -> bool:
        """Whether these are all that the epoch after the last one learned will have."""
        return self.epochs >= LEARNING and all(
            message in messages or not self.is_due(message) for message in self._seen
        )

    def is_due(self, message: Hashable) -> bool:
        if message not in self._seen:
            return False
        latest, gap, earlier_gap = self._seen[message]
        age = self.epochs - latest
        if not gap:
            return age <= _LONGEST_PERIOD
        period = min(gap, earlier_gap or gap)  # a lost message lengthens one gap only
        return age % period == 0 and age <= 2 * period
