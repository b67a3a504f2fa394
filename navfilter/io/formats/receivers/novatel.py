"""NovAtel's binary logs, from the OEM4 on: RANGE and RANGECMP, with the ephemerides and IONUTC.

The ephemerides are GPSEPHEM, RAWEPHEM, QZSSEPHEMERIS, GLOEPHEMERIS, BDSEPHEMERIS, GALEPHEMERIS, GALINAVEPHEMERIS and
GALFNAVEPHEMERIS. Only the main antenna is used. ASCII logs, RANGECMP2, RANGECMP4 and BESTPOS are not read.
"""

import struct
from collections.abc import Iterator
from math import inf, isfinite, nan, sqrt

from navfilter.core.dates import BEIDOU_LAG, WEEK
from navfilter.gnss.messages import lnav
from navfilter.gnss.messages.bit_fields import Bits, Fields
from navfilter.gnss.messages.galileo import sisa_metres
from navfilter.gnss.records import BEIDOU, GALILEO, GPS, QZSS
from navfilter.io.formats.receivers.epochs import HALF_CYCLE_ADDED, HALF_CYCLE_UNKNOWN, Measurement, wavelength
from navfilter.io.formats.receivers.messages import MessageReader, Structure, dated, lnav_health, state_vector
from navfilter.io.log import Log

_NAMES = {43: "RANGE", 140: "RANGECMP", 1273: "RANGECMP2", 2050: "RANGECMP4", 42: "BESTPOS", 8: "IONUTC"}
_NAMES |= {7: "GPSEPHEM", 41: "RAWEPHEM", 723: "GLOEPHEMERIS", 1336: "QZSSEPHEMERIS", 1696: "BDSEPHEMERIS"}
_NAMES |= {1122: "GALEPHEMERIS", 1309: "GALINAVEPHEMERIS", 1310: "GALFNAVEPHEMERIS"}
_HARMONICS = "cuc:d cus:d crc:d crs:d cic:d cis:d"
_ORBIT = f"delta_n:d m0:d e:d omega:d {_HARMONICS} i0:d idot:d omega0:d omega_dot:d"
_LNAV = Structure(
    f"sat:I 8 health:I iode:I 4 week:I 4 toe:d a:d {_ORBIT} 4 toc:d tgd:d af0:d af1:d af2:d 12 variance:d"
)
_BEIDOU = Structure(
    "sat:I week:I accuracy:d health:I tgd1:d tgd2:d 4 toc:I af0:d af1:d af2:d iode:I toe:I sqrt_a:d e:d omega:d "
    f"delta_n:d m0:d omega0:d omega_dot:d i0:d idot:d {_HARMONICS}"
)
_ONE_MESSAGE = (
    "iode:H sisa:B 1 toe:I toc:I m0:d delta_n:d e:d sqrt_a:d i0:d idot:d omega0:d omega:d omega_dot:d "
    f"{_HARMONICS} af0:d af1:d af2:d bgd_a:d"
)
_GALILEO = {
    "GALEPHEMERIS": Structure(
        "sat:I has_fnav:I has_inav:I e1:B e5a:B e5b:B unsure_e1:B unsure_e5a:B unsure_e5b:B sisa:B 1 iode:I toe:I "
        f"sqrt_a:d {_ORBIT} fnav_toc:I fnav_af0:d fnav_af1:d fnav_af2:d toc:I af0:d af1:d af2:d bgd_a:d bgd_b:d"
    ),
    "GALINAVEPHEMERIS": Structure(f"sat:I e5b:B unsure_e5b:B 2 e1:B unsure_e1:B 2 {_ONE_MESSAGE} bgd_b:d"),
    "GALFNAVEPHEMERIS": Structure(f"sat:I e5a:B unsure_e5a:B 2 {_ONE_MESSAGE}"),
}
_GLONASS = Structure(
    "sat:H channel:H 2 week:H toe:I 12 health:I x:d y:d z:d vx:d vy:d vz:d ax:d ay:d az:d tau:d 8 gamma:d"
)
_RANGE, _COMPRESSED = struct.Struct("<HHd4xd4xfffI"), struct.Struct("<IQixBI2x")
# By the system's number in the tracking status: its letter, what to subtract from the PRN, and its signals.
_SYSTEMS: dict[int, tuple[str, int, dict[int, str]]] = {
    0: ("G", 0, {0: "1C", 5: "2P", 9: "2W", 14: "5Q", 16: "1L", 17: "2S"}),
    1: ("R", 37, {0: "1C", 1: "2C", 5: "2P"}),
    2: ("S", 100, {}),
    3: ("E", 0, {1: "1B", 2: "1C", 12: "5Q", 17: "7Q"}),
    4: ("C", 0, {0: "2I", 1: "7I", 2: "6I", 4: "2I", 5: "7I", 6: "6I", 7: "1P", 9: "5P"}),
    5: ("J", 192, {0: "1C", 14: "5Q", 16: "1L", 17: "2S"}),
    6: ("I", 0, {}),
}
_PHASE_LOCKED, _PARITY_KNOWN, _CODE_LOCKED, _HALF_CYCLE_ADDED = 1 << 10, 1 << 11, 1 << 12, 1 << 28
_RESPONSE, _SECOND_ANTENNA, _TIME_UNKNOWN = 0x80, 1, 20
_PHASE_ROLLOVER = 2**23  # cycles
_LONGEST_LOCK = (2**21 - 1) / 32  # s, where RANGECMP's counter stops


class NovatelReader(MessageReader):
    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self._previous = self._closing = ""  # the names of the last range log, and of the last epoch's last

    @staticmethod
    def name_of(frame: bytes) -> str:
        number = int.from_bytes(frame[4:6], "little")
        return _NAMES.get(number, str(number))

    def _decode(self, frame: bytes) -> bool:
        name, body = self.name_of(frame), frame[frame[3] : -4]
        kind, status, week, milliseconds = struct.unpack_from("<B6xBHI", frame, 6)
        time = week * WEEK + milliseconds / 1e3 if week and status != _TIME_UNKNOWN else nan
        if kind & _RESPONSE:
            return False
        if name.startswith("RANGE") and kind & _SECOND_ANTENNA:
            self.log.note_raw("only its main antenna is used")
        elif name in ("RANGE", "RANGECMP"):
            self._closing, self._previous = self._closing if time == self.epochs.time else self._previous, name
            self.epochs.add(time, list(_ranges(body) if name == "RANGE" else _compressed(body)), name == "RANGE")
            return name == self._closing
        elif name.startswith("RANGE"):
            self.log.note_raw(f"its {name} is not read; log RANGE or RANGECMP")
        elif name == "IONUTC":
            self._keep_klobuchar(struct.unpack_from("<8d", body))
        elif "EPHEM" in name and not time > 0:
            self.log.skipped_raw["raw message without a GPS week"] += 1
        elif "EPHEM" in name:
            for fields in _ephemerides(name, body, time):
                self._keep(fields | {"sent": time})
        return False


def _records(body: bytes, layout: struct.Struct) -> Iterator[tuple]:
    if len(body) != 4 + layout.size * int.from_bytes(body[:4], "little"):
        raise ValueError(len(body))
    return layout.iter_unpack(body[4:])


def _ranges(body: bytes) -> Iterator[Measurement]:
    for prn, _, code, accumulated, doppler, cn0, lock, status in _records(body, _RANGE):
        yield _measurement(status, prn, code, -accumulated, doppler, cn0, lock)


def _compressed(body: bytes) -> Iterator[Measurement]:
    for status, packed, accumulated, prn, rest in _records(body, _COMPRESSED):
        code, doppler = (packed >> 28) / 128, ((packed & 2**28 - 1 ^ 2**27) - 2**27) / 256
        cn0, lock = 20 + (rest >> 21 & 31), (rest & 2**21 - 1) / 32
        measured = _measurement(status, prn, code, -accumulated / 256, doppler, cn0, lock)
        # The phase rolls over every 1,600 km, so the code tells how often, even without GLONASS's channel.
        lacking = code / wavelength(measured.system, measured.signal) - measured.phase
        rolls = round(lacking / _PHASE_ROLLOVER) if isfinite(lacking) else 0
        yield measured._replace(phase=measured.phase + rolls * _PHASE_ROLLOVER)


def _measurement(
    status: int, prn: int, code: float, phase: float, doppler: float, cn0: float, lock: float
) -> Measurement:
    system, less, signals = _SYSTEMS.get(status >> 16 & 7, ("?", 0, {}))
    if not status & _CODE_LOCKED:
        code = doppler = nan
    return Measurement(
        system,
        prn - less,
        signals.get(status >> 21 & 31, "??"),
        code or nan,
        phase if status & _PHASE_LOCKED else nan,
        doppler,
        cn0,
        (lock, lock + 1 / 16 if lock < _LONGEST_LOCK else inf),
        HALF_CYCLE_UNKNOWN * (not status & _PARITY_KNOWN) | HALF_CYCLE_ADDED * bool(status & _HALF_CYCLE_ADDED),
    )


def _ephemerides(name: str, body: bytes, time: float) -> Iterator[Fields]:
    if name == "RAWEPHEM":
        sat, *subframes = struct.unpack_from("<I8x30s30s30s", body)
        decoder = lnav.LnavDecoder(GPS, time)
        yield from filter(None, [decoder.add_data(sat, Bits(int.from_bytes(data), 240)) for data in subframes])
    elif name == "GLOEPHEMERIS":
        fields = state_vector(_GLONASS.read(body), 1.0)
        fields |= {"sat": fields["sat"] - 37, "channel": fields["channel"] - 7, "healthy": fields["health"] < 4}
        yield fields | {"toe": fields["week"] * WEEK + round(fields["toe"] / 1e3)}
    elif name == "BDSEPHEMERIS":
        fields = _BEIDOU.read(body)
        fields |= {"system": BEIDOU, "healthy": not fields["health"], "tgd": (fields["tgd1"], fields["tgd2"])}
        yield dated(fields, (fields["week"] + 1356) * WEEK + fields["toe"], BEIDOU_LAG)
    elif name in _GALILEO:
        yield from (dated(fields, time) for fields in _galileo(name, _GALILEO[name].read(body)))
    else:
        fields, system = _LNAV.read(body), GPS if name == "GPSEPHEM" else QZSS
        fields |= lnav_health(system, fields["health"]) | {"sat": fields["sat"] - 192 * (system == QZSS)}
        fields |= {"sqrt_a": sqrt(fields["a"]), "tgd": (fields["tgd"], 0.0), "accuracy": sqrt(fields["variance"])}
        toe = fields["week"] * WEEK + fields["toe"]
        yield dated(fields, time if abs(toe - time) < 1.1 * WEEK else toe)  # the week may be that of sending


def _galileo(name: str, fields: Fields) -> Iterator[Fields]:
    fields |= {"system": GALILEO, "accuracy": sisa_metres(fields["sisa"])}
    if fields.get("has_inav", name == "GALINAVEPHEMERIS"):
        healthy, bands = not (fields["e1"] or fields["unsure_e1"]), bool(fields["e5b"] or fields["unsure_e5b"]) << 7
        yield fields | {"healthy": healthy, "unhealthy_bands": bands, "tgd": (fields["bgd_a"], fields["bgd_b"])}
    if fields.get("has_fnav", name == "GALFNAVEPHEMERIS"):
        clock = {key: fields.get(f"fnav_{key}", fields[key]) for key in ("toc", "af0", "af1", "af2")}
        healthy = not (fields["e5a"] or fields["unsure_e5a"])
        yield fields | clock | {"fnav": True, "healthy": healthy, "tgd": (fields["bgd_a"], 0.0)}
