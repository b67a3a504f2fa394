"""What a decoder hands out, and the checks that a row must pass first."""

from collections.abc import Sequence
from math import nan
from typing import Any, NamedTuple

import numpy as np

from navfilter.core.numerics.arrays import Booleans, Floats
from navfilter.estimation.frontend.timeline import FIX_FIELDS
from navfilter.io.cleaning.tidy import LATEST_TIME, known_values
from navfilter.io.log import DAMAGED, NO_FIX, Log

MEASURED_FIELDS = FIX_FIELDS[:-1]  # all but `derived`


class Batch(NamedTuple):
    """`rows` by `kind`:

    "fixes", "odometry", "imu": an array of FIX_FIELDS, ODOMETRY_COLUMNS or IMU_COLUMNS, NaN where unknown.
    "pseudoranges": the table of one epoch.
    "details": what the writers tell of a raw epoch beyond its fix, by name.
    "epoch": a time. That epoch and those before it are complete.
    """

    kind: str
    rows: Any


class Outbox:
    """Gathers samples in the order of the stream, without the bad and repeated ones."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._batches: list[Batch] = []
        self._stamps: dict[str, float] = {}  # the latest of each kind
        self._fixes: list[Sequence[float]] = []
        self._motion: dict[str, list[Sequence[float]]] = {}
        self._ended: float | None = None

    def take(self) -> list[Batch]:
        self._flush_fixes()
        self._flush_motion()
        batches, self._batches = self._batches, []
        return batches

    def add_fix(self, row: Sequence[float]) -> None:
        """The values of MEASURED_FIELDS."""
        self._flush_motion()
        self._fixes.append(row)

    def end_epoch(self, time: float) -> None:
        self._flush_motion()
        if abs(time) <= LATEST_TIME:
            self._ended = time

    def add_sample(self, kind: str, row: Sequence[float]) -> None:
        self._flush_fixes()
        self._motion.setdefault(kind, []).append(row)

    def add(self, kind: str, rows: Any) -> None:
        self._flush_fixes()
        self._flush_motion()
        self._batches.append(Batch(kind, rows))

    def _flush_fixes(self) -> None:
        """Single rows wait for their like, since a batch costs far more than a row."""
        if self._fixes or self._ended is not None:
            rows, ended, self._fixes, self._ended = self._fixes, self._ended, [], None
            if rows:
                self.add_fixes(np.array(rows, float), ends_epoch=False)
            if ended is not None:
                self.add("epoch", ended)

    def _flush_motion(self) -> None:
        if self._motion:
            motion, self._motion = self._motion, {}
            for kind, rows in motion.items():
                self.add_motion(kind, np.array(rows, float))

    def add_fixes(self, measured: Floats, *, derived: bool = False, ends_epoch: bool = True) -> None:
        """Rows that begin with MEASURED_FIELDS."""
        if not len(measured):
            return
        rows = np.full((len(measured), len(FIX_FIELDS)), float(derived))
        rows[:, :-1] = measured[:, : len(MEASURED_FIELDS)]
        time, lat, lon = rows.T[:3]
        void = (np.isnan(lat) & np.isnan(lon)) | ((lat == 0) & (lon == 0) & (not self._log.local))
        sound = (abs(time) <= LATEST_TIME) & (abs(lat) <= 90) & (lon >= -180) & (lon <= 360)
        rows = self._kept(self._kept(rows, ~void, NO_FIX), sound[~void], DAMAGED)
        rows = self._unseen("fixes", rows, (rows[:, 0] * 1000).round())
        if len(rows):
            rows[rows[:, 2] > 180, 2] -= 360
            for column, name in enumerate(MEASURED_FIELDS[3:], 3):
                rows[:, column] = known_values(name, rows[:, column], "gps", self._log)
            self.add("fixes", rows)
            if ends_epoch:
                self.add("epoch", float(rows[-1, 0]))

    def add_motion(self, kind: str, rows: Floats) -> None:
        """An IMU's row must be whole. Odometry may lack its speed or its yaw rate."""
        known = np.isfinite(rows[:, 1:])
        sound = known.all(axis=1) if kind == "imu" else known.any(axis=1) & ~np.isinf(rows).any(axis=1)
        rows = self._kept(rows, sound & (abs(rows[:, 0]) <= LATEST_TIME), DAMAGED)
        if len(rows := self._unseen(kind, rows, rows[:, 0])):
            self.add(kind, rows)

    def _kept(self, rows: Floats, kept: Booleans, why_not: str) -> Floats:
        if kept.all():
            return rows
        self._log.skipped[why_not] += int((~kept).sum())
        return rows[kept]

    def _unseen(self, kind: str, rows: Floats, stamps: Floats) -> Floats:
        stamps = np.concatenate([[self._stamps.get(kind, nan)], stamps])
        self._stamps[kind] = stamps[-1]
        return self._kept(rows, stamps[1:] != stamps[:-1], "repeated stamp")
