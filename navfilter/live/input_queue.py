"""The sources' way in: their bytes are recorded and decoded, and their samples wait for their turn.

Samples are ordered by arrival while the sources are live, and by time where those run ahead.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from navfilter.io.streams.batches import Batch
from navfilter.io.streams.decoder import Decoder
from navfilter.live.outputs import Recording
from navfilter.live.sources import Break, Chunk, Reader, Source

HELD = 20_000  # samples that may wait; then the source is not read until some have gone
QUIET = 0.05  # s without a byte, after which a receiver has said all of an epoch
LEAP = 2.0  # s between stamps that may be a fault of the clock
# A source is ahead of real time once it has sent SURPLUS seconds more data than PACE times the wait for it.
PACE, SURPLUS = 3.0, 2.0
STRIDE = 0.5  # s of samples that one source may get ahead of another
TIMEOUT = 1.0  # s for which recorded fixes wait for a sensor that says nothing

Step = list[tuple[Batch, float | None]]  # samples, with their arrival


@dataclass(slots=True)
class Sample:
    turn: float  # its time, but for faults of the clock; -inf to follow the sample before it
    kind: str  # as of a Batch
    values: Any
    arrival: float | None = None
    size: int = 1


class InputQueue:
    """`delay` is the seconds by which the source's stamps are late. `wake` is called from another thread."""

    def __init__(
        self,
        source: Source,
        role: str,
        decoder: Decoder,
        delay: float,
        wake: Callable[[], None],
        warn: Callable[[str], None],
    ) -> None:
        self.source, self.role, self.decoder = source, role, decoder
        self.reader = Reader(source, self._deliver)
        self.recording: Recording | None = None
        self.has_ended, self.fault = False, ""  # why it ended early
        self.received = 0  # bytes
        self._timed_kinds = ("fixes", "pseudoranges") if role == "gnss" else (role,)
        self._delay, self._wake, self._warn = delay, wake, warn
        self._events: deque[Chunk | Break] = deque()
        self._samples: deque[Sample] = deque()
        self._held, self._surplus, self._arrival, self._is_idle = 0, 0.0, 0.0, True
        self._recent: list[tuple[float, Sample]] = []  # the last two stamps

    @property
    def is_ahead(self) -> bool:
        """Whether it is a recording, or a backlog, that comes faster than real time."""
        silence = 0.0 if self.has_ended else self.reader.silence()
        return self.source.is_file or self._surplus - PACE * silence > SURPLUS

    @property
    def first(self) -> float:
        """The turn of the next sample."""
        return self._samples[0].turn if self._samples else math.inf

    @property
    def known_until(self) -> float:
        """No sample that is yet to come has an earlier turn."""
        return math.inf if self.has_ended else self._recent[-1][1].turn if self._recent else -math.inf

    @property
    def has_samples(self) -> bool:
        return bool(self._samples)

    @property
    def has_work(self) -> bool:
        return bool(self._events) and self._held < HELD

    def work(self) -> None:
        """Decode the next chunk, or tell the decoder that there is none."""
        if self.has_work:
            event = self._events.popleft()
            if isinstance(event, Chunk):
                self._decode(event)
            else:
                self._break(event)
        elif not self._is_idle and self.reader.silence() > QUIET and not self.is_ahead:  # a log may pause anywhere
            self._is_idle = True
            self._queue(self.decoder.idle())

    def finish(self) -> None:
        if not self.has_ended:
            self.has_ended = self._is_idle = True
            self._queue(self.decoder.finish())

    def abandon(self, fault: str) -> None:
        """Go on without this source."""
        self.has_ended, self.fault = True, fault
        self._events.clear()
        self.reader.stop()
        self._warn(f"{self.source.name}: {fault}")

    def take(self, until: float) -> Iterator[tuple[Batch, float | None]]:
        """The samples whose turn has come, in runs of a kind, each with its arrival."""
        due = []
        while self._samples and self._samples[0].turn <= until:
            due.append(self._samples.popleft())
            self._held -= due[-1].size
        for (kind, arrival), run in groupby(due, lambda sample: (sample.kind, sample.arrival)):
            yield Batch(kind, [sample.values for sample in run]), arrival

    def _deliver(self, event: Chunk | Break) -> None:
        self._events.append(event)
        self._wake()

    def _decode(self, chunk: Chunk) -> None:
        self.received += len(chunk.data)
        self._surplus = max(self._surplus - PACE * chunk.waited, 0.0)
        self._arrival, self._is_idle = chunk.arrival, False
        self._queue(self.decoder.feed(chunk.data))
        if self.recording:
            self.recording.add(chunk.data)
        self.reader.acknowledge(len(chunk.data))

    def _break(self, event: Break) -> None:
        if event.warning and not (event.is_final and self.role == "gnss"):  # that ends the run, with an error
            self._warn(f"{self.source.name}: {event.warning}")
        if event.is_final:
            self.fault = event.warning
            self.finish()
            return
        self._queue(self.decoder.idle())
        self.decoder.reset()
        if self.recording:
            self.recording.cut()

    def _queue(self, batches: list[Batch]) -> None:
        samples = []
        for kind, rows in batches:
            is_table = kind == "pseudoranges"
            for values in [rows] if is_table or kind in ("epoch", "details") else rows.tolist():
                samples.append(sample := Sample(-math.inf, kind, values, size=len(rows) if is_table else 1))
                self._held += sample.size
                if kind in self._timed_kinds:
                    self._place(sample, (float(rows["time"].iat[0]) if is_table else values[0]) - self._delay)
        self._surplus = min(self._surplus, 2 * SURPLUS)
        if not self.source.is_file and self._surplus <= SURPLUS:
            for sample in samples:
                sample.arrival = self._arrival
        self._samples.extend(samples)

    def _place(self, sample: Sample, stamp: float) -> None:
        """Neither a stray stamp nor a clock that is set back may upset the order among sources."""
        sample.turn = stamp
        if self._recent:
            (before, earlier), (last, previous) = self._recent[0], self._recent[-1]
            if previous is earlier and stamp < last - LEAP:  # the very first was a stray
                last = previous.turn = stamp
            elif abs(last - before) > LEAP and abs(stamp - before) < abs(stamp - last):
                last, previous.turn = before, earlier.turn
            step = stamp - last
            sample.turn = stamp + (previous.turn - last) if step > -LEAP else previous.turn + min(last - before, LEAP)
            self._surplus += min(max(step, 0.0), 1.0)  # so that a gap is not taken for haste
            self._recent = [(last, previous)]
        self._recent.append((stamp, sample))


def merge(receiver: InputQueue, sensors: list[InputQueue]) -> Iterator[Step]:
    """What can go to the filter now. Live fixes wait for nothing but a file, whose bytes are there already."""
    is_recorded = receiver.is_ahead
    held = [sensor for sensor in sensors if is_recorded or sensor.is_ahead]
    if live := [batch for sensor in sensors if sensor not in held for batch in sensor.take(math.inf)]:
        yield live
    awaited = [sensor for sensor in held if sensor.source.is_file or is_recorded and sensor.reader.silence() < TIMEOUT]
    limit = min((sensor.known_until for sensor in awaited), default=math.inf)
    while True:
        first = min((input_queue.first for input_queue in (receiver, *held)), default=math.inf)
        until = min(receiver.first if receiver.has_samples else receiver.known_until, first + STRIDE, limit)
        if not (step := [batch for input_queue in (*held, receiver) for batch in input_queue.take(until)]):
            return
        yield step
