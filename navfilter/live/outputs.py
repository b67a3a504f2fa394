"""Where the rows go: standard output and the track file."""

import math
import os
from collections.abc import Callable, Sequence

from navfilter.core.geodesy import LocalFrame
from navfilter.estimation.frontend.timeline import FIX_FIELDS
from navfilter.live.encoding import Row, json_line, nmea_sentences, rounded
from navfilter.live.files import TrackFile
from navfilter.live.output_queue import OutputQueue

FORMATS = ("jsonl", "nmea")
_SKY = [FIX_FIELDS.index(name) for name in ("satellites", "hdop")]


class Outputs:
    def __init__(
        self, form: str, descriptor: int, origin: tuple[float, float] | None, before_row: Callable[[], None]
    ) -> None:
        """`before_row` is called only where the rows go to a terminal."""
        self.stream = OutputQueue("standard output", descriptor)
        self.track: TrackFile | None = None
        self.last: Row | None = None
        self.count = 0
        self._form, self._frame = form, origin and LocalFrame(*origin)
        self._before_row = before_row if os.isatty(descriptor) else lambda: None
        self._sky = [math.nan, math.nan]

    def note_fix(self, fix: Sequence[float]) -> None:
        self._sky = [fix[place] for place in _SKY]

    def add(self, row: Row, source_format: str | None) -> None:
        if self._frame:
            point = self._frame.to_plane(row["lat"], row["lon"]).item()
            row = row | {"east": point.real, "north": point.imag}
        self.last = row = rounded(row)
        self.count += 1
        self._before_row()
        self.stream.put(json_line(row) if self._form == "jsonl" else nmea_sentences(row, *self._sky))
        if self.track:
            self.track.add(row, source_format)
