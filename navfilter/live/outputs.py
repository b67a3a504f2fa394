"""What a run writes: the rows to standard output and the track file, and the recordings of the sources."""

import math
import os
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from navfilter.core.errors import InputError
from navfilter.core.geodesy import LocalFrame
from navfilter.core.tables import Quality
from navfilter.engine.track_columns import COLUMNS, SATELLITE_COUNTS
from navfilter.estimation.frontend.timeline import FIX_FIELDS
from navfilter.io.writers.nmea import gga
from navfilter.io.writers.solution import solution_of
from navfilter.live.encoding import Row, csv_line, json_line, nmea_sentences, rounded
from navfilter.live.output_queue import OutputQueue
from navfilter.live.sources import reason

TRACK_OPENING = b"time,lat,lon,east,north,heading,speed,radius95,fix,"
# What the first row of such a source may lack: a first fix can be two-dimensional, and ranges wait for ephemerides.
_LATER_COLUMNS: dict[str | None, tuple[str, ...]] = {
    "nmea": ("height",),
    "gpsd": ("height",),
    **dict.fromkeys(("ubx", "rtcm", "sbf", "novatel"), ("height", *SATELLITE_COUNTS)),
}
_BLOCK = 1 << 16  # bytes
FORMATS = ("jsonl", "nmea")
_SKY = {"fix_satellites": FIX_FIELDS.index("satellites"), "hdop": FIX_FIELDS.index("hdop")}
_FILLERS: Row = {"height": 0.0, "hdop": 1.0, "satellites": 8}
_MOST_DETAILS = 1000  # epochs whose rows are still to come
_SAME_EPOCH = 0.015  # s


def record_paths(path: Path, roles: list[str]) -> dict[str, Path]:
    """A file a source, since `replay` takes them so: drive.log, drive.odometry.log, drive.base.log and so on."""
    return {role: path if role == "gnss" else path.with_name(f"{path.stem}.{role}{path.suffix}") for role in roles}


def _open_to_append(path: Path) -> int:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a regular file, so it cannot be added to")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {reason(error)}") from error
    try:
        os.lockf(descriptor, os.F_TLOCK, 0)
    except (BlockingIOError, PermissionError):
        os.close(descriptor)
        raise InputError(f"{path}: another process is writing to it") from None
    except OSError:
        pass  # a file system without locks
    return descriptor


def _whole_lines(descriptor: int) -> int:
    """The length of the file up to its last line break."""
    for start in reversed(range(0, os.fstat(descriptor).st_size, _BLOCK)):
        if (place := os.pread(descriptor, _BLOCK, start).rfind(b"\n")) >= 0:
            return start + place + 1
    return 0


class TrackFile:
    """A track CSV, continued in the columns that it has."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        if path.suffix.lower() != ".csv":
            raise InputError(f"{path}: a live track must be .csv, which stays readable if it is cut short")
        descriptor = _open_to_append(path)
        header, line_break, _ = os.pread(descriptor, _BLOCK, 0).partition(b"\n")
        # A power cut may leave a part of a line, even of the header, and zeros where the rest was to go.
        is_torn_header = not line_break and TRACK_OPENING.startswith(header.rstrip(b"\0"))
        if not (header.startswith(TRACK_OPENING) or is_torn_header):
            os.close(descriptor)
            raise InputError(f"{path}: exists and is not a track, so no rows are added to it; choose another output")
        if torn := os.fstat(descriptor).st_size - (whole := _whole_lines(descriptor)):
            os.ftruncate(descriptor, whole)
            warn(f"{path}: its last line was cut short; those {torn:,} bytes are removed")
        self._columns = header.decode(errors="replace").strip().split(",") if line_break else []
        self._known, self._warn = set(self._columns), warn
        self.output_queue = OutputQueue(str(path), descriptor, sync=True)

    def add(self, row: Row, source_format: str | None) -> None:
        if not self._columns:
            self._known = {*row, *_LATER_COLUMNS.get(source_format, ())}
            self._columns = [name for name in COLUMNS if name in self._known]
            self.output_queue.put(",".join(self._columns).encode() + b"\n")
        if lacking := [name for name, value in row.items() if value and name not in self._known]:
            self._known.update(lacking)
            self._warn(
                f"{self.output_queue.name}: has no column for {', '.join(lacking)}, so the track is written without"
            )
        self.output_queue.put(csv_line(row, self._columns))


class Recording:
    """The bytes of one source, after those of earlier runs."""

    def __init__(self, path: Path) -> None:
        descriptor = _open_to_append(path)
        size = os.fstat(descriptor).st_size
        self._in_mid_line = self._is_cut = size > 0 and os.pread(descriptor, 1, size - 1) != b"\n"
        self.output_queue = OutputQueue(str(path), descriptor, sync=True)

    def add(self, data: bytes) -> None:
        self.output_queue.put(b"\n" * self._is_cut + data)
        self._in_mid_line, self._is_cut = not data.endswith(b"\n"), False

    def cut(self) -> None:
        """What comes next does not continue the last line."""
        self._is_cut = self._in_mid_line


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
        self.details: Row = {}  # of the latest fix, for NMEA: what `solution_of` takes beyond the track's columns
        self._raw_details: deque[Row] = deque(maxlen=_MOST_DETAILS)
        self._sky: Row = {}

    def note_fix(self, fix: Sequence[float]) -> None:
        self._sky = {name: fix[place] for name, place in _SKY.items() if not math.isnan(fix[place])}

    def note_details(self, details: Sequence[Row]) -> None:
        """Those of raw epochs, each with the `time` of its row."""
        self._raw_details.extend(details)

    def gga(self) -> bytes:
        """The latest position, for a caster. Casters tend to refuse a sentence with gaps, or without a GNSS fix."""
        if (row := self.last) is None:
            return b""
        solution = solution_of(row | self.details)
        fillers = {name: value for name, value in _FILLERS.items() if math.isnan(getattr(solution, name))}
        if solution.quality == Quality.DEAD_RECKONED:
            solution = solution._replace(quality=Quality.PLAIN, satellites=_FILLERS["satellites"])
        return gga(solution._replace(**fillers)).encode()

    def add(self, row: Row, source_format: str | None) -> None:
        if self._frame:
            point = self._frame.to_plane(row["lat"], row["lon"]).item()
            row = row | {"east": point.real, "north": point.imag}
        self.last = row = rounded(row)
        self.count += 1
        self.details = self._sky
        while self._raw_details and self._raw_details[0]["time"] < row["time"] + _SAME_EPOCH:
            if (details := self._raw_details.popleft())["time"] > row["time"] - _SAME_EPOCH:
                self.details = details | self._sky | {"time": row["time"]}
        self._before_row()
        self.stream.put(json_line(row) if self._form == "jsonl" else nmea_sentences(row | self.details))
        if self.track:
            self.track.add(row, source_format)
