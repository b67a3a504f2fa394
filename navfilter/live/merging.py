"""Orders the samples of several sources: by arrival while they are live, and by time where they run ahead."""

import math
from collections.abc import Iterator

from navfilter.io.streams import Batch
from navfilter.live.input_queue import InputQueue

STRIDE = 0.5  # s of samples that one source may get ahead of another
TIMEOUT = 1.0  # s for which recorded fixes wait for a sensor that says nothing

Step = list[tuple[Batch, float | None]]  # samples, with their arrival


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
