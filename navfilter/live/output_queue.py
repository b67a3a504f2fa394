"""Writes on a thread of its own, so that a stalled reader or a slow disk never holds up the filter."""

import math
import os
import select
import threading
import time
from collections import deque
from contextlib import suppress

BACKLOG = 1 << 20  # bytes that may wait; beyond it the oldest pieces are dropped
SYNC_EVERY = 1.0  # s
_ATOMIC = 4096  # bytes that a pipe takes whole or not at all, so that an exit leaves no half line in it


class OutputQueue:
    """Takes pieces, such as rows, and writes each whole and in order. With `sync` it is a file, which it closes."""

    def __init__(self, name: str, descriptor: int, *, sync: bool = False) -> None:
        self.name, self.dropped = name, 0
        self.error: OSError | None = None  # after which nothing more is written
        self._descriptor, self._sync = descriptor, sync
        self._pieces: deque[bytes] = deque()
        self._size, self._closing = 0, False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def is_behind(self) -> bool:
        """Whether whoever can wait should do so, to lose nothing."""
        return self._size > BACKLOG // 2 and not self.error

    def put(self, piece: bytes) -> None:
        if self.error:
            return
        with self._changed:
            self._pieces.append(piece)
            self._size += len(piece)
            while self._size > BACKLOG:
                self._size -= len(self._pieces.popleft())
                self.dropped += 1
            self._changed.notify()

    def close(self, timeout: float) -> bool:
        """Whether all that waited was written within `timeout` seconds. It may be called again."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def abandon(self) -> None:
        with self._changed:
            self.dropped += len(self._pieces)
            self._pieces.clear()

    def _run(self) -> None:
        sync_at = math.inf
        try:
            while (data := self._take(sync_at)) or not self._closing or self._pieces:
                self._write(data)
                if data and self._sync:
                    sync_at = min(sync_at, time.monotonic() + SYNC_EVERY)
                if time.monotonic() >= sync_at:
                    os.fsync(self._descriptor)
                    sync_at = math.inf
            if self._sync:
                os.fsync(self._descriptor)
        except OSError as error:
            self.error = error
        if self._sync:
            with suppress(OSError):
                os.close(self._descriptor)

    def _take(self, deadline: float) -> bytes:
        with self._changed:
            timeout = None if deadline == math.inf else deadline - time.monotonic()
            self._changed.wait_for(lambda: self._pieces or self._closing, timeout)
            data = b""
            while self._pieces and (not data or len(data) + len(self._pieces[0]) <= _ATOMIC):
                data += self._pieces.popleft()
            self._size -= len(data)
            return data

    def _write(self, data: bytes) -> None:
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:  # whoever shares the descriptor has made it non-blocking
                select.select([], [self._descriptor], [])
