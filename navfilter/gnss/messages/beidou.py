"""BeiDou's D1 message, and the D2 message of its geostationary satellites: B1I ICD 3.0, sections 5.2 and 5.3."""

from collections import defaultdict
from collections.abc import Sequence

from navfilter.core.dates import BEIDOU_LAG, WEEK
from navfilter.gnss.messages.bit_fields import (
    Bits,
    Fields,
    Layout,
    check_polynomial,
    join,
    kepler_fields,
    ura_metres,
)
from navfilter.gnss.records import BEIDOU

_PREAMBLE = 0b11100010010
_STATUS = "health:u1 5 ura:u4 week:u13 toc:u17:3 tgd1:s10 tgd2:s10"
# Fields straddle subframes and pages, so these describe the parts' data joined end to end.
_D1 = Layout(
    f"{_STATUS} 64 af2:s11:-66 af0:s24:-33 af1:s22:-50 iode:u5 delta_n:s16:-43 cuc:s18:-31 m0:s32:-31 e:u32:-33 "
    "cus:s18:-31 crc:s18:-6 crs:s18:-6 sqrt_a:u32:-19 toe:u17:3 i0:s32:-31 cic:s18:-31 omega_dot:s24:-43 cis:s18:-31 "
    "idot:s14:-43 omega0:s32:-31 omega:s32:-31"
)
_D2 = Layout(
    f"{_STATUS} af0:s24:-33 af1:s22:-50 af2:s11:-66 iode:u5 delta_n:s16:-43 cuc:s18:-31 m0:s32:-31 cus:s18:-31 "
    "e:u32:-33 sqrt_a:u32:-19 cic:s18:-31 cis:s18:-31 toe:u17:3 i0:s32:-31 crc:s18:-6 crs:s18:-6 omega_dot:s24:-43 "
    "omega0:s32:-31 omega:s32:-31 idot:s14:-43"
)
# Where the data of each D1 subframe, and of each page of D2's first subframe, start, and their length, less parity.
_D1_PARTS = {1: (38, 186), 2: (38, 186), 3: (38, 185)}
_D2_PARTS = {1: (42, 60), 3: (80, 28), 4: (42, 64), 5: (42, 64), 6: (42, 64), 7: (42, 64), 8: (42, 66), 9: (42, 64)}
_D2_PARTS[10] = (42, 19)
_FIRST_WEEK = 1356  # in GPS's count
_D1_FRAME = 30  # s
_LONGEST_WAIT = 300  # s between the parts of one ephemeris


def is_subframe(words: Sequence[int]) -> bool:
    return len(words) == 10 and words[0] >> 19 & 0x7FF == _PREAMBLE


def _check_bch(data: int, parity: int) -> None:
    check_polynomial((data & 0x7FF) << 4 | parity & 0xF, 0b10011)


class BeidouDecoder:
    """The parts carry no issue of data. They belong together if sent close together, with none seen to change."""

    def __init__(self) -> None:
        self._held: defaultdict[tuple[int, bool], dict[int, tuple[int, Bits]]] = defaultdict(dict)

    def add(self, sat: int, words: Sequence[int]) -> Fields | None:
        """Take a subframe's ten 30-bit words, not interleaved, and give the satellite's ephemeris if it is whole.

        Numbers pass from one satellite to another, so the timing tells D2 from D1: it sends subframe 1 every 3 s.
        """
        bits = join([(words[0] >> 4, 26), *((word >> 8, 22) for word in words[1:])])
        number = bits.cut(15, 3).value
        ephemeris = self._add_part(sat, bits.cut(38, 4).value, words[:5], bits, is_d2=True) if number == 1 else None
        if len({second % _D1_FRAME for second, _ in self._held[sat, True].values()}) > 1:
            return ephemeris
        return self._add_part(sat, number, words, bits, is_d2=False)

    def _add_part(self, sat: int, number: int, words: Sequence[int], bits: Bits, *, is_d2: bool) -> Fields | None:
        layout, parts = (_D2, _D2_PARTS) if is_d2 else (_D1, _D1_PARTS)
        if number not in parts:
            return None
        _check_bch(words[0] >> 4, words[0])
        for word in words[1:]:
            _check_bch(word >> 19, word >> 4)
            _check_bch(word >> 8, word)
        held, second, data = self._held[sat, is_d2], bits.cut(18, 20).value, bits.cut(*parts[number])
        if number in held and held[number][1] != data:
            held.clear()
        held[number] = second, data
        if len(held) < len(parts):
            return None
        seconds = [second for second, _ in held.values()]
        if min(seconds) // 3600 != max(seconds) // 3600 or max(seconds) - min(seconds) > _LONGEST_WAIT:
            return None  # a new issue starts on the hour
        fields = layout.read(join(held[part][1] for part in parts))
        if fields["toc"] != fields["toe"]:
            return None
        return kepler_fields(fields, (fields["week"] + _FIRST_WEEK) * WEEK + second, BEIDOU_LAG) | {
            "system": BEIDOU,
            "sat": sat,
            "healthy": not fields["health"],
            "tgd": (fields["tgd1"] * 1e-10, fields["tgd2"] * 1e-10),
            "accuracy": ura_metres(fields["ura"]),
        }
