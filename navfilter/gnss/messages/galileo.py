"""Galileo's I/NAV and F/NAV messages: OS SIS ICD, sections 4.2, 4.3 and 5.1."""

from collections import defaultdict
from collections.abc import Sequence
from math import nan

from navfilter.core.dates import WEEK
from navfilter.gnss.messages.bit_fields import Fields, Layout, check_polynomial, join, kepler_fields
from navfilter.gnss.records import GALILEO

_CLOCK = "toc:u14 af0:s31:-34 af1:s21:-46 af2:s6:-59"
_HARMONICS = "delta_n:s16:-43 cuc:s16:-29 cus:s16:-29 crc:s16:-5 crs:s16:-5"
_INAV = {
    1: Layout("6 iode:u10 toe:u14 m0:s32:-31 e:u32:-33 sqrt_a:u32:-19"),
    2: Layout("6 iode:u10 omega0:s32:-31 i0:s32:-31 omega:s32:-31 idot:s14:-43"),
    3: Layout(f"6 iode:u10 omega_dot:s24:-43 {_HARMONICS} sisa:u8"),
    4: Layout(f"6 iode:u10 sat:u6 cic:s16:-29 cis:s16:-29 {_CLOCK}"),
    5: Layout("6 41 bgd_a:s10:-32 bgd_b:s10:-32 health_b:u2 health:u2 unsure_b:u1 unsure:u1 week:u12 tow:u20"),
}
_FNAV = {
    1: Layout(f"6 sat:u6 iode:u10 {_CLOCK} sisa:u8 41 bgd_a:s10:-32 health:u2 week:u12 tow:u20 unsure:u1"),
    2: Layout("6 iode:u10 m0:s32:-31 omega_dot:s24:-43 e:u32:-33 sqrt_a:u32:-19 omega0:s32:-31 idot:s14:-43"),
    3: Layout(f"6 iode:u10 i0:s32:-31 omega:s32:-31 {_HARMONICS} toe:u14"),
    4: Layout("6 iode:u10 cic:s16:-29 cis:s16:-29"),
}
_FIRST_WEEK = 1024  # in GPS's count
_CRC24Q = 0x1864CFB
_SISA_STEPS = ((100, 2.0, 0.16), (75, 1.0, 0.04), (50, 0.5, 0.02), (0, 0.0, 0.01))  # first index, its metres, step


def sisa_metres(index: int) -> float:
    first, metres, step = next(row for row in _SISA_STEPS if index >= row[0])
    return metres + (index - first) * step if index <= 125 else nan


class GalileoDecoder:
    def __init__(self, *, fnav: bool) -> None:
        self._fnav = fnav
        self._layouts = _FNAV if fnav else _INAV
        self._held: defaultdict[int, dict[int, Fields]] = defaultdict(dict)

    def add(self, sat: int, words: Sequence[int]) -> Fields | None:
        """Take a page as eight 32-bit words, and give the satellite's ephemeris if it is now whole.

        The odd half of an I/NAV page starts at the fifth word.
        """
        page = join((word, 32) for word in words)
        if self._fnav:
            data = checked = page.cut(0, 238)
        elif page.cut(0, 2).value == 0b00 and page.cut(128, 2).value == 0b10:
            data, checked = join([page.cut(2, 112), page.cut(130, 16)]), join([page.cut(0, 114), page.cut(128, 106)])
        else:  # an alert page
            return None
        number = data.cut(0, 6).value
        if number not in self._layouts:
            return None
        check_polynomial(checked.value, _CRC24Q)
        held = self._held[sat]
        held[number] = self._layouts[number].read(data)
        if len(held) < len(self._layouts) or len({held[part]["iode"] for part in (1, 2, 3, 4)}) > 1:
            return None
        fields = {name: value for part in held.values() for name, value in part.items()}
        for part in (1, 2, 3, 4):  # I/NAV's fifth word belongs to no issue, and serves the next one too
            del held[part]
        if fields["sat"] != sat:
            return None
        fields |= {"toc": fields["toc"] * 60, "toe": fields["toe"] * 60}
        return kepler_fields(fields, (fields["week"] + _FIRST_WEEK) * WEEK + fields["tow"]) | {
            "system": GALILEO,
            "fnav": self._fnav,
            "healthy": not (fields["health"] or fields["unsure"]),
            "unhealthy_bands": bool(fields.get("health_b") or fields.get("unsure_b")) << 7,
            "tgd": (fields["bgd_a"], fields.get("bgd_b", 0.0)),
            "accuracy": sisa_metres(fields["sisa"]),
        }
