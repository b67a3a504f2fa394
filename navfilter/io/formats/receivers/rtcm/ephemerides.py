"""RTCM's ephemeris messages: 1019, 1020, 1042, 1044, 1045 and 1046."""

import time
from functools import lru_cache
from math import pi

import numpy as np

from navfilter.core.dates import BEIDOU_LAG, DAY, GPS_EPOCH, WEEK, WEEK_ROLLOVER, leap_seconds
from navfilter.gnss.messages.bit_fields import IN_SEMICIRCLES, Bits, Fields, Layout, nearest, ura_metres
from navfilter.gnss.messages.galileo import sisa_metres
from navfilter.gnss.records import BEIDOU, GALILEO, GPS, QZSS
from navfilter.io.formats.receivers.messages import dated, lnav_health, state_vector

_ORBIT = (
    "crs:s16:-5 delta_n:s16:-43 m0:s32:-31 cuc:s16:-29 e:u32:-33 cus:s16:-29 sqrt_a:u32:-19 toe:{} cic:s16:-29 "
    "omega0:s32:-31 cis:s16:-29 i0:s32:-31 crc:s16:-5 omega:s32:-31 omega_dot:s24:-43"
)
_CLOCK = "toc:u16:4 af2:s8:-55 af1:s16:-43 af0:s22:-31"
_GALILEO = (
    "12 sat:u6 week:u12 iode:u10 sisa:u8 idot:s14:-43 toc:u14 af2:s6:-59 af1:s21:-46 af0:s31:-34 "
    f"{_ORBIT.format('u14')} bgd_a:s10:-32"
)
KEPLERIAN = {
    1019: Layout(
        f"12 sat:u6 week:u10 ura:u4 2 idot:s14:-43 iode:u8 {_CLOCK} 10 {_ORBIT.format('u16:4')} tgd:s8 health:u6"
    ),
    1044: Layout(
        f"12 sat:u4 {_CLOCK} iode:u8 {_ORBIT.format('u16:4')} idot:s14:-43 2 week:u10 ura:u4 health:u6 tgd:s8"
    ),
    1042: Layout(
        "12 sat:u6 week:u13 ura:u4 idot:s14:-43 iode:u5 toc:u17:3 af2:s11:-66 af1:s22:-50 af0:s24:-33 5 crs:s18:-6 "
        "delta_n:s16:-43 m0:s32:-31 cuc:s18:-31 e:u32:-33 cus:s18:-31 sqrt_a:u32:-19 toe:u17:3 cic:s18:-31 "
        "omega0:s32:-31 cis:s18:-31 i0:s32:-31 crc:s18:-6 omega:s32:-31 omega_dot:s24:-43 tgd1:s10 tgd2:s10 health:u1"
    ),
    1045: Layout(f"{_GALILEO} health:u3"),
    1046: Layout(f"{_GALILEO} bgd_b:s10:-32 health_b:u3 health:u3"),
}
GLONASS_EPHEMERIS = 1020
_STATE_VECTOR = Layout(
    "12 sat:u6 channel:u5 16 unhealthy:u1 1 tb:u7 vx:m24:-20 x:m27:-11 ax:m5:-30 vy:m24:-20 y:m27:-11 ay:m5:-30 "
    "vz:m24:-20 z:m27:-11 az:m5:-30 1 gamma:m11:-40 2 failed:u1 tau:m22:-30"
)
_GALILEO_WEEK_0, _BEIDOU_WEEK_0 = 1024, 1356  # in GPS's count
_NO_GROUP_DELAY = -128
_MOSCOW = 3 * 3600  # s ahead of UTC
_LONGEST_LEAD = 4 * 3600  # s by which an ephemeris is sent before its toe


@lru_cache(maxsize=256)  # stations repeat each message for hours
def _fields(number: int, payload: bytes) -> Fields:
    fields = KEPLERIAN[number].read(Bits(int.from_bytes(payload), 8 * len(payload)))
    fields |= {name: fields[name] * pi for name in IN_SEMICIRCLES}
    if number in (1019, 1044):
        delay = 0.0 if fields["tgd"] == _NO_GROUP_DELAY else fields["tgd"] * 2.0**-31
        health = lnav_health(GPS if number == 1019 else QZSS, fields["health"])
        return fields | health | {"tgd": (delay, 0.0), "accuracy": ura_metres(fields["ura"])}
    fields["healthy"] = not fields["health"]
    if number == 1042:
        return fields | {
            "system": BEIDOU,
            "week": fields["week"] + _BEIDOU_WEEK_0,
            "tgd": (fields["tgd1"] * 1e-10, fields["tgd2"] * 1e-10),
            "accuracy": ura_metres(fields["ura"]),
        }
    return fields | {
        "system": GALILEO,
        "week": fields["week"] + _GALILEO_WEEK_0,
        "toc": fields["toc"] * 60,
        "toe": fields["toe"] * 60,
        "fnav": number == 1045,
        "unhealthy_bands": bool(fields.get("health_b")) << 7,
        "tgd": (fields["bgd_a"], fields.get("bgd_b", 0.0)),
        "accuracy": sisa_metres(fields["sisa"]),
    }


def read_kepler(number: int, payload: bytes, near: float | None) -> Fields:
    """All but `sent`. Without a GPS time `near`, a ten-bit week is the latest that is not in the future."""
    fields = _fields(number, payload)
    toe = fields["week"] * WEEK + fields["toe"]
    if fields["system"] in (GPS, QZSS):
        toe = nearest(toe, WEEK_ROLLOVER, near or time.time() - GPS_EPOCH - 511 * WEEK)
    if near and abs(toe + WEEK - near) < _LONGEST_LEAD:  # the week is the one in which it was sent
        toe += WEEK
    return dated(fields, toe, BEIDOU_LAG * (fields["system"] == BEIDOU))


def glonass_channel(payload: bytes) -> tuple[int, int]:
    """The slot and the frequency number."""
    head = Bits(int.from_bytes(payload[:3]), 24)
    return head.cut(12, 6).value, head.cut(18, 5).value - 7


def read_state_vector(payload: bytes, near: float) -> Fields:
    fields = state_vector(_STATE_VECTOR.read(Bits(int.from_bytes(payload), 8 * len(payload))), 1e3)
    return fields | {
        "channel": fields["channel"] - 7,
        "healthy": not (fields["unhealthy"] or fields["failed"]),
        "toe": from_moscow(fields["tb"] * 900, DAY, near),
    }


def from_moscow(seconds: float, period: float, near: float) -> float:
    """The GPS time of these seconds of Moscow's day or week."""
    return nearest(seconds - _MOSCOW + int(leap_seconds(np.array(near + GPS_EPOCH))), period, near)
