"""Septentrio's SBF: MeasEpoch, and the decoded GPSNav, GALNav, GLONav, BDSNav, QZSNav and GPSIon.

Only the main antenna is used. Meas3 blocks, raw navigation pages and the receiver's own PVT blocks are not read, so log
MeasEpoch and the decoded navigation blocks, or give `--nav`.
"""

import struct
from collections.abc import Iterator
from math import inf, nan, pi

from navfilter.core.dates import BEIDOU_LAG, WEEK
from navfilter.gnss.messages.bit_fields import IN_SEMICIRCLES, Fields, nearest, ura_metres
from navfilter.gnss.messages.galileo import sisa_metres
from navfilter.gnss.records import BEIDOU, GALILEO, GPS, QZSS
from navfilter.io.formats.receivers.epochs import Measurement, wavelength
from navfilter.io.formats.receivers.messages import MessageReader, Structure, dated, lnav_health, state_vector

_NAMES = {4027: "MeasEpoch", 4109: "Meas3Ranges", 5891: "GPSNav", 4095: "QZSNav", 4002: "GALNav", 4081: "BDSNav"}
_NAMES |= {4004: "GLONav", 5893: "GPSIon", 4007: "PVTGeodetic"}
_ORBIT = (
    "toc:I af2:f af1:f af0:f crs:f delta_n:f m0:d cuc:f e:d cus:f sqrt_a:d toe:I cic:f omega0:d cis:f i0:d crc:f "
    "omega:d omega_dot:f idot:f"
)
_LNAV = Structure(f"14 svid:B 4 ura:B health:B 3 iode:B 3 tgd:f {_ORBIT} 2 week:H")
_BEIDOU = Structure(f"14 svid:B 3 ura:B health:B 1 iode:B 2 tgd1:f tgd2:f {_ORBIT} 2 week:H")
_GALILEO = Structure(
    "14 svid:B source:B sqrt_a:d m0:d e:d i0:d omega:d omega0:d omega_dot:f idot:f delta_n:f cuc:f cus:f crc:f crs:f "
    "cic:f cis:f toe:I toc:I af2:f af1:f af0:d week:H 2 iode:H health:H 1 sisa_a:B sisa_b:B 1 bgd_a:f bgd_b:f"
)
_GLONASS = Structure(
    "14 svid:B channel:B x:d y:d z:d vx:f vy:f vz:f ax:f ay:f az:f gamma:f tau:f 4 toe:I week:H 3 health:B 4 failed:B"
)
_MASTER = struct.Struct("<xBBBIiHbBHBB")  # a satellite's first signal, to which its others are relative
_OTHER = struct.Struct("<BBBBbBHHH")
# The first and last SVID of a run, its system, and what to subtract.
_SVIDS = (
    *((1, 37, "G", 0), (38, 61, "R", 37), (62, 62, "R", 62), (63, 68, "R", 38), (71, 106, "E", 70)),
    *((120, 140, "S", 100), (141, 180, "C", 140), (181, 190, "J", 180), (191, 197, "I", 190), (198, 215, "S", 157)),
    *((216, 222, "I", 208), (223, 245, "C", 182)),
)
_SATELLITES = {svid: (system, svid - less) for first, last, system, less in _SVIDS for svid in range(first, last + 1)}
_SIGNALS = {0: "1C", 1: "1W", 2: "2W", 3: "2L", 4: "5Q", 5: "1L"}  # GPS
_SIGNALS |= {6: "1C", 7: "2L", 26: "5Q", 32: "1L", 38: "1E", 39: "5P"}  # QZSS
_SIGNALS |= {8: "1C", 9: "1P", 10: "2P", 11: "2C", 17: "1C", 20: "5Q", 21: "7Q"}  # GLONASS and Galileo
_SIGNALS |= {13: "1P", 14: "5P", 28: "2I", 29: "7I", 30: "6I"}  # BeiDou
_CODELESS = (1, 2)  # whose C/N0 has no offset of 10 dB
_NO_FLOAT = -2e10
_FNAV, _SCRAMBLED = 16, 0x80


class SbfReader(MessageReader):
    @staticmethod
    def name_of(frame: bytes) -> str:
        number = int.from_bytes(frame[4:6], "little") & 0x1FFF  # the rest is the revision
        return _NAMES.get(number, str(number))

    def _decode(self, frame: bytes) -> bool:
        name = self.name_of(frame)
        milliseconds, week = struct.unpack_from("<IH", frame, 8)
        time = week * WEEK + milliseconds / 1e3 if milliseconds < 1000 * WEEK and week < 0xFFFF else nan
        if name == "MeasEpoch" and frame[17:18] >= bytes([_SCRAMBLED]):
            self.log.note_raw("its measurements are scrambled, since the receiver has no permission to give raw data")
        elif name == "MeasEpoch":
            self.epochs.add(time, list(self._measurements(frame)))
            return True
        elif name == "Meas3Ranges":
            self.log.note_raw("its Meas3 blocks are not read; log MeasEpoch")
        elif name == "GPSIon":
            self._keep_klobuchar(struct.unpack_from("<8f", frame, 16))
        elif name.endswith("Nav") and not time > 0:
            self.log.skipped_raw["raw message without a GPS week"] += 1
        elif name.endswith("Nav"):
            self._keep(_state_vector(frame, time) if name == "GLONav" else _kepler(name, frame, time))
        return False

    def _measurements(self, frame: bytes) -> Iterator[Measurement]:
        count, master_size, other_size = struct.unpack_from("<3B", frame, 14)
        if master_size < _MASTER.size or other_size < _OTHER.size:
            raise ValueError(master_size)
        place = 20
        for _ in range(count):
            kind, svid, high, low, shift, cycles, turns, cn0, lock, flags, others = _MASTER.unpack_from(frame, place)
            first_other, place = place + master_size, place + master_size + others * other_size
            if kind >> 5:
                self.log.note_raw("only its main antenna is used")
                continue
            system, sat = _SATELLITES.get(svid, ("?", 0))
            channel = (flags >> 3) - 8 if system == "R" else 0
            code = ((high & 15) << 32 | low) / 1e3 or nan
            doppler = nan if shift == -(2**31) else shift / 1e4
            signal, strength = _signal(kind, flags, cn0)
            length = wavelength(system, signal, channel)
            phase = code / length + _joined(turns, 8, cycles) / 1e3
            yield Measurement(system, sat, signal, code, phase, doppler, strength, _lock(lock, 0xFFFF), flags >> 2 & 1)
            for start in range(first_other, place, other_size):
                kind, lock, cn0, high, turns, flags, low, cycles, shift = _OTHER.unpack_from(frame, start)
                signal, strength = _signal(kind, flags, cn0)
                own_length, own_code = wavelength(system, signal, channel), code + _joined(high, 3, low) / 1e3
                phase = own_code / own_length + _joined(turns, 8, cycles) / 1e3
                own_doppler = doppler * length / own_length + _joined(high >> 3, 5, shift) / 1e4
                values = own_code, phase, own_doppler, strength
                yield Measurement(system, sat, signal, *values, _lock(lock, 0xFF), flags >> 2 & 1)


def _signal(kind: int, flags: int, cn0: int) -> tuple[str, float]:
    """Its RINEX code and its C/N0."""
    number = 32 + (flags >> 3) if kind & 31 == 31 else kind & 31
    return _SIGNALS.get(number, "??"), nan if cn0 == 255 else cn0 / 4 + 10 * (number not in _CODELESS)


def _joined(high: int, width: int, low: int) -> float:
    """A signed number from `width` high bits and 16 low ones. The most negative means that there is none."""
    sign = 1 << width + 15
    value = (high << 16 | low) & 2 * sign - 1
    return nan if value == sign else (value ^ sign) - sign


def _lock(seconds: int, unknown: int) -> tuple[float, float]:
    return (0, 0) if seconds == unknown else (seconds, inf if seconds == unknown - 1 else seconds + 1)


def _kepler(name: str, frame: bytes, time: float) -> Fields:
    fields = {"GALNav": _GALILEO, "BDSNav": _BEIDOU}.get(name, _LNAV).read(frame)
    fields |= {key: 0.0 for key in ("tgd", "tgd1", "tgd2", "bgd_a", "bgd_b") if fields.get(key) == _NO_FLOAT}
    fields |= {key: fields[key] * pi for key in IN_SEMICIRCLES}
    fields |= {"sat": _SATELLITES.get(fields["svid"], ("?", 0))[1], "sent": time}
    if name == "GALNav":
        # Four bits each for E1, E5b and E5a, of which the lowest says that the others are known.
        e1, e5b, e5a = (fields["health"] >> shift & 15 for shift in (0, 4, 8))
        fnav = fields["source"] == _FNAV
        fields |= {"system": GALILEO, "fnav": fnav, "healthy": not _warns(e5a if fnav else e1)}
        fields |= {"unhealthy_bands": _warns(e5b) << 7, "tgd": (fields["bgd_a"], fields["bgd_b"])}
        fields["accuracy"] = sisa_metres(fields["sisa_a" if fnav else "sisa_b"])
    elif name == "BDSNav":
        fields |= {"system": BEIDOU, "healthy": not fields["health"], "tgd": (fields["tgd1"], fields["tgd2"])}
        fields |= {"accuracy": ura_metres(fields["ura"]), "week": fields["week"] + 1356}
    else:
        fields |= lnav_health(GPS if name == "GPSNav" else QZSS, fields["health"])
        fields |= {"tgd": (fields["tgd"], 0.0), "accuracy": ura_metres(fields["ura"])}
    return dated(fields, _reference_time(fields, time), BEIDOU_LAG * (name == "BDSNav"))


def _warns(status: int) -> bool:
    return bool(status & 1 and status >> 1)


def _reference_time(fields: Fields, time: float) -> float:
    return nearest(fields["week"] * WEEK + fields["toe"], 1024 * WEEK, time)


def _state_vector(frame: bytes, time: float) -> Fields:
    fields = state_vector(_GLONASS.read(frame), 1e3)
    return fields | {
        "sat": _SATELLITES.get(fields["svid"], ("?", 0))[1],
        "channel": fields["channel"] - 8,
        "healthy": not (fields["health"] & 4 or fields["failed"]),
        "toe": _reference_time(fields, time),
    }
