"""Which of a file's observation types make a satellite's first and second signal."""

from dataclasses import dataclass

from navfilter.io.formats.rinex.header import Header

# For each system's two signals, best first: a band, then its tracking modes.
_PREFERENCE = {
    "G": ("1CWPYLXSM", "5QXI 2WPYLXSCDM"),
    "E": ("1CXBZA", "5QXI 7QXI"),
    "C": ("2IXQ 1PXD", "7IXQ 6IXQ 5PXDQI"),
    "R": ("1CP", "2PC"),
    "J": ("1CELXS", "5QXIPZD 2LXS"),
}
# RINEX 2 names no modes: a band's pseudoranges, best first, and what ends the names of their other types.
# The letters are version 2.12's.
_RINEX_2 = {1: ("CA", "C1", "P1", "CB"), 2: ("P2", "C2", "CC", "CD"), 5: ("C5",), 6: ("C6",), 7: ("C7",)}
MISLABELLED_B1 = "C1C"  # BeiDou has no such code, but some converters give every first signal that of GPS


@dataclass(frozen=True)
class Signal:
    band: int
    code: str  # the observation types, any of which the file may lack
    phase: str
    doppler: str
    strength: str


def candidates(header: Header, system: str, slot: int) -> list[Signal]:
    """The signals in the file that could be the system's first (slot 0) or second, best first."""
    types = header.types.get(system, [])
    signals = []
    for entry in _PREFERENCE[system][slot].split():
        band, modes = int(entry[0]), entry[1:]
        for code in _code_types(header, system, band, modes):
            signal = Signal(band, code, *(kind + code[1:] for kind in "LDS"))
            if {signal.code, signal.phase, signal.doppler}.intersection(types):
                signals.append(signal)
    return signals


def unsupported_codes(header: Header, system: str) -> list[tuple[str, int]]:
    """The pseudoranges in the file that are no candidates, each with the slot that its band belongs to."""
    names = [name for name in header.types.get(system, []) if name[0] in "CP"]
    known = {signal.code for slot in (0, 1) for signal in candidates(header, system, slot)}
    first_bands = ("1", "2") if system == "C" else ("1",)
    return [(name, int(name[1:2] not in first_bands)) for name in names if name not in known]


def _code_types(header: Header, system: str, band: int, modes: str) -> list[str]:
    """BeiDou's B1I is band 1 in RINEX 3.02, and band 2 before and after. From 3.04, band 1 is B1C."""
    if header.version < 3:
        if system == "C" and band <= 2:
            return [*_RINEX_2[2], *_RINEX_2[1]] if band == 2 else []
        return list(_RINEX_2[band])
    names = [f"C{band}{mode}" for mode in modes] + [f"C{band}"]  # some converters leave the mode blank
    if system == "C" and band <= 2:
        lacks_band_2 = not any(name[1:2] == "2" for name in header.types.get("C", []))
        as_b1i = [MISLABELLED_B1, *(["C1X", "C1"] if header.version < 3.04 else [])] if lacks_band_2 else []
        if band == 2:
            return [*names, "C1I", "C1Q", *as_b1i]
        return [name for name in (*names, MISLABELLED_B1) if name not in as_b1i]
    return names
