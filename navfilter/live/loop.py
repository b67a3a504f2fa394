"""The loop of `navfilter live`. Only this thread decodes and filters; the others wait for reads and writes."""

import math
import os
import re
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue

import pandas as pd

from navfilter.core.config import Config
from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Floats
from navfilter.engine.loading.base_stream import BaseStream
from navfilter.engine.loading.stream import RangeStream
from navfilter.engine.stream.feed import Feed
from navfilter.io import ReadOptions
from navfilter.io.log import counted
from navfilter.io.streams.decoder import FORMAT_NAMES, Decoder
from navfilter.live.base_input import BaseInput
from navfilter.live.encoding import Row
from navfilter.live.input_queue import QUIET, InputQueue, Step, merge
from navfilter.live.output_queue import OutputQueue
from navfilter.live.outputs import Outputs, Recording, TrackFile, record_paths
from navfilter.live.sources import Source, reason
from navfilter.live.status import StatusLine, describe

LOOK_EVERY = 1.0  # s between looks for new warnings
LAST_CALL = 1.0  # s that a stalled reader is given, once the run is told to stop
UNDERSTOOD_BY = 10.0  # s, after which a source that has not been understood is worth a warning
_MOTION = ("odometry", "imu")
_NO_RAW = "has sent no raw GNSS observations, which --base needs of the rover"


class LiveRun:
    """`sources` are by role: "gnss", and perhaps "odometry", "imu" and "base". None is opened before `run`."""

    def __init__(
        self,
        sources: dict[str, Source],
        config: Config,
        options: ReadOptions,
        warn: Callable[[str], None],
        *,
        nav: Sequence[Path] = (),
        form: str = "jsonl",
        descriptor: int = 1,
        track: Path | None = None,
        record: Path | None = None,
        base_position: Floats | None = None,
    ) -> None:
        self._feed, self._status, self._say = Feed(config), StatusLine(), warn
        self._alarm: SimpleQueue[None] = SimpleQueue()  # the one kind of queue that a signal handler may use
        self._stopping = self._in_epoch = False
        self._unsent: deque[Row] = deque()  # of a recording, while an output catches up
        self._told: dict[str, str] = {}  # the warnings given, by their words without the numbers
        self._delay = config.gps_delay or 0.0
        self._station = BaseStream(base_position, uses_phase=config.method == "adaptive") if "base" in sources else None
        queues = {role: self._input_queue(role, sources, options, nav) for role in sources}
        self.input_queues, self._receiver = list(queues.values()), queues["gnss"]
        self._sensors = [queue for role, queue in queues.items() if role not in ("gnss", "base")]
        self._base = [BaseInput(queues["base"], self._station, self._receiver, self._wait)] if self._station else []
        self.outputs = Outputs(form, descriptor, options.origin, self._status.erase)
        self._output_queues = [self.outputs.stream]
        for caster in filter(None, (source.caster for source in sources.values())):
            caster.gga = self.outputs.gga
        try:
            self._open_files(track, record)
        except InputError:
            self._close()
            raise

    def stop(self) -> None:
        """For a signal handler, or another thread."""
        self._stopping = True
        self._wake()

    def run(self) -> None:
        """Until the receiver's data ends, `stop` is called or standard output is closed."""
        for input_queue in self.input_queues:
            input_queue.reader.start()
        try:
            self._loop()
            self._finish()
        finally:
            for input_queue in self.input_queues:
                input_queue.reader.stop()
            self._status.erase()
            self._close()
        self._conclude()

    def _input_queue(
        self, role: str, sources: dict[str, Source], options: ReadOptions, nav: Sequence[Path]
    ) -> InputQueue:
        source, others, delay = sources[role], tuple(sources)[1:], 0.0
        if role == "gnss":
            options, delay = replace(options, gnss="raw") if self._station else options, self._delay
            corrector = partial(RangeStream, base=self._station)
            decoder = Decoder(source.name, role, options, corrector=corrector, nav=nav, given_apart=others)
        elif role == "base" and self._station:
            options = ReadOptions(gnss="raw")
            decoder = Decoder(source.name, "gnss", options, corrector=self._station.attach, given_apart=_MOTION)
        else:
            decoder = Decoder(source.name, role, options, corrector=RangeStream, given_apart=others)
        return InputQueue(source, role, decoder, delay, self._wake, self._warn)

    def _open_files(self, track: Path | None, record: Path | None) -> None:
        paths = record_paths(record, [input_queue.role for input_queue in self.input_queues]) if record else {}
        self._new_files = [path for path in (track, *paths.values()) if path and not os.path.lexists(path)]
        if track:
            self.outputs.track = TrackFile(track, self._warn)
            self._output_queues.append(self.outputs.track.output_queue)
        for input_queue in self.input_queues if record else []:
            input_queue.recording = Recording(paths[input_queue.role])
            self._output_queues.append(input_queue.recording.output_queue)

    def _loop(self) -> None:
        workers: list[BaseInput | InputQueue] = [*self._base, self._receiver, *self._sensors]
        began = looked = time.monotonic()
        while not self._stopping and not self.outputs.stream.error:
            self._send()
            if not self._unsent and not self._must_wait():
                for worker in workers:
                    worker.work()
                for step in merge(self._receiver, self._sensors):
                    self._take(step)
                    if self._stopping or self._unsent:
                        break
                else:
                    if self._is_over():
                        return
            is_busy = (self._unsent or any(worker.has_work for worker in workers)) and not self._must_wait()
            self._sleep(0 if is_busy else QUIET)
            # Warnings are not urgent, so they wait for a pause between epochs if there is one.
            if (now := time.monotonic()) > looked + LOOK_EVERY * (3 if self._receiver.has_work else 1):
                looked = now
                self._look(is_late=now > began + UNDERSTOOD_BY)
            if not self._receiver.has_work or self._receiver.is_ahead:
                self._status.show(self._describe)

    def _describe(self) -> str:
        age = self._station.age if self._station else math.nan
        return describe(self.outputs.last, self.outputs.count, self.input_queues, age)

    def _must_wait(self) -> bool:
        """A recording can wait for a slow reader. A vehicle cannot."""
        return any(output_queue.is_behind for output_queue in self._output_queues) and self._receiver.is_ahead

    def _is_over(self) -> bool:
        """Recorded motion data may outlast the fixes, as in `replay`."""
        has_more = (
            not sensor.has_ended and sensor.is_ahead or sensor.has_work or sensor.has_samples
            for sensor in self._sensors
        )
        return self._receiver.has_ended and not self._receiver.has_samples and not any(has_more)

    def _wake(self) -> None:
        self._alarm.put(None)

    def _wait(self) -> bool:
        self._sleep(QUIET)
        return not self._stopping

    def _sleep(self, longest: float) -> None:
        with suppress(Empty):
            self._alarm.get(timeout=longest)
            while True:
                self._alarm.get_nowait()

    def _take(self, step: Step) -> None:
        feed = self._feed
        for (kind, values), arrival in step:
            if kind == "fixes":
                for fix in values:
                    feed.add_fix(fix, arrival)
                self.outputs.note_fix(values[-1])
            elif kind == "pseudoranges":
                feed.add_pseudoranges(values[0] if len(values) == 1 else pd.concat(values), arrival)
            elif kind == "details":
                self.outputs.note_details([one | {"time": one["time"] - self._delay} for one in values])
            elif kind == "epoch":
                self._send(feed.rows())
            else:
                (feed.add_imu if kind == "imu" else feed.add_odometry)(values, arrival)
                continue
            self._in_epoch = kind != "epoch"
        if not self._in_epoch and kind != "epoch":  # motion data alone may bring the rows of an outage
            self._send(feed.rows())

    def _send(self, new: Sequence[Row] = ()) -> None:
        self._unsent.extend(new)
        while self._unsent and not self._must_wait():
            self.outputs.add(self._unsent.popleft(), self._receiver.decoder.format)

    def _finish(self) -> None:
        if not self._receiver.is_ahead and not self._receiver.has_ended:  # the epoch in progress
            self._receiver.finish()
            for step in merge(self._receiver, self._sensors):
                self._take(step)
        for row in (*self._unsent, *self._feed.rows(math.inf)):
            self.outputs.add(row, self._receiver.decoder.format)

    def _look(self, *, is_late: bool) -> None:
        found = []
        for input_queue in self.input_queues:
            if input_queue.decoder.format:
                found += input_queue.decoder.warnings()
            elif is_late and (input_queue.received or input_queue.reader.is_open):
                found.append(f"{input_queue.source.name}: {_not_understood(input_queue)}")
        if is_late and self._lacks_raw() and self._receiver.decoder.format:
            found.append(f"{self._receiver.source.name}: {_NO_RAW}")
        for output_queue in self._output_queues:
            if output_queue.dropped:
                found.append(f"{output_queue.name}: is not keeping up, so the oldest of what waits for it is dropped")
            if output_queue.error and output_queue is not self.outputs.stream:
                found.append(f"{_failure(output_queue)}; going on without it")
        for line in [*found, *self._feed.new_warnings()]:
            if _wording(line) not in self._told:
                self._warn(line)

    def _lacks_raw(self) -> bool:
        return self._station is not None and math.isnan(self._station.rover_time)

    def _warn(self, line: str) -> None:
        self._told[_wording(line)] = line
        self._status.erase()
        self._say(line)

    def _close(self) -> None:
        stream, *files = self._output_queues
        for output_queue in files:
            output_queue.close(timeout=60)
        for path in self._new_files:
            with suppress(OSError):
                if not path.stat().st_size:
                    path.unlink()
        while not stream.close(LAST_CALL):
            if self._stopping:
                stream.abandon()
                return

    def _conclude(self) -> None:
        """Give the final counts, and raise what makes the run a failure."""
        found = self._feed.warnings
        if self._station:
            self._station.conclude()
        for input_queue in self.input_queues:
            if input_queue.decoder.format:
                found += input_queue.decoder.warnings()
            elif self.outputs.count or self._stopping and input_queue.received:
                found.append(f"{input_queue.source.name}: {_not_understood(input_queue)}")
            if input_queue.reader.drops > 1:
                found.append(f"{input_queue.source.name}: dropped {input_queue.reader.drops:,} times")
        for output_queue in self._output_queues:
            if output_queue.dropped:
                pieces = counted(output_queue.dropped, "row" if output_queue is self.outputs.stream else "piece")
                found.append(f"{output_queue.name}: dropped {pieces} that it did not take in time")
        for line in found:
            if self._told.get(_wording(line)) != line:
                self._warn(line)
        for output_queue in self._output_queues:
            # A closed pipe is a way to end, and no failure.
            if output_queue.error and not isinstance(output_queue.error, ConnectionError):
                raise InputError(_failure(output_queue))
        for input_queue in self.input_queues:
            if input_queue.fault:
                raise InputError(f"{input_queue.source.name}: {input_queue.fault}")
        if (fault := self._receiver.decoder.selector.fault()) and not self._stopping:
            raise InputError(f"{self._receiver.source.name}: {fault}")
        if not self.outputs.count and not self._stopping:
            cause = "has no timed fix" if self._receiver.decoder.format else _not_understood(self._receiver)
            if self._lacks_raw() and self._receiver.decoder.format:
                cause = _NO_RAW
            if flags := self._receiver.decoder.selector.flags:
                cause += f", with {flags}"
            raise InputError(f"{self._receiver.source.name}: {cause}")


def _wording(warning: str) -> str:
    """What stays the same while its counts grow."""
    return re.sub(r"(?<=: skipped ).*|(?<= )\d[\d,.]*", "", warning)


def _not_understood(input_queue: InputQueue) -> str:
    if not input_queue.received:
        return "has sent nothing"
    hint = "; check --baud" if input_queue.source.path and input_queue.source.reopens else ""
    return f"what it sends is not {FORMAT_NAMES}{hint}"


def _failure(output_queue: OutputQueue) -> str:
    return f"{output_queue.name}: cannot be written: {output_queue.error and reason(output_queue.error)}"
