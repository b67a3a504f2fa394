"""Navigation files: the ephemerides of the legacy messages, and Klobuchar's coefficients.

Those are LNAV, I/NAV, F/NAV, D1, D2 and GLONASS FDMA. A warning names satellites that have only others, such as CNAV.
Writers disagree on the week number, so `toe` is placed within half a week of `toc`. The ionosphere is the file's first
set of GPS, or else of QZSS.
"""

import math
import re
from collections import defaultdict

import numpy as np

from navfilter.core.dates import WEEK
from navfilter.core.numerics.arrays import Booleans, Floats, Integers, Records
from navfilter.gnss.messages.lnav import qzss_health
from navfilter.gnss.records import KEPLER, STATE_VECTOR, SYSTEMS, Navigation
from navfilter.io.formats.rinex.fixed_columns import NINE, SPACE, ZERO, calendar_seconds
from navfilter.io.formats.rinex.header import LABEL, UNUSED_SYSTEMS, Blocks, Header, note_unused, numbers_in
from navfilter.io.log import DAMAGED, Log

LARGEST_FILE = 256 << 20  # bytes

_WIDTH = 19  # of a number; a line has four, and the first line's first is the epoch
_KEPLER_LINES, _GLONASS_LINES = 8, 5
_KEPLER_FIELDS = (  # line by line
    *("toc", "af0", "af1", "af2"),
    *("iode", "crs", "delta_n", "m0"),
    *("cuc", "e", "cus", "sqrt_a"),
    *("toe", "cic", "omega0", "cis"),
    *("i0", "crc", "omega", "omega_dot"),
    "idot",
)
_SOURCES, _ACCURACY, _HEALTH, _TGD, _SENT = 21, 24, 25, 26, 28  # places among a record's numbers
_LEGACY_MESSAGES = {b"LNAV", b"INAV", b"FNAV", b"D1", b"D2", b"FDMA"}
_SYSTEM_OF_KIND = {"G": "R", "H": "S", "J": "J", "L": "E", "E": "E"}  # RINEX 2 has a file for each
_SATELLITE = re.compile(rb"([A-Z]?)([ \d]\d) ")
_EXPONENTS = bytes.maketrans(b"Dd", b"EE")

_Entry = tuple[int, int, float, bytes]  # a record's line number, satellite, epoch and numbers


def read_navigation(header: Header, body: Blocks, log: Log) -> None:
    entries: dict[str, list[_Entry]] = defaultdict(list)
    letters, modern, message = set(), set(), [b""]
    default = _SYSTEM_OF_KIND.get(header.kind) or header.system.strip("M") or "G"
    for number, lines in _records(header, body, log):
        if lines[0].startswith(b">"):  # RINEX 4 announces each record: its type, satellite and message
            message = [lines[0][2:5], lines[0][6:9], *lines[0][9:].split()]
            if message[0] == b"ION":
                _add_ionosphere(header, message, lines)
            continue
        announced, message = message, [b""]
        match = _SATELLITE.match(lines[0])
        letter, sat = (match[1].decode() or default, int(match[2])) if match else ("?", 0)
        letters.add(letter)
        if letter in UNUSED_SYSTEMS:
            continue
        if header.version < 3 and letter == "G" and sat > 92:  # QZSS's PRN 193 and up, in two digits
            letter, sat = "J", sat - 92
        if not match or letter not in SYSTEMS or not sat:
            log.skip_damaged(number, "the record names no satellite")
        elif announced[0] == b"EPH" and not _LEGACY_MESSAGES.intersection(announced[2:3]):
            modern.add((letter, sat))
        elif entry := _entry(number, lines, letter, sat, match.end(), log):
            entries[letter].append(entry)
    kepler = [_kepler(header, letter, rows, log) for letter, rows in entries.items() if letter != "R"]
    log.navigation = navigation = Navigation(klobuchar=_klobuchar(header))
    if kepler:
        navigation.kepler = np.concatenate(kepler)
    if "R" in entries:
        navigation.glonass = _state_vectors(header, entries["R"], log)
    if modern := modern - {(letter, entry[1]) for letter, rows in entries.items() for entry in rows}:
        names = ", ".join(f"{letter}{sat:02}" for letter, sat in sorted(modern))
        log.notes.append(f"it has only CNAV or other modern messages, which are not used, for {names}")
    if not len(navigation.kepler) and not len(navigation.glonass):
        log.notes.append("holds no ephemeris of GPS, Galileo, BeiDou, GLONASS or QZSS")
    note_unused(letters, "ephemerides", log)


def _records(header: Header, body: Blocks, log: Log) -> list[tuple[int, list[bytes]]]:
    """Each line that is not indented, with its number and the indented lines after it."""
    records: list[tuple[int, list[bytes]]] = []
    size = 0
    for first, block in body:
        if (size := size + len(block)) > LARGEST_FILE:
            raise log.error(f"is larger than the limit of {LARGEST_FILE >> 20} MiB for a navigation file")
        for number, line in enumerate(block.split(b"\n"), first):
            if line[LABEL : LABEL + 1].isalpha():  # the header of a file that was appended
                header.update(line, number, log)
            elif line.startswith(b"   ") and records:
                if not line.isspace():
                    records[-1][1].append(line)
            elif line.strip(b" \t\x1a"):
                records.append((number, [line]))
    return records


def _entry(number: int, lines: list[bytes], letter: str, sat: int, indent: int, log: Log) -> _Entry | None:
    needed = _GLONASS_LINES if letter == "R" else _KEPLER_LINES
    if letter == "R" and len(lines) == needed - 1:  # its last line came with version 3.05
        lines = [*lines, b""]
    if len(lines) != needed:
        cause = "is cut short" if len(lines) < needed else "has too many lines"
        log.skip_damaged(number, f"the ephemeris of {letter}{sat:02} {cause}")
        return None
    text = b"".join([line[indent : indent + 4 * _WIDTH].ljust(4 * _WIDTH) for line in lines])
    return number, sat, calendar_seconds(text[:_WIDTH]), text


def _numbers(entries: list[_Entry]) -> Floats:
    """A row a record, with its epoch first. A blank is 0, and what cannot be read is NaN."""
    text = bytearray(b"".join(entry[3] for entry in entries).translate(_EXPONENTS))
    characters = np.frombuffer(text, np.uint8).reshape(len(entries), -1, _WIDTH)
    characters[:, 0] = SPACE
    last = characters[..., -1]
    last[(characters == SPACE).all(axis=-1)] = ZERO
    cut = (last < ZERO) | (last > NINE)  # numbers stand to the right
    cells = np.frombuffer(text, f"S{_WIDTH}").tolist()
    try:
        numbers = np.array(list(map(float, cells)))
    except ValueError:
        numbers = np.array(list(map(_number, cells)))
    numbers = numbers.reshape(cut.shape)
    numbers[cut | np.isinf(numbers)] = np.nan
    numbers[:, 0] = [entry[2] for entry in entries]
    return numbers


def _number(cell: bytes) -> float:
    try:
        return float(re.sub(rb"(?<=\d)(?=[-+]\d{3}$)", b"E", cell))  # Fortran drops the E of a three-digit exponent
    except ValueError:
        return math.nan


def _keep_sound(records: Records, sound: Booleans, entries: list[_Entry], log: Log) -> Records:
    if not sound.all():
        log.skipped[DAMAGED] += int((~sound).sum())
        log.blame(entries[np.argmin(sound)][0], "the ephemeris has an unreadable number or an impossible orbit")
    return records[sound]


def _kepler(header: Header, letter: str, entries: list[_Entry], log: Log) -> Records:
    numbers = _numbers(entries)
    records = np.zeros(len(entries), KEPLER)
    records["system"], records["sat"] = SYSTEMS.index(letter), [entry[1] for entry in entries]
    for place, name in enumerate(_KEPLER_FIELDS):
        records[name] = numbers[:, place]
    # Writers give the week of transmission, or count it modulo 1024, so toe is placed by toc instead.
    toc, toe = records["toc"], records["toe"]
    sound = (toe >= 0) & (toe <= WEEK) & np.isfinite(numbers[:, : _TGD + 1 + (letter in "EC")]).all(axis=1)
    toe += WEEK * np.round((toc - toe) / WEEK)
    sent = numbers[:, _SENT]  # of the week; blank or 0.9999E9 if unknown
    records["sent"] = sent + WEEK * np.round((toc - sent) / WEEK)
    for name in ("toc", "toe", "sent"):
        records[name] = header.gps_time(records[name], "BDT" if letter == "C" else "GPS")
    records["sent"][(sent == 0) | ~(abs(sent) < 2 * WEEK)] = 0
    records["tgd"][:, 0] = numbers[:, _TGD]
    if letter in "EC":  # GPS and QZSS have the IODC there
        records["tgd"][:, 1] = numbers[:, _TGD + 1]
    if letter == "E":
        sources = numbers[:, _SOURCES].astype(np.int64)  # bits 8 and 9 name the clock, and bit 1 the F/NAV message
        records["fnav"] = np.where(sources & 0x300, sources & 0x100, sources & 0b10)
    records["accuracy"] = np.where(numbers[:, _ACCURACY] < 0, np.nan, numbers[:, _ACCURACY])
    records["healthy"], records["unhealthy_bands"] = _health(
        letter, numbers[:, _HEALTH].astype(np.int64), records["fnav"]
    )
    sound &= (records["sqrt_a"] > 4000) & (records["sqrt_a"] < 8192) & (records["e"] >= 0) & (records["e"] < 0.5)
    return _keep_sound(records, sound, entries, log)


def _health(letter: str, word: Integers, fnav: Booleans) -> tuple[Booleans, Integers]:
    """Whether the first signal is healthy, and the `unhealthy_bands`."""
    if letter == "E":  # three bits each for E1, E5a and E5b; F/NAV tells only of E5a, which then stands for E1
        return np.where(fnav, word & 0o77, word & 0o7) == 0, (word & 0o70 > 0) << 5 | (word & 0o700 > 0) << 7
    if letter == "J":
        healthy, bands = np.transpose([qzss_health(value) for value in word.tolist()])
        return healthy > 0, bands
    return word == 0, np.zeros_like(word)


def _is_flagged(flags: Floats) -> Booleans:
    """GLONASS's health flags. Bit 2 is the malfunction flag ln. Bit 0 is the almanac's Cn, known if bit 1 is set."""
    word = np.where((flags >= 0) & (flags <= 0b111), flags, 0).astype(np.int64)  # 0.999999999999E9 if unknown
    return (word & 0b100 > 0) | (word & 0b011 == 0b010)


def _state_vectors(header: Header, entries: list[_Entry], log: Log) -> Records:
    numbers = _numbers(entries).reshape(-1, _GLONASS_LINES, 4)
    records = np.zeros(len(entries), STATE_VECTOR)
    records["sat"] = [entry[1] for entry in entries]
    records["toe"] = header.gps_time(np.round(numbers[:, 0, 0] / 900) * 900, "GLO")  # tb counts quarters of an hour
    records["clock_bias"], records["clock_drift"] = numbers[:, 0, 1], numbers[:, 0, 2]
    for place, name in enumerate(("position", "velocity", "acceleration")):
        records[name] = 1000 * numbers[:, 1:4, place]
    records["healthy"] = (numbers[:, 1, 3] == 0) & ~_is_flagged(numbers[:, 4, 3])
    channel = numbers[:, 2, 3] - 256 * (numbers[:, 2, 3] > 128)  # some write it as an unsigned byte
    records["channel"] = channel
    radius = np.linalg.norm(records["position"], axis=1)
    sound = np.isfinite(numbers[:, :4, :3]).all(axis=(1, 2)) & (channel >= -7) & (channel <= 24)  # 24 until 1998
    return _keep_sound(records, sound & (radius > 2e7) & (radius < 3e7), entries, log)


def _add_ionosphere(header: Header, message: list[bytes], lines: list[bytes]) -> None:
    name = {b"G": "GPS", b"J": "QZS"}.get(message[1][:1])
    coefficients = numbers_in(b" ".join(lines[1:])[4 + _WIDTH :].decode("latin-1"))
    if name and len(coefficients) >= 8 and b"JAPN" not in message:  # QZSS's set for Japan alone
        header.add_ionosphere(f"{name}A", coefficients[:4])
        header.add_ionosphere(f"{name}B", coefficients[4:8])


def _klobuchar(header: Header) -> Floats | None:
    for name in ("GPS", "QZS"):
        if {f"{name}A", f"{name}B"} <= header.ionosphere.keys():
            return np.array(header.ionosphere[f"{name}A"] + header.ionosphere[f"{name}B"])
    return None
