"""Raw GNSS in RTCM 3, SBF and NovAtel's binary format, with any UBX and NMEA between the frames.

Signals are chosen as in RINEX. A phase is marked as slipped when its lock time falls or is shorter than the time since
it was last measured, when its code changes, and while it has a half-cycle ambiguity. If a log has observations in two
formats, the first of UBX, SBF, NovAtel and RTCM is used. RTCM observations beside a receiver's fixes are taken for a
base's, and left out with a warning, if the fixes stray over 30 m from a station that stands still.
"""

import mmap
import re
import time
from array import array
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import pyproj

from navfilter.core.dates import GPS_EPOCH, WEEK
from navfilter.gnss.records import Navigation
from navfilter.io.formats import nmea, ubx
from navfilter.io.formats.receivers.frames import NOVATEL, RTCM, SBF, UBX, DamageCount, frames
from navfilter.io.formats.receivers.messages import MessageReader
from navfilter.io.formats.receivers.novatel import NovatelReader
from navfilter.io.formats.receivers.rtcm import RtcmReader
from navfilter.io.formats.receivers.sbf import SbfReader
from navfilter.io.log import Log, listed
from navfilter.io.source import Source

READERS: dict[str, Callable[[Log], MessageReader]] = {SBF: SbfReader, NOVATEL: NovatelReader, RTCM: RtcmReader}
_SENTENCE = re.compile(rb"[$!][A-Z]{2}(?:GGA|RMC|GLL|GNS),")
_STRAY = 30.0  # m


def read(source: Source, log: Log) -> None:
    log.place = "byte"
    spans = {family: array("q") for family in (UBX, *READERS)}  # the start and end of each frame, flattened
    with source.mapped() as data:
        damage = DamageCount(log)
        for frame in frames(data):
            if frame.whole:
                damage.note_intact(frame)
                spans[frame.family].extend((frame.start, frame.end))
            else:
                damage.note_damaged(frame, data)
        if spans[UBX]:
            ubx.read_frames(((at, whole[2:4], whole[6:-2]) for at, whole in _cut(data, spans[UBX])), source, log)
        elif _SENTENCE.search(data):
            nmea.read(source, log)
        for family in filter(spans.get, READERS):
            _read_family(family, data, spans[family], log)


def _cut(data: mmap.mmap, spans: "array[int]") -> Iterator[tuple[int, bytes]]:
    return ((start, data[start:end]) for start, end in zip(spans[::2], spans[1::2], strict=True))


def _read_family(family: str, data: mmap.mmap, spans: "array[int]", log: Log) -> None:
    reader, earlier = READERS[family](log), len(log.observations)
    kinds = Counter(reader.name_of(frame) for _, frame in _cut(data, spans))
    log.holds = " and ".join(filter(None, [log.holds, f"the {family} messages {listed(kinds)}"]))
    if not log.wants_raw:
        return
    is_dated = True
    if isinstance(reader, RtcmReader):
        for _, frame in _cut(data, spans):
            reader.survey(frame)
        is_dated = _find_date(reader, log)
    for offset, frame in _cut(data, spans):
        reader.add(offset, frame)
    reader.epochs.end_epoch()
    reader.epochs.flush()
    if heard := reader.take_navigation():
        own = log.navigation
        kepler, glonass = np.concatenate([own.kepler, heard.kepler]), np.concatenate([own.glonass, heard.glonass])
        log.navigation = Navigation(kepler, glonass, heard.klobuchar if own.klobuchar is None else own.klobuchar)
    if not is_dated:
        log.raw_notes.append("its RTCM messages give no date, so they are taken to be from the last seven days")
    if earlier and len(log.observations) > earlier:
        del log.observations[earlier:]
        log.raw_notes.append(f"its {family} observations are not used, since it has the receiver's own")
    elif isinstance(reader, RtcmReader) and log.observations and not reader.has_moved and _is_far_from_station(log):
        log.observations.clear()
        log.notes.append("its RTCM observations are those of a base station; to use them, give it with --base too")
    if isinstance(reader, RtcmReader) and reader.has_moved and log.role != "gps":  # a rover may state its own position
        log.raw_notes.append("its stated position changes, but a base is taken to stand still; split the log there")


def _find_date(reader: RtcmReader, log: Log) -> bool:
    """The log's own ranges or fixes date it best, and then its ephemerides, and then the other logs."""
    fixes = log.tables.get("gps")
    if log.observations:
        reader.near = float(log.observations[0]["time"][0])
    elif fixes is not None and len(dated := fixes["time"][fixes["time"] > GPS_EPOCH]):
        reader.near = float(dated.iloc[0]) - GPS_EPOCH
    for other in (log, *log.beside):
        if reader.near is None and other.observations:
            reader.near = float(np.median(other.observations[0]["time"]))
        reader.learn_from([other.navigation])
    is_dated, reader.near = reader.near is not None, reader.near or time.time() - GPS_EPOCH - WEEK / 2 + 3600
    return is_dated


def _is_far_from_station(log: Log) -> bool:
    fixes = log.tables.get("gps")
    if log.station is None or fixes is None or log.options.gnss == "raw" or not fixes["lat"].notna().any():
        return False
    lon, lat, _ = pyproj.Transformer.from_crs(4978, 4979, always_xy=True).transform(*log.station)
    ones = np.ones(len(fixes))
    distance = pyproj.Geod(ellps="WGS84").inv(lon * ones, lat * ones, fixes["lon"], fixes["lat"])[2]
    return bool((np.asarray(distance) > _STRAY).mean() > 0.1)
