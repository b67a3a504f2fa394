"""A stream's raw GNSS: messages in, and whole epochs out to whatever corrects them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Floats, Records
from navfilter.gnss.records import Navigation
from navfilter.gnss.selection import Selector
from navfilter.io.formats.receivers import READERS
from navfilter.io.formats.receivers.frames import RTCM, UBX
from navfilter.io.formats.receivers.rtcm import RtcmReader
from navfilter.io.formats.ubx.rawx import RawxReader
from navfilter.io.formats.ubx.subframes import SubframeReader
from navfilter.io.log import Log
from navfilter.io.streams.batches import Outbox

_MOST_SUBFRAMES = 10_000  # that wait for an epoch to date them
_PREFERRED = (UBX, *READERS)  # for observations, as in a file


class RawEpoch(NamedTuple):
    time: float
    ranges: pd.DataFrame | None = None
    fix: Floats | None = None  # one row of MEASURED_FIELDS
    details: dict[str, float] | None = None  # for the writers: its time, HDOP, the corrections' age and its errors


class RawCorrector(Protocol):
    """Takes raw GNSS. Correcting it needs a position, which is no job for a reader."""

    selector: Selector

    def navigation(self) -> Sequence[Navigation]:
        """The ephemerides that it has."""

    def date(self) -> float | None:
        """A GPS time within days of the stream's, if it knows one without the stream."""

    def hear(self, new: Navigation) -> None: ...

    def add_epoch(self, block: Records) -> RawEpoch | None:
        """One epoch of OBSERVATION."""

    def add_ranges(self, ranges: pd.DataFrame) -> Iterator[RawEpoch]:
        """Whole epochs that have been corrected already."""


def send_ranges(epoch: RawEpoch, out: Outbox) -> None:
    out.add("pseudoranges", epoch.ranges)
    if epoch.details:
        out.add("details", epoch.details)


def send(epoch: RawEpoch | None, out: Outbox) -> None:
    """For a stream that has no fixes of its own to wait for."""
    if epoch and epoch.ranges is not None:
        send_ranges(epoch, out)
        if epoch.fix is not None:
            out.add_fixes(epoch.fix, derived=True, ends_epoch=False)
        out.end_epoch(epoch.time)


def split_epochs(block: Records) -> list[Records]:
    return np.split(block, np.flatnonzero(np.diff(block["time"])) + 1) if len(block) else []


class RawMessages:
    def __init__(self, log: Log, corrector: RawCorrector) -> None:
        self._log, self._corrector = log, corrector
        self._rawx, self._subframes, self._waiting_subframes = RawxReader(log), SubframeReader(log), 0
        self._readers = {family: make(log) for family, make in READERS.items()}
        self._rtcm = self._readers[RTCM] = RtcmReader(log)
        self._best = _PREFERRED[-1]

    def add_subframe(self, offset: int, payload: bytes) -> None:
        if self._waiting_subframes >= _MOST_SUBFRAMES:
            self._subframes, self._waiting_subframes = SubframeReader(self._log), 0
        self._subframes.add(offset, payload)
        self._waiting_subframes += 1

    def add_rawx(self, offset: int, payload: bytes) -> list[RawEpoch]:
        self._rawx.add(offset, payload)
        self._rawx.flush()
        return self._correct(UBX)

    def add_frame(self, family: str, offset: int, frame: bytes) -> list[RawEpoch]:
        """One that is not UBX."""
        reader = self._readers[family]
        if reader is self._rtcm and self._rtcm.near is None:
            self._rtcm.near = self._corrector.date()
            self._rtcm.learn_from(self._corrector.navigation())
        if reader.add(offset, frame):
            reader.epochs.end_epoch()
        self._log.station = self._rtcm.station
        reader.epochs.flush()
        return self._correct(family)

    def finish(self) -> list[RawEpoch]:
        epochs = []
        for family, reader in self._readers.items():
            reader.epochs.end_epoch()
            reader.epochs.flush()
            epochs += self._correct(family)
        return epochs

    def _correct(self, family: str) -> list[RawEpoch]:
        blocks, self._log.observations = self._log.observations, []
        if not blocks:
            return []
        if self._waiting_subframes:
            self._corrector.hear(self._subframes.decode(float(blocks[0]["time"][0])))
            self._waiting_subframes = 0
        for reader in self._readers.values():
            if heard := reader.take_navigation():
                self._corrector.hear(heard)
        if self._rtcm.lacks_channels:
            self._rtcm.learn_from(self._corrector.navigation())
        self._best = min(self._best, family, key=_PREFERRED.index)
        if family != self._best:
            self._log.note_raw(f"its {family} observations are not used, since it has the receiver's own")
            return []
        epochs = (self._corrector.add_epoch(epoch) for block in blocks for epoch in split_epochs(block))
        return [epoch for epoch in epochs if epoch]
