"""Walk an observation file's epochs and events, and find each satellite's record."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from navfilter.core.numerics.arrays import Booleans, Floats, Integers
from navfilter.io.formats.rinex.fixed_columns import POINT, SPACE, Lines, calendar_seconds
from navfilter.io.formats.rinex.header import LABEL, Blocks, Header, first_record
from navfilter.io.log import DAMAGED, Log

LONGEST_EPOCH = 4 << 20  # bytes
VALUES_A_LINE = 5  # in RINEX 2, which also lists an epoch's satellites 12 to a line, from column 32
_LISTED_A_LINE, _LIST_COLUMN = 12, 32

_POWER_FAILURE, _REPAIRED_SLIPS = 1, 6  # epoch flags; those between them are events, followed by header records
_ENDS_WITH_VALUE = re.compile(rb"\.\d{3}[ \d]{0,2}\n*\Z")
_EPOCH_2 = re.compile(rb"(.{26})  ([0-6 ])([ \d]{2}\d)")
_EPOCH_3 = re.compile(rb">((?: *\d+(?: +\d+){4} +[\d.]+)?) +([0-6])( {0,2}\d{1,3})(?![\d.])")


@dataclass
class SatelliteRecords:
    """Where the records of some whole epochs stand. Each array has an entry a record."""

    lines: Lines
    first_line: Integers
    stamp: Floats  # in the file's time system
    after_power_failure: Booleans
    letter: NDArray[np.uint8]
    number: Integers  # 0 where it cannot be read


def satellite_records(header: Header, body: Blocks, log: Log) -> Iterator[SatelliteRecords]:
    """Events update `header` between one item and the next."""
    waiting, number = b"", 0  # the last epoch of a block may go on in the next
    for first_number, block in body:
        lines = Lines(waiting + block, number if waiting else first_number)
        starts = _epoch_lines(lines, header)
        last = starts[-1] if starts else 0
        yield from _walk(lines, starts, header, log)
        waiting, number = lines.text[lines.starts[last] :], lines.first_number + last
        if len(waiting) > LONGEST_EPOCH:
            raise log.error(f"line {number}: the epoch is longer than the limit of {LONGEST_EPOCH >> 20} MiB")
    may_lack_lines, damaged = _record_height(header) > 1 and waiting[-1:].isdigit(), log.skipped[DAMAGED]
    if _ENDS_WITH_VALUE.search(waiting[-40:]):  # an editor may have dropped blank last lines
        waiting += b"\n" * (_record_height(header) - waiting.endswith(b"\n"))
    lines = Lines(waiting, number)
    yield from _walk(lines, [*_epoch_lines(lines, header), len(lines)], header, log, at_end=True)
    if may_lack_lines and log.skipped[DAMAGED] == damaged:
        log.notes.append("its last line has no end, so the file may be cut short")


def whole_epochs(text: bytes, header: Header) -> int:
    """How many bytes of these lines hold epochs that are complete."""
    lines = Lines(text, 1)
    last = (_epoch_lines(lines, header) or [0])[-1]
    if match := (_EPOCH_3 if header.version >= 3 else _EPOCH_2).match(text, lines.starts[last], lines.ends[last]):
        count, flag = int(match[3].replace(b" ", b"")), int(match[2].strip() or 0)
        if header.version < 3 and not _POWER_FAILURE < flag < _REPAIRED_SLIPS:
            count = count * _record_height(header) + max(count - 1, 0) // _LISTED_A_LINE
        if text.count(b"\n", lines.starts[last]) > count:
            return len(text)
    return int(lines.starts[last])


def _record_height(header: Header) -> int:
    return 1 if header.version >= 3 else max(1, math.ceil(len(header.types["G"]) / VALUES_A_LINE))


def _epoch_lines(lines: Lines, header: Header) -> list[int]:
    """Found by their looks and not by counting, so that damage spoils one epoch only."""
    every = slice(None)
    if header.version >= 3:
        found = np.flatnonzero(lines.characters(every, 0) == ord(">"))
    else:  # an observation would have its point in column 26
        dated = (lines.characters(every, 18) == POINT) | (lines.characters(every, 28) != SPACE)
        found = np.flatnonzero(dated & (lines.characters(every, 26) == SPACE) & (lines.characters(every, 27) == SPACE))
    labels = np.flatnonzero(lines.characters(every, LABEL) == ord("R")).tolist()
    joined = [line for line in labels if _opens_file(lines, line)]  # an appended file's header counts as an event
    return sorted(found[~_labelled(lines, found)].tolist() + joined)


def _labelled(lines: Lines, which: Integers | slice) -> Booleans:
    label = lines.characters(which, LABEL)
    return (label >= ord("A")) | (label == ord("#"))


def _opens_file(lines: Lines, line: int) -> bool:
    return lines.text.startswith(b"RINEX VERSION", lines.starts[line] + LABEL)


def _walk(
    lines: Lines, starts: list[int], header: Header, log: Log, at_end: bool = False
) -> Iterator[SatelliteRecords]:
    """The epochs from each of `starts` to the next."""
    if starts and lines.between(0, starts[0]).strip():
        log.skip_damaged(lines.first_number, "observations stand before any epoch")
    pattern = _EPOCH_3 if header.version >= 3 else _EPOCH_2
    epochs: list[tuple[int, int, int, float, bool]] = []
    for start, stop in zip(starts, starts[1:], strict=False):
        match = pattern.match(lines.text, lines.starts[start], lines.ends[start])
        flag = int(match[2].strip() or 0) if match else 0
        if _POWER_FAILURE < flag < _REPAIRED_SLIPS or (not match and _opens_file(lines, start)):
            if epochs:
                yield _locate(lines, epochs, header, log, at_end)
            epochs = []
            _apply_event(lines, start, stop, header, log)
        elif flag == _REPAIRED_SLIPS:
            continue
        elif match and b" " not in match[3].lstrip() and not math.isnan(stamp := calendar_seconds(match[1])):
            epochs.append((start, stop, int(match[3]), stamp, flag == _POWER_FAILURE))
        else:
            is_cut = at_end and not lines.between(start + 1, stop).strip()
            cause = "the file is cut short" if is_cut else "the epoch's line cannot be read"
            log.skip_damaged(lines.first_number + start, cause)
    if epochs:
        yield _locate(lines, epochs, header, log, at_end)


def _apply_event(lines: Lines, start: int, stop: int, header: Header, log: Log) -> None:
    if _opens_file(lines, start):
        appended = first_record(lines.between(start, start + 1))
        if not appended or appended.kind != "O" or (appended.version >= 3) != (header.version >= 3):
            raise log.error(f"line {lines.first_number + start}: a RINEX file of another type or version starts here")
        header.version, header.system, header.scale_factors = appended.version, appended.system, {}
    header.update(lines.between(start + 1, stop), lines.first_number + start + 1, log)
    for line in (start + 1 + np.flatnonzero(~_labelled(lines, slice(start + 1, stop)))).tolist():
        if lines.between(line, line + 1).strip():
            log.skip_damaged(lines.first_number + line, "an event is followed by what is not a header record")
            break


def _locate(
    lines: Lines, epochs: list[tuple[int, int, int, float, bool]], header: Header, log: Log, at_end: bool
) -> SatelliteRecords:
    start, stop, declared, stamp, power_failure = map(np.array, zip(*epochs, strict=True))
    filled = np.flatnonzero(_filled(lines))
    if header.version >= 3:
        first = np.searchsorted(filled, start + 1)
        found = np.searchsorted(filled, stop) - first
        sound = found == declared
        epoch, place = _spread(np.minimum(found, declared))
        first_line = name_line = filled[first[epoch] + place]
        name_column = np.zeros_like(place)
    else:
        height = _record_height(header)
        first = start + np.maximum(1, -(-declared // _LISTED_A_LINE))
        end = first + declared * height
        sound = (end <= stop) & (filled[np.searchsorted(filled, stop) - 1] < end)
        # Records do not name their satellites, so with a line lost or added, none can be trusted.
        before_cut = np.clip((stop - first) // height, 0, declared) * (at_end & (end > stop))
        epoch, place = _spread(np.where(sound, declared, before_cut))
        first_line = first[epoch] + place * height
        name_line, name_column = start[epoch] + place // _LISTED_A_LINE, _LIST_COLUMN + place % _LISTED_A_LINE * 3
    if not sound.all():
        log.skipped[DAMAGED] += int((~sound).sum())
        wrong = np.argmin(sound)
        cause = f"the epoch does not hold the {declared[wrong]} satellites that it declares"
        log.blame(lines.first_number + int(start[wrong]), f"the file is cut short: {cause}" if at_end else cause)
    letter = lines.characters(name_line, name_column)
    letter[letter == SPACE] = ord(header.system if header.system in ("R", "E", "C", "J", "S") else "G")
    tens, units = (lines.digits(name_line, name_column + offset).astype(np.int64) for offset in (1, 2))
    readable = (tens <= 9) & (units <= 9) & (lines.characters(name_line, name_column + 2) != SPACE)
    return SatelliteRecords(
        lines, first_line, stamp[epoch], power_failure[epoch], letter, (10 * tens + units) * readable
    )


def _filled(lines: Lines) -> Booleans:
    """Whether each line holds more than blanks."""
    filled = (lines.characters(slice(None), 2) > SPACE) | (lines.characters(slice(None), 10) > SPACE)
    for line in np.flatnonzero(~filled & (lines.ends > lines.starts)).tolist():
        filled[line] = bool(lines.between(line, line + 1).strip(b" \t\x1a"))
    return filled


def _spread(counts: Integers) -> tuple[Integers, Integers]:
    """For groups of these sizes, each member's group and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
