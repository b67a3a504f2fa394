"""The MCAP container, read from front to back.

rosbags takes only whole files of the ROS 2 profile in which it knows every channel's encoding.
"""

import io
import struct
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from navfilter.io.log import Log

MAGIC = b"\x89MCAP0\r\n"
LARGEST_RECORD = 1 << 30  # bytes of a chunk or a message, unpacked
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 2, 3, 4, 5, 6, 15


class Channel(NamedTuple):
    topic: str
    type: str
    encoding: str  # of the messages: "cdr" for ROS 2, or "ros1"
    definition: str  # empty where the bag stores none


Message = tuple[Channel, int, bytes]  # with the nanosecond of its recording


def open_zstd(packed: IO[bytes]) -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.open(packed)


def messages(path: Path, log: Log) -> Iterator[Message]:
    schemas: dict[int, tuple[str, str]] = {}
    channels: dict[int, Channel] = {}
    with path.open("rb") as file:
        file.seek(len(MAGIC))
        for kind, body in _unchunked(file, log):
            if kind == _MESSAGE:
                number, _, recorded, _ = struct.unpack_from("<HIQQ", body)
                if number in channels:
                    yield channels[number], recorded, body[22:]
                else:
                    log.skipped["message without a channel"] += 1
            elif kind == _SCHEMA:
                name, _, definition = _texts(body, 2, 3)
                schemas[int.from_bytes(body[:2], "little")] = name, definition
            elif kind == _CHANNEL:
                number, schema = struct.unpack_from("<HH", body)
                (topic, encoding), (name, definition) = _texts(body, 4, 2), schemas.get(schema, ("", ""))
                channels[number] = Channel(topic, name, encoding, definition)


def _unchunked(file: IO[bytes], log: Log) -> Iterator[tuple[int, bytes]]:
    for kind, body in _records(file):
        if kind in (_DATA_END, _FOOTER):
            return
        if kind != _CHUNK:
            yield kind, body
            continue
        try:
            chunk = _unpacked(body)
        except Exception:  # each decompressor has errors of its own
            log.skipped["damaged chunk"] += 1
        else:
            yield from _records(io.BytesIO(chunk))
    log.notes.append("is cut short or damaged, so only a part of it is read")


def _records(stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    while len(head := stream.read(9)) == 9:
        kind, size = struct.unpack("<BQ", head)
        if not kind or size > LARGEST_RECORD or len(body := stream.read(size)) < size:
            return
        yield kind, body


def _texts(body: bytes, start: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        end = start + 4 + struct.unpack_from("<I", body, start)[0]
        texts.append(body[start + 4 : end].decode(errors="replace"))
        start = end
    return texts


def _unpacked(chunk: bytes) -> bytes:
    import lz4.frame

    size, checksum = struct.unpack_from("<QI", chunk, 16)
    [compression] = _texts(chunk, 28, 1)
    opener: Any = {"": lambda plain: plain, "zstd": open_zstd, "lz4": lz4.frame.open}[compression]
    records = opener(io.BytesIO(chunk[40 + len(compression) :])).read(min(size, LARGEST_RECORD))
    if len(records) != size or checksum not in (0, zlib.crc32(records)):
        raise ValueError("wrong size or checksum")
    return records
