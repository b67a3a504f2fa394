"""The messages of a ROS bag, however it is stored, and a decoder for each channel by itself."""

import io
import re
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from navfilter.io import archives
from navfilter.io.formats.ros import mcap
from navfilter.io.formats.ros.mcap import Channel, Message
from navfilter.io.log import Log
from navfilter.io.source import Source

Wanted = Callable[[Channel], bool]

_ZSTD = b"\x28\xb5\x2f\xfd"
_LARGEST_MESSAGE = 1 << 20  # bytes, unpacked, of the kinds that are read
_STORAGE = r"\.(?:db3|mcap)(?:\.zstd)?"
# The layout of gps_msgs, which is no part of ROS itself. Bags store no definitions before Iron.
_GPS_FIX = "\n".join(
    [
        "std_msgs/Header header\nGPSStatus status",
        *(f"float64 {name}" for name in ("latitude", "longitude", "altitude", "track", "speed")),
        "float64[7] climb_to_pdop\nfloat64 hdop\nfloat64[12] vdop_and_errors",
        "float64[9] position_covariance\nuint8 position_covariance_type",
        "=" * 80,
        "MSG: {package}/GPSStatus\nstd_msgs/Header header",
        "uint16 satellites_used\nint32[] used\nuint16 satellites_visible",
        *(f"int32[] {name}" for name in ("visible", "elevations", "azimuths", "levels")),
        "int16 status\nuint16[3] sources",
    ]
)


def messages(source: Source, wanted: Wanted, sizes: Counter[Channel], log: Log) -> Iterator[Message]:
    """The messages of the wanted channels. `sizes` counts those of every channel."""
    path = source.path
    is_metadata = path.is_file() and source.start.startswith(b"rosbag2")
    files = _files(path.parent if is_metadata else path, log) if is_metadata or path.is_dir() else [path]
    for file in files:
        yield from _stored(file, wanted, sizes, log)


def _files(folder: Path, log: Log) -> list[Path]:
    found = {path.name.removesuffix(".zstd"): path for path in folder.iterdir() if re.search(_STORAGE + "$", path.name)}
    if (metadata := folder / "metadata.yaml").is_file():
        listed = re.findall(rf"(?m)^ *- +([^:\n]+{_STORAGE})$", metadata.read_text(errors="replace"))
        if missing := [name for name in listed if Path(name).name.removesuffix(".zstd") not in found]:
            log.notes.append(f"lacks {', '.join(missing)}, which its metadata.yaml lists")
    return [found[name] for name in sorted(found, key=lambda name: (len(name), name))]  # _9 before _10


def _stored(path: Path, wanted: Wanted, sizes: Counter[Channel], log: Log, *, packed: bool = True) -> Iterator[Message]:
    with path.open("rb") as file:
        opening = file.read(8)
    if opening.startswith(_ZSTD) and packed:
        with TemporaryDirectory(prefix="navfilter-") as scratch, path.open("rb") as file:
            archives.copy_bounded(
                mcap.open_zstd(file), plain := Path(scratch, "bag"), archives.room_for(path), log.name
            )
            yield from _stored(plain, wanted, sizes, log, packed=False)
    elif opening == mcap.MAGIC:
        for message in mcap.messages(path, log):
            sizes[message[0]] += 1
            if wanted(message[0]):
                yield message
    elif opening.startswith(b"SQLite"):
        yield from _from_sqlite(path, wanted, sizes, log)
    elif opening.startswith(b"#ROSBAG"):
        yield from _from_ros1(path, wanted, sizes)
    elif packed:
        raise ValueError(f"{path.name} is neither SQLite nor MCAP")
    else:
        raise log.error("is packed with zstd, and is not a ROS bag; unpack it first")


def _from_sqlite(path: Path, wanted: Wanted, sizes: Counter[Channel], log: Log) -> Iterator[Message]:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        if not {"topics", "messages"} <= tables:
            raise log.error("is an SQLite database, but not a ROS 2 bag; export its table as CSV")
        definitions = {}
        if "message_definitions" in tables:
            definitions = dict(
                database.execute("SELECT topic_type, encoded_message_definition FROM message_definitions")
            )
        topics = database.execute("SELECT id, name, type, serialization_format FROM topics")
        channels = {key: Channel(name, kind, code, definitions.get(kind, "")) for key, name, kind, code in topics}
        for key, count in database.execute("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"):
            sizes[channels[key]] += count
        keys = [key for key, channel in channels.items() if wanted(channel)]
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({','.join('?' * len(keys))})"
        for key, recorded, data in database.execute(query, keys):
            yield channels[key], recorded, data


def _from_ros1(path: Path, wanted: Wanted, sizes: Counter[Channel]) -> Iterator[Message]:
    from rosbags.rosbag1 import Reader

    with Reader(path) as bag:
        channels = {c.id: Channel(c.topic, c.msgtype, "ros1", getattr(c.msgdef, "data", "")) for c in bag.connections}
        for connection in bag.connections:
            sizes[channels[connection.id]] += connection.msgcount
        if connections := [connection for connection in bag.connections if wanted(channels[connection.id])]:
            for connection, recorded, data in bag.messages(connections):
                yield channels[connection.id], recorded, data


@lru_cache(maxsize=256)
def decoder(channel: Channel) -> Callable[[bytes], Any]:
    """By the bag's own definition of the type, or failing that the standard one."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    package, is_ros1 = channel.type.partition("/")[0], channel.encoding == "ros1"
    name = f"{package}/msg/{channel.type.rpartition('/')[2]}"
    try:
        store = get_typestore(Stores.EMPTY)
        store.register(get_types_from_msg(channel.definition, name))
        is_defined = bool(channel.definition.strip()) and bool(store.get_msgdef(name))
    except Exception:  # it is in IDL, lacks a part, or is damaged
        is_defined = False
    if not is_defined:
        store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.LATEST)
        if name in ("gps_msgs/msg/GPSFix", "gps_common/msg/GPSFix"):
            store.register(get_types_from_msg(_GPS_FIX.format(package=package), name))

    def decode(data: bytes) -> Any:
        if is_ros1:
            return store.deserialize_ros1(data, name)
        if data.startswith(_ZSTD):  # which CDR never does
            data = mcap.open_zstd(io.BytesIO(data)).read(_LARGEST_MESSAGE)
        return store.deserialize_cdr(data, name)

    return decode
