"""Tell formats apart by their content. Each reader is a module of `formats`, imported when needed."""

import os
import re
from collections.abc import Iterable
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from navfilter.core.errors import InputError
from navfilter.io.formats import gpsd, nmea, ubx
from navfilter.io.formats.csv import read_table
from navfilter.io.formats.receivers.frames import NOVATEL, RTCM, SBF, frames
from navfilter.io.log import Log
from navfilter.io.options import ReadOptions
from navfilter.io.source import Source, open_source
from navfilter.io.tabular import json_lines
from navfilter.io.tabular.dataframes import FrameTable

LogInput: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_ROOT = rb"\A[^<]{0,200}<(?s:.{0,8000}?)(?:(?<=<)(?:\w+:)?%s[\s>]|!ENTITY)"
_LINE = rb"(?mi)\A(?s:.{0,20000}?)^[ \t]*+"
_HAS = rb"(?=.{0,9999}?\b%s\b)"  # anywhere in the line
# In order of trial: the reader, and what gives it away.
_MAGIC = (
    ("ros", (b"#ROSBAG V", b"\x89MCAP", b"SQLite format 3\0", b"rosbag2_bagfile_information", b"\x28\xb5\x2f\xfd")),
    ("ulog", (b"ULog\x01\x12\x35",)),
    ("ardupilot", (b"\xa3\x95\x80",)),
)
_TEXT = (
    ("rinex", rb"\A(?:.{0,200}\n){0,9}?.{0,70}RINEX VERSION / TYPE"),
    ("gpx", _ROOT % rb"gpx"),
    ("tcx", _ROOT % rb"TrainingCenterDatabase"),
    ("kml", _ROOT % rb"(?:kml|Document|Placemark)"),
    ("geojson", rb'\A[\s\x1e]*[\[{](?s:.*?)"type"\s{0,9}:\s{0,9}"Feature(?:Collection)?"'),
    ("ardupilot", _LINE + rb"FMT, ?\d+, ?\d+, ?\w+,"),
    ("cars.vbox", _LINE + rb"\[(?:column names\]|header\]\s+(?:satellites|time)\s)"),
    ("cars.racechrono", _LINE + rb"\W?This file is created using RaceChrono"),
    ("cars.racebox", _LINE + _HAS % b"Time" + _HAS % b"Latitude" + _HAS % rb"(?:G\W?Force\W?X|[KM]PH\W+X\W+[YZ])"),
    ("cars.torque", _LINE + _HAS % b"Device Time" + _HAS % rb"(?:GPS Time|OBD)"),
    (
        "android.gnsslogger",
        rb"(?mi)\A(?s:.{0,20000}?)^(?:# ?(?:Fix,Provider|Raw,\w+Millis),|Fix,(?:gps|flp|nlp|fused),)",
    ),
    ("android.device_gnss", rb"(?i)\A(?:.{0,200}\n){0,5}?[^#\n]{0,2000}\bReceived[ _]?Sv[ _]?Time[ _]?Nanos\b"),
    ("rtklib", rb"(?m)\A(?s:.{0,20000}?)^%\s*(?:GPST|UTC|JST)[\s,;]+(?:latitude|x-ecef|e-baseline)\("),
    ("rtklib", rb"\A\s*(?:\d{4}/\d\d/\d\d [\d:.]+|\d{3,4} +[\d.]+)(?: +-?\d+\.\d+){3} +\d +\d+(?: +-?\d+\.\d+){8}"),
    ("gpsd", gpsd.SIGNATURE),
    ("nmea", nmea.SIGNATURE),
    ("jsonl", json_lines.SIGNATURE),
)
_FOLDERS = (
    ("ros", ("*.db3", "*.mcap", "*.db3.zstd", "*.mcap.zstd")),
    ("kitti", ("oxts/timestamps.txt", "data/0000000*.txt")),
    ("phone", ("*.[cC][sS][vV]",)),
)
# These are read as far as a cut archive goes.
RAW_FORMATS = ("rinex", "ubx", "receivers", "android.gnsslogger", "android.device_gnss")
_KNOWN = "CSV, NMEA, UBX, RINEX, RTCM 3, GPX, KML, FIT, ROS bags and the other formats in docs/reference/formats.md"


def read_log(
    given: LogInput, role: str, options: ReadOptions, given_apart: tuple[str, ...] = (), beside: Iterable[Log] = ()
) -> Log:
    """RTCM may lack the week and GLONASS's channels. For a base, give the rover and the nav logs as `beside`."""
    with np.errstate(all="ignore"):  # damaged values overflow; they are counted later
        if isinstance(given, pd.DataFrame):
            log = Log(f"the {role} DataFrame", role, options, given_apart)
            read_table(FrameTable(given, log), log)
            return log
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"{role} must be a path or a pandas DataFrame, not {type(given).__name__}")
        with open_source(Path(given), options.encoding, partly=True) as source:
            log = Log(source.name, role, options, given_apart, beside)
            if role == "nav" and source.path.is_dir():
                raise log.error("is a folder; give each navigation file with a --nav of its own")
            reader = _folder_format(source) if source.path.is_dir() else file_format(source)
            if role == "nav" and reader not in ("rinex", "ubx", "receivers"):
                raise log.error("is not a RINEX navigation file or a receiver's binary log, which --nav needs")
            if source.fault:
                if reader not in RAW_FORMATS:
                    raise log.error(source.fault)
                log.notes.append(f"{source.fault}, so only a part of it is read")
            import_module(f"navfilter.io.formats.{reader}").read(source, log)
            return log


def _folder_format(source: Source) -> str:
    for reader, patterns in _FOLDERS:
        if any(any(source.path.glob(pattern)) for pattern in patterns):
            return reader
    if source.path != Path(source.name) and any(source.path.glob("*.[kK][mM][lL]")):  # an unpacked KMZ
        return "kml"
    raise InputError(
        f"{source.name}: is a folder, but not a phone export, a KITTI drive or a ROS 2 bag; name the log inside it"
    )


def file_format(source: Source) -> str:
    for reader, marks in _MAGIC:
        if source.start.startswith(marks):
            return reader
    if source.start[8:12] == b".FIT" and source.start[0] < 32:
        return "fit"
    if any(frame.whole for frame in islice(frames(source.start, (RTCM, SBF, NOVATEL)), 200)):
        return "receivers"
    if any(payload is not None for _, _, payload in islice(ubx.frames(source.start), 200)):
        return "ubx"
    for reader, pattern in _TEXT:
        if re.search(pattern, source.head):
            return reader
    opening = source.head[:2000]
    if len(re.findall(rb"[\0-\x08\x0e-\x1a]", opening)) > len(opening) / 20:
        raise InputError(f"{source.name}: is binary data in no known format; navfilter reads {_KNOWN}")
    if re.match(rb'\s*(?:<[?!\w]|\[?\s*\{\s*")', opening):
        raise InputError(f"{source.name}: is XML or JSON, but not GPX or another known kind; navfilter reads {_KNOWN}")
    return "csv"
