"""The L1 C/A message of GPS and QZSS: IS-GPS-200, section 20.3, and IS-QZSS-PNT, section 4.1."""

from collections import defaultdict
from collections.abc import Sequence

from navfilter.core.dates import WEEK
from navfilter.gnss.messages.bit_fields import (
    Bits,
    Fields,
    Layout,
    ParityError,
    join,
    kepler_fields,
    nearest,
    ura_metres,
)
from navfilter.gnss.records import QZSS

_PREAMBLE = 0x8B
_EPHEMERIS = {
    1: Layout(
        "24 tow:u17 7 week:u10 2 ura:u4 health:u6 2 88 tgd:s8 iode:u8 toc:u16:4 af2:s8:-55 af1:s16:-43 af0:s22:-31"
    ),
    2: Layout(
        "48 iode:u8 crs:s16:-5 delta_n:s16:-43 m0:s32:-31 cuc:s16:-29 e:u32:-33 cus:s16:-29 sqrt_a:u32:-19 toe:u16:4"
    ),
    3: Layout(
        "48 cic:s16:-29 omega0:s32:-31 cis:s16:-29 i0:s32:-31 crc:s16:-5 omega:s32:-31 omega_dot:s24:-43 iode:u8 "
        "idot:s14:-43"
    ),
}
_KLOBUCHAR = Layout("56 a0:s8:-30 a1:s8:-27 a2:s8:-24 a3:s8:-24 b0:s8:11 b1:s8:14 b2:s8:16 b3:s8:16")
_KLOBUCHAR_PAGE = 56
_NO_GROUP_DELAY = -128
# The data bits that each of a word's six parity bits sums.
_PARITY = (0xEC7CD2, 0x763E69, 0xBB1F34, 0x5D8F9A, 0xAEC7CD, 0x2DEA27)
# What the previous word's last two bits can add. Receivers undo the inversion that those cause, and so hide them.
_CARRIED = (0b000000, 0b101001, 0b010110, 0b111111)


def is_subframe(words: Sequence[int]) -> bool:
    """CNAV has as many words, but its preamble stands two bits higher."""
    return len(words) == 10 and words[0] >> 22 & 0xFF == _PREAMBLE


def qzss_health(word: int) -> tuple[bool, int]:
    """Whether L1 is healthy, and the `unhealthy_bands`.

    From the top, the bits flag L1 as a whole, L1 C/A, L2C, L5, L1C and L1 C/B. A satellite sends C/A or C/B, and flags
    the other.
    """
    healthy = not word & 0b100000 and word & 0b010001 != 0b010001
    return healthy, bool(word & 0b001000) << 2 | bool(word & 0b000100) << 5


def _passes_parity(word: int) -> bool:
    parity = join(((word >> 6 & mask).bit_count(), 1) for mask in _PARITY).value
    return parity ^ word & 0x3F in _CARRIED


class LnavDecoder:
    def __init__(self, system: int, near: float) -> None:
        """`near` is a GPS time within nine years of the messages."""
        self._system, self._near = system, near
        self._held: defaultdict[int, dict[int, Fields]] = defaultdict(dict)
        self.klobuchar: list[float] | None = None

    def add(self, sat: int, words: Sequence[int]) -> Fields | None:
        """Take a subframe's ten 30-bit words, and give the satellite's ephemeris if it is now whole."""
        if not all(map(_passes_parity, words)):
            raise ParityError
        return self.add_data(sat, join((word >> 6, 24) for word in words))

    def add_data(self, sat: int, bits: Bits) -> Fields | None:
        """The same, from the 240 data bits alone."""
        number = bits.cut(43, 3).value
        if number in (4, 5) and bits.cut(50, 6).value == _KLOBUCHAR_PAGE:
            self.klobuchar = self.klobuchar or list(_KLOBUCHAR.read(bits).values())
        if number not in _EPHEMERIS:
            return None
        held = self._held[sat]
        held[number] = _EPHEMERIS[number].read(bits)
        if len(held) < 3 or len({part["iode"] for part in held.values()}) > 1:
            return None
        fields = held[1] | held[2] | held[3]
        held.clear()
        sent = nearest(fields["week"] * WEEK + fields["tow"] * 6, 1024 * WEEK, self._near)
        healthy, bands = qzss_health(fields["health"]) if self._system == QZSS else (fields["health"] == 0, 0)
        return kepler_fields(fields, sent) | {
            "system": self._system,
            "sat": sat,
            "healthy": healthy,
            "unhealthy_bands": bands,
            "tgd": (0.0 if fields["tgd"] == _NO_GROUP_DELAY else fields["tgd"] * 2.0**-31, 0.0),
            "accuracy": ura_metres(fields["ura"]),
        }
