"""Reads a source on a thread of its own, so that a slow or dead one delays no other, and reopens it when it drops."""

import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from navfilter.core.errors import InputError
from navfilter.live.sources import Source, reason

FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0  # s before another attempt; it doubles
RECOVERY = 60.0  # s that a source must stay open for its next drop to be news
READ_AHEAD = 1 << 17  # bytes that may wait for the filter


class Chunk(NamedTuple):
    data: bytes
    arrival: float  # time.monotonic()
    waited: float  # s for which the source had nothing to give


class Break(NamedTuple):
    """The bytes so far will not be continued."""

    warning: str
    is_final: bool


class Reader:
    def __init__(self, source: Source, deliver: Callable[[Chunk | Break], None]) -> None:
        self.drops, self.is_open = 0, False
        self._source, self._deliver = source, deliver
        self._room, self._unacknowledged = threading.Condition(), 0
        self._stopped = threading.Event()
        self._waiting_since = math.inf

    def start(self) -> None:
        self._waiting_since = time.monotonic()
        threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> None:
        """A read in progress cannot be interrupted; the thread ends after it, or with the process."""
        self._stopped.set()
        self.acknowledge(0)

    def acknowledge(self, size: int) -> None:
        """That many delivered bytes have been dealt with."""
        with self._room:
            self._unacknowledged -= size
            self._room.notify()

    def silence(self) -> float:
        """Seconds for which it has been asked for bytes and has had none."""
        return 0.0 if self._unacknowledged else max(time.monotonic() - self._waiting_since, 0.0)

    def _run(self) -> None:
        pause, warned = FIRST_PAUSE, False
        while not self._stopped.is_set():
            began, fault = time.monotonic(), ""
            try:
                self._read_to_end()
            except InputError as error:  # no later attempt would do better
                self._deliver(Break(str(error), is_final=True))
                return
            except OSError as error:
                fault = reason(error)
            was_open, self.is_open = self.is_open, False
            if self._stopped.is_set():
                return
            if not self._source.reopens:
                self._deliver(Break(fault and f"cannot be read: {fault}", is_final=True))
                return
            lasted = (time.monotonic() - began) * was_open
            self.drops += was_open
            warning = f"{fault or 'the connection was closed'}; trying again until it answers"
            self._deliver(Break("" if warned and lasted < RECOVERY else warning, is_final=False))
            pause, warned = FIRST_PAUSE if lasted > LONGEST_PAUSE else pause, True
            self._stopped.wait(pause)
            pause = min(2 * pause, LONGEST_PAUSE)

    def _read_to_end(self) -> None:
        with self._source.open() as read:
            self.is_open = True
            while not self._stopped.is_set() and (data := read()):
                arrival = time.monotonic()
                with self._room:
                    self._unacknowledged += len(data)
                    self._deliver(Chunk(data, arrival, arrival - self._waiting_since))
                    self._waiting_since = math.inf
                    self._room.wait_for(lambda: self._unacknowledged < READ_AHEAD or self._stopped.is_set())
                    self._waiting_since = time.monotonic()
