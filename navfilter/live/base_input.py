"""When the base's bytes are decoded: as they arrive if both ends are live, and otherwise as the rover needs them."""

import math
import time
from collections.abc import Callable

from navfilter.core.errors import InputError
from navfilter.engine.loading.base_stream import BaseStream
from navfilter.live.input_queue import TIMEOUT, InputQueue


class BaseInput:
    def __init__(self, queue: InputQueue, stream: BaseStream, rover: InputQueue, wait: Callable[[], bool]) -> None:
        """`wait` returns when a source has news or a moment has passed, and tells whether the run goes on."""
        self._queue, self._stream, self._rover, self._wait = queue, stream, rover, wait
        stream.catch_up = self._catch_up

    @property
    def has_work(self) -> bool:
        return self._is_live and self._queue.has_work

    @property
    def _is_live(self) -> bool:
        return not (self._queue.source.is_file or self._rover.is_ahead)

    def work(self) -> None:
        if self._is_live:
            self._decode()

    def _catch_up(self, until: float) -> None:
        """A live rover waits for nothing but a file, and a recorded one only briefly for a stream."""
        queue, is_file = self._queue, self._queue.source.is_file
        deadline = math.inf if is_file else time.monotonic() + TIMEOUT
        while self._stream.newest < until and not queue.has_ended and time.monotonic() < deadline:
            if queue.has_work:
                self._decode()
            elif not ((is_file or not self._is_live and queue.reader.silence() < TIMEOUT) and self._wait()):
                return

    def _decode(self) -> None:
        try:
            if not self._queue.has_ended:
                self._queue.work()
        except InputError as error:
            self._queue.abandon(str(error).removeprefix(f"{self._queue.source.name}: "))
