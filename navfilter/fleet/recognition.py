"""Tells logs from the other things that a folder holds, without reading any of them whole."""

import gzip
import re
import stat
import zlib
from pathlib import Path

from navfilter.core.errors import InputError
from navfilter.io import ReadOptions
from navfilter.io.formats.phone import GYRO, LOCATION
from navfilter.io.formats.rinex.header import first_record
from navfilter.io.log import Log
from navfilter.io.registry import RAW_FORMATS, file_format
from navfilter.io.source import Source, open_source
from navfilter.io.tabular.column_names import meanings, squash
from navfilter.io.tabular.delimited import DelimitedFile
from navfilter.io.tabular.matching import match_columns

TABLES = (".csv", ".tsv")
# A file with one of these is meant as a log, so one that cannot be read is a failed drive.
LOGS = (
    ".ubx",
    ".rtcm3",
    ".sbf",
    ".nmea",
    ".nma",
    ".bag",
    ".mcap",
    ".db3",
    ".ulg",
    ".pos",
    ".gpx",
    ".zip",
    ".fit",
    ".tcx",
    ".vbo",
    ".kmz",
)
_NEVER_LOGS = re.compile(r"^(readme|licen[cs]e)\b|\.(md|rst|html?|pdf|py|sh|ipynb|toml|ya?ml|png|jpe?g|svg|mp4|bak)$")
_MAP_TIMES = re.compile(
    rb'(?i)<(?:\w+:)?(?:when|begin)\b|"\w{0,20}(?:time|date|utc)\w{0,20}"\s*:|, ?\d{10,13}[\d.]*\s*\]'
)
_BAG_PARTS = (".db3", ".mcap", ".zstd")
_PHONE_COMPANIONS = {*GYRO, "accelerometer", "totalacceleration", "metadata"}
_POSITION = ("lat", "lon", "east", "north")
_PEEK = 1 << 16  # bytes


def extension(path: Path) -> str:
    """In lower case, and from before any `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def export_parts(folder: Path, entries: list[Path]) -> list[Path]:
    """The entries that make the folder one log: a ROS 2 bag, a KITTI drive or a phone's export. Else none."""
    named = {entry.name: entry for entry in entries}
    if "metadata.yaml" in named and (parts := [entry for entry in entries if entry.suffix in _BAG_PARTS]):
        return [named["metadata.yaml"], *parts]
    if "oxts" in named and (folder / "oxts" / "timestamps.txt").exists():
        return [named["oxts"]]
    if {"timestamps.txt", "data"} <= named.keys() and any(folder.glob("data/0000000*.txt")):
        return [named["timestamps.txt"], named["data"]]
    tables = [entry for entry in entries if entry.suffix.lower() == ".csv"]
    stems = {squash(table.stem) for table in tables}
    has_companion = stems & _PHONE_COMPANIONS or "meta" in named and (folder / "meta" / "time.csv").exists()
    if stems & set(LOCATION) and has_companion and not stems & {"odometry", "imu"}:
        return [*tables, *([named["meta"]] if "meta" in named else [])]
    return []


def raw_kind(path: Path, options: ReadOptions) -> str:
    """'nav' for a RINEX navigation file, 'raw' for a format that can hold raw GNSS, and otherwise nothing."""
    try:
        if not path.is_file() or _NEVER_LOGS.search(path.name.lower()):
            return ""
        source = _opening(path, options)
        reader = file_format(source)
    except (InputError, OSError, EOFError, zlib.error):
        return ""
    if reader == "rinex" and (header := first_record(source.head)):
        return "nav" if header.is_navigation else "raw" if header.kind == "O" else ""
    return "raw" if reader in RAW_FORMATS else ""


def _opening(path: Path, options: ReadOptions) -> Source:
    """A source of which only the start may be read, and that is unpacked."""
    source = Source(path, str(path), options.encoding)
    if source.start.startswith(b"\x1f\x8b"):
        with gzip.open(path) as unpacked:
            source.start = source.head = unpacked.read(_PEEK)
    elif source.start.startswith(b"\x1f\x9d"):  # Unix compress, which cannot be read in part
        with open_source(path, options.encoding, partly=True) as whole:
            source.start, source.head = whole.start, whole.head
    return source


def why_not_a_log(path: Path, options: ReadOptions, *, beside_drive: bool) -> str:
    """Nothing for a log, nor for a file that looks like a damaged one unless it lies beside a drive's own files."""
    if _NEVER_LOGS.search(path.name.lower()):
        return "not a GPS log"
    suffix = extension(path)
    if suffix not in LOGS and raw_kind(path, options) == "raw":
        return ""
    is_meant = suffix in LOGS or not beside_drive and (suffix in TABLES or path.suffix.lower() == ".gz")
    if_unclear = "" if is_meant else "not a GPS log"
    source = Source(path, str(path), options.encoding)
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            return "not a regular file"
        if suffix in LOGS or path.suffix.lower() == ".gz":
            return if_unclear
        if suffix not in TABLES and (reader := file_format(source)) != "csv":
            is_drawing = reader in ("kml", "geojson") and not _MAP_TIMES.search(source.head)
            return "a map without times" if is_drawing and path.stat().st_size <= len(source.start) else ""
        log = Log(source.name, "gps", options)
        table = DelimitedFile(source, log)
        if {"radius95", "tolerated_fixes"} <= set(table.headers):
            return "a track that navfilter wrote"
        if len(match_columns(table.headers, _POSITION, log)) > 1:
            return ""
        if _is_another_table(table):
            return "a table without positions"
        return "" if file_format(source) != "csv" else if_unclear
    except InputError:
        return if_unclear
    except OSError as error:
        return if_unclear and f"cannot be read: {error.strerror}"


def _is_another_table(table: DelimitedFile) -> bool:
    """Motion data, or a list with no times. Any other table may be a log whose columns need `--columns`."""
    fields = {field for header in table.headers for field in meanings(header)}
    is_named = len(table.headers) > 2 and table.headers[0] != "column 1"
    is_motion = fields & {"yaw_rate", "gz", "az", "pseudorange"}
    is_list = is_named and table.sample(0) and not fields & {"time", "tow"}
    return bool(is_motion or is_list) and not fields & {"lat", "lon"}
