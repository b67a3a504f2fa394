"""NMEA epochs, each released as soon as its last sentence has come."""

from collections import deque
from math import isnan, nan

import numpy as np

from navfilter.core.dates import DAY
from navfilter.core.numerics.arrays import Floats
from navfilter.io.formats.nmea import Receiver
from navfilter.io.formats.nmea.dating import COLUMNS, Epoch, FixMaker
from navfilter.io.formats.ubx import SAME_EPOCH
from navfilter.io.log import Log
from navfilter.io.streams.framing import LEARNING, Cycle

_LAG_MEMORY = 20  # epochs


def _is_at(epoch: Epoch, time: float) -> bool:
    return abs((time - epoch.seconds + DAY / 2) % DAY - DAY / 2) <= SAME_EPOCH


class LiveReceiver(Receiver):
    """Only the sentences that add to a fix are awaited, so GSV is not."""

    def __init__(self, log: Log) -> None:
        super().__init__(log, lambda _: None)
        self._maker, self._cycle = FixMaker(log), Cycle()
        self._waiting: deque[Epoch] = deque()  # not surely over
        self._released = 0  # of those
        self._lag = self._lag_seen = 0  # by how many epochs a sentence has lately trailed its own, and when
        self._rows: list[tuple[float, ...]] = []

    def release(self, *, is_quiet: bool = False, is_over: bool = False, ongoing: float = nan) -> Floats:
        """The fixes that are complete, as rows of COLUMNS. The epoch at the time `ongoing` is not hurried."""
        while self._released < len(self._waiting):
            epoch = self._waiting[self._released]
            is_hurried = is_quiet and not isnan(epoch.lat) and not _is_at(epoch, ongoing)
            if not (is_over or is_hurried or self._is_complete(epoch)):
                break
            self._offer_velocity()
            self._make_row(epoch)
            self._released += 1
        # A stream that is joined in mid-cycle has its date in the next.
        awaits_date = isnan(self._maker.day_zero) and self._cycle.epochs < (1 if is_quiet else LEARNING)
        if not self._rows or (awaits_date and not is_over):
            return np.empty((0, len(COLUMNS)))
        rows, self._rows = np.array(self._rows), []
        return self._maker.date(rows)

    def hdop_at(self, time: float) -> float:
        for epoch in reversed(self._open.values()):
            if _is_at(epoch, time) and not isnan(epoch.lat):
                return epoch.best_hdop
        return nan

    def _is_complete(self, epoch: Epoch) -> bool:
        return not isnan(epoch.lat) and self._cycle.is_complete(self._sentences(epoch))

    def _sentences(self, epoch: Epoch) -> set[bytes]:
        sentences = {*epoch.addresses, *epoch.untimed}
        if not isnan(epoch.speed) or self._maker.vtg_leads(epoch):
            sentences.add(b"VTG")
        if not isnan(epoch.hdop):
            sentences.add(b"GSA")
        return sentences

    def _make_row(self, epoch: Epoch) -> None:
        if row := self._maker.row(epoch):
            self._rows.append(row)

    def _epoch(self, address: bytes, field: bytes) -> Epoch:
        epoch = super()._epoch(address, field)
        if len(epoch.addresses) == 1:
            self._offer_velocity()
            self._waiting.append(epoch)
            if self._cycle.epochs > self._lag_seen + _LAG_MEMORY:
                self._lag = 0
            while len(self._waiting) > self._lag + 1:
                self._retire(self._waiting.popleft())
        elif epoch is not self._waiting[-1]:
            behind = list(reversed(self._open)).index(epoch.seconds)
            self._lag, self._lag_seen = max(self._lag, behind), self._cycle.epochs
        return epoch

    def _retire(self, epoch: Epoch) -> None:
        if not self._released:
            self._make_row(epoch)
        else:
            self._released -= 1
            if not self._released and not isnan(epoch.lat):
                self._maker.take_date(epoch)
        self._cycle.learn({*epoch.addresses, *epoch.untimed})

    def gsa(self, address: bytes, fields: list[bytes]) -> None:
        super().gsa(address, fields)
        self._current.untimed.add(b"GSA")

    def gsv(self, address: bytes, fields: list[bytes]) -> None:
        """The filter has no use for a fix's C/N0."""

    def vtg(self, address: bytes, fields: list[bytes]) -> None:
        super().vtg(address, fields)
        self._current.untimed.add(b"VTG")
