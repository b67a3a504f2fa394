"""gpsd's epochs, each released as soon as its last report has come."""

from functools import partial
from math import isnan

from navfilter.io.formats.gpsd import Epoch, Reports
from navfilter.io.log import Log
from navfilter.io.streams.batches import MEASURED_FIELDS, Outbox
from navfilter.io.streams.framing import Cycle, Lines


class GpsdStream:
    format = "gpsd"

    def __init__(self, log: Log, out: Outbox) -> None:
        self._log, self._out, self._lines, self._cycle = log, out, Lines(log), Cycle()
        self._reports = Reports(log, self._retire, partial(out.add_sample, "imu"))
        self._released: Epoch | None = None

    def feed(self, data: bytes) -> None:
        self._reports.take(*self._lines.take(data))
        if self._cycle.is_complete(self._reports.epoch.reports):
            self.idle()

    def idle(self) -> None:
        self._release(self._reports.epoch)

    def finish(self) -> None:
        self._reports.take(*self._lines.rest())
        self.idle()

    def reset(self) -> None:
        self._lines.rest()

    def _retire(self, epoch: Epoch) -> None:
        self._release(epoch)
        if not isnan(epoch.time):
            self._cycle.learn(epoch.reports)

    def _release(self, epoch: Epoch) -> None:
        if epoch is not self._released and "lat" in epoch.values and self._log.wants("gps"):
            self._released = epoch
            self._out.add_fix(epoch.row()[: len(MEASURED_FIELDS)])
            self._out.end_epoch(epoch.time)
