"""Finds the frames of UBX, RTCM 3, SBF and NovAtel's binary format, in any mixture and among any other bytes."""

import binascii
import mmap
import re
import zlib
from collections.abc import Callable, Collection, Iterator
from functools import cache
from itertools import accumulate
from typing import NamedTuple

from navfilter.io.formats import ubx
from navfilter.io.log import Log

UBX, RTCM, SBF, NOVATEL = "UBX", "RTCM 3", "SBF", "NovAtel"
LONGEST_FRAME = 1 << 15  # bytes; NovAtel's RANGE with 325 signals has 14,336
_LONGEST_RTCM = 1029
_CRC24Q = 0x1864CFB


class Frame(NamedTuple):
    family: str
    start: int
    end: int  # as its header says, so perhaps beyond the data
    whole: bytes | None  # with its header and checksum; None if it is damaged or unfinished


@cache
def _crc24q_masks() -> list[int]:
    """For each bit of the remainder, the bits of a frame that it sums. That is far quicker than a loop over bytes."""
    remainders = [1]
    while len(remainders) < 8 * _LONGEST_RTCM:
        doubled = remainders[-1] << 1
        remainders.append(doubled ^ _CRC24Q if doubled >> 24 else doubled)
    digits = "".join(f"{remainder:024b}" for remainder in reversed(remainders))
    return [int(digits[bit::24], 2) for bit in range(24)]


def _rtcm_is_intact(frame: bytes) -> bool:
    bits = int.from_bytes(frame)
    return not any((bits & mask).bit_count() & 1 for mask in _crc24q_masks())


def _ubx_is_intact(frame: bytes) -> bool:
    body = frame[2:-2]
    return frame[-2] == sum(body) & 255 and frame[-1] == sum(accumulate(body)) & 255


def _sbf_is_intact(frame: bytes) -> bool:
    return len(frame) >= 16 and binascii.crc_hqx(frame[4:], 0) == _word(frame, 2)


def _novatel_is_intact(frame: bytes) -> bool:
    return frame[3] >= 28 and zlib.crc32(frame, 0xFFFFFFFF) == 0xFFFFFFFF  # its register starts and ends at zero


def _word(data: bytes, start: int) -> int:
    return int.from_bytes(data[start : start + 2], "little")


class _Family(NamedTuple):
    name: str
    sync: bytes  # a regular expression
    header: int  # bytes that tell the length
    length: Callable[[bytes], int]
    longest: int
    is_intact: Callable[[bytes], bool]


_FAMILIES = {
    0xB5: _Family(UBX, rb"\xb5b", 6, lambda head: _word(head, 4) + 8, ubx.LONGEST_PAYLOAD + 8, _ubx_is_intact),
    0xD3: _Family(RTCM, rb"\xd3[\0-\3]", 3, lambda head: int.from_bytes(head[1:]) + 6, _LONGEST_RTCM, _rtcm_is_intact),
    0x24: _Family(SBF, rb"\$@", 8, lambda head: _word(head, 6), LONGEST_FRAME, _sbf_is_intact),
    0xAA: _Family(
        NOVATEL, rb"\xaaD\x12", 10, lambda head: head[3] + _word(head, 8) + 4, LONGEST_FRAME, _novatel_is_intact
    ),
}
_PART_OF_SYNC = re.compile(rb"(?:[\xb5\xd3$]|\xaaD?)\Z")


def frames(data: bytes | mmap.mmap, families: Collection[str] = (UBX, RTCM, SBF, NOVATEL)) -> Iterator[Frame]:
    sync = re.compile(b"|".join(family.sync for family in _FAMILIES.values() if family.name in families))
    place = 0
    while match := sync.search(data, place):
        start = match.start()
        family = _FAMILIES[data[start]]
        head = data[start : start + family.header]
        length = family.length(head) if len(head) == family.header else family.header
        end = start + (length if length <= family.longest else 0)
        whole = data[start:end] if end <= len(data) else b""
        is_intact = bool(whole) and family.is_intact(whole)
        yield Frame(family.name, start, end, whole if is_intact else None)
        place = end if is_intact else start + 1


def unfinished_sync(data: bytes) -> int:
    """How many of the last bytes may be the opening of a frame."""
    return len(match[0]) if (match := _PART_OF_SYNC.search(data[-2:])) else 0


class DamageCount:
    """Other bytes may look like the start of a frame, so a fault counts only where a frame was to be expected."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._seen: set[str] = set()
        self._expected = -1

    def note_intact(self, frame: Frame, offset: int = 0) -> None:
        self._seen.add(frame.family)
        self._expected = offset + frame.end

    def note_damaged(self, frame: Frame, data: bytes | mmap.mmap, offset: int = 0) -> None:
        """`offset` is that of `data` in the whole input."""
        start = frame.start
        is_expected = offset + start == self._expected or data[max(start - 2, 0) : start] == b"\r\n"
        if frame.family == UBX and (UBX in self._seen or not self._seen):
            ubx.count_damage(offset + start, data[start + 2 : start + 4], self._log)
        elif frame.family in self._seen and is_expected:
            self._log.skip_damaged(offset + start, f"a frame of {frame.family} is cut short or has a wrong checksum")
            self._expected = offset + frame.end
