"""Runs a pipeline as far as it is asked to, and goes back to a checkpoint when a sample comes late."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from navfilter.core.config import Config
from navfilter.core.numerics.copying import clone
from navfilter.core.numerics.records import joined
from navfilter.engine.pipeline import Pipeline
from navfilter.estimation.frontend.timeline import Timeline
from navfilter.estimation.interface import Divergence

SENSORS = ("fixes", "odometry", "imu", "pseudoranges")
GNSS = ("fixes", "pseudoranges")
CHECKPOINT_STEPS, CHECKPOINT_SAMPLES = 128, 2000  # either makes one due: rare, yet a few ms to redo
MOST_UNFED = 250  # samples that may wait until a row is asked for
_ADDERS = {"fixes": Timeline.add_fixes, "odometry": Timeline.add_odometry, "imu": Timeline.add_imu}

Row = list[float]  # of track_columns.COLUMNS


@dataclass
class _Queue:
    """One sensor's samples since the oldest checkpoint, in order."""

    lead: float  # s by which they are fed ahead of the steps
    times: list[float] = field(default_factory=list)
    samples: list[Any] = field(default_factory=list)
    fed: int = 0


@dataclass
class _Position:
    pipeline: Pipeline
    time: float = -math.inf  # it has had the samples up to here
    row: Row | None = None  # its last


class Rewinder:
    """Its rows are those of one pipeline that had the samples in order."""

    def __init__(self, config: Config, keep_rows: bool) -> None:
        self._config, self._keep_rows = config, keep_rows
        self._head = _Position(Pipeline(config))
        self._checkpoints = [clone(self._head)]
        same_epoch = self._head.pipeline.timeline.same_epoch
        self._queues = {sensor: _Queue(same_epoch * (sensor in GNSS)) for sensor in SENSORS}
        self._settled, self._stale = -math.inf, False
        self._steps = self._samples = 0  # since the last checkpoint
        self._added = 0  # since it last advanced
        self._rows: list[Row] = []
        self._returned = -math.inf
        self.restarts = 0
        self.first_divergence = math.nan

    def __getstate__(self) -> dict[str, Any]:
        """One checkpoint is all that a stored copy needs."""
        self._run_to(self._settled)
        self._checkpoint()
        return vars(self)

    @property
    def pipeline(self) -> Pipeline:
        return self._head.pipeline

    def add(self, sensor: str, time: float, sample: Any) -> None:
        """`time` lies after what is settled. Of two samples with one time, the first counts."""
        queue = self._queues.get(sensor) or self._queues.setdefault(sensor, _Queue(0.0))
        times = queue.times
        at = len(times) if not times or time > times[-1] else bisect_left(times, time)
        if at < len(times) and times[at] == time:
            return
        times.insert(at, time)
        queue.samples.insert(at, sample)
        self._added += 1
        if time <= self._head.time + queue.lead:
            self._stale = True
            while len(self._checkpoints) > 1 and time <= self._checkpoints[-1].time + queue.lead:
                self._checkpoints.pop()

    def settle(self, time: float) -> None:
        """No sample will come, and no row will be asked for, for `time` or before."""
        self._settled = time
        if self._added > MOST_UNFED:
            self.catch_up()

    def catch_up(self) -> None:
        """Bring the pipeline at least as far as what is settled."""
        if self._stale or self._head.time < self._settled:
            self._run_to(self._settled)

    def rows(self, until: float) -> list[Row]:
        """Those up to `until` that come after all returned so far."""
        if until > self._returned and (self._stale or until > self._head.time):
            self._run_to(until)
        count = bisect_right(self._rows, until, key=lambda row: row[0])
        rows, self._rows = self._rows[:count], self._rows[count:]
        self._returned = rows[-1][0] if rows else self._returned
        return rows

    def last_row(self, until: float) -> Row | None:
        self._run_to(until)
        return self._head.row

    def row_at(self, time: float) -> Row | None:
        """Where the track has no row at `time`, a copy of the pipeline takes a step to it."""
        row = self.last_row(time)
        if row is None or time - row[0] <= 1e-6:
            return row
        try:
            return _listed(clone(self._head.pipeline), time, closing=True)[-1]
        except Divergence:
            return row

    def _run_to(self, until: float) -> None:
        if self._stale or until < self._head.time:
            self._rewind(until)
        if until > self._head.time:
            self._advance(until)
            if self._steps >= CHECKPOINT_STEPS or self._samples >= CHECKPOINT_SAMPLES:
                self._checkpoint()

    def _rewind(self, until: float) -> None:
        while len(self._checkpoints) > 1 and self._checkpoints[-1].time > until:
            self._checkpoints.pop()
        self._head, self._stale = clone(self._checkpoints[-1]), False
        self._steps = self._samples = 0
        self._rows = [row for row in self._rows if row[0] <= (self._head.row or [-math.inf])[0]]
        for queue in self._queues.values():
            queue.fed = bisect_right(queue.times, self._head.time + queue.lead)
        if self._head.time < self._settled <= until:  # where one sample is late, more will be
            self._advance(self._settled)
            self._checkpoint()

    def _advance(self, until: float) -> None:
        head = self._head
        timeline = head.pipeline.timeline
        for sensor, queue in self._queues.items():
            if queue.fed < len(queue.times) and queue.fed < (end := bisect_right(queue.times, until + queue.lead)):
                due, queue.fed = queue.samples[queue.fed : end], end
                self._samples += len(due)
                if sensor == "pseudoranges":
                    timeline.add_ranges(joined(*due))
                else:
                    _ADDERS.get(sensor, Timeline.add_aiding)(timeline, np.array(due, float))
        head.time, self._added = until, 0
        try:
            rows = _listed(head.pipeline, until)
        except Divergence as divergence:
            self._start_again(divergence.args[0], until)
            return
        if rows:
            head.row = rows[-1]
            self._steps += len(rows)
            if self._keep_rows:
                self._rows += [row for row in rows if row[0] > self._returned + 1e-6]

    def _start_again(self, diverged: float, until: float) -> None:
        """With a new filter and the samples after `until`, in the old frame."""
        self.first_divergence = self.first_divergence if self.restarts else diverged
        self.restarts += 1
        until = min(until, max([diverged, *(queue.times[-1] for queue in self._queues.values() if queue.times)]))
        self._head = _Position(Pipeline(self._config, origin=self._head.pipeline.origin), until)
        self._checkpoints = []
        self._checkpoint()

    def _checkpoint(self) -> None:
        self._checkpoints.append(clone(self._head))
        self._steps = self._samples = 0
        while len(self._checkpoints) > 1 and self._checkpoints[1].time <= self._settled:
            del self._checkpoints[0]
        for queue in self._queues.values():
            count = bisect_right(queue.times, self._checkpoints[0].time + queue.lead)
            del queue.times[:count], queue.samples[:count]
            queue.fed -= count


def _listed(pipeline: Pipeline, until: float, closing: bool = False) -> list[Row]:
    return [row for rows in pipeline.advance(until, closing) for row in rows.table.tolist()]
