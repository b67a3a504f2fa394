"""Which of a file's observation types make a satellite's first and second signal, and how strong those are."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from navfilter.core.numerics.arrays import Floats
from navfilter.io.formats.rinex.header import Header

# For each system's two signals, best first: a band, then its tracking modes.
PREFERENCE = {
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
_FEWEST, _ENOUGH = 20, 5000  # digits, to judge by
_MOST_FAINT = 0.2  # the share of first signals below 12 dB-Hz, where receivers hardly track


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
    for entry in PREFERENCE[system][slot].split():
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


def cn0_of_digit(digit: NDArray[np.uint8]) -> Floats:
    """The middle of the 6 dB that it stands for."""
    return np.where(_is_given(digit), 6.0 * digit + 3, np.nan)


class DigitCheck:
    """Whether the digit after an observation is a signal strength. RTKLIB demo5 writes a standard deviation there.

    A strength is the same after a signal's code and its phase, and is seldom 1. Deviations are neither.
    """

    def __init__(self) -> None:
        self._digits = self._faint = self._pairs = self._unequal = 0

    @property
    def wants_more(self) -> bool:
        return self._digits < _ENOUGH

    def add(self, after_code: NDArray[np.uint8], after_phase: NDArray[np.uint8]) -> None:
        """The digits of some first signals."""
        digit = np.where(_is_given(after_phase), after_phase, after_code)
        paired = _is_given(after_code) & _is_given(after_phase)
        self._digits += int(_is_given(digit).sum())
        self._faint += int((digit == 1).sum())
        self._pairs += int(paired.sum())
        self._unequal += int((after_code != after_phase)[paired].sum())

    @property
    def has_failed(self) -> bool:
        too_faint = self._digits >= _FEWEST and self._faint > _MOST_FAINT * self._digits
        return too_faint or (self._pairs >= _FEWEST and 2 * self._unequal > self._pairs)


def _is_given(digit: NDArray[np.uint8]) -> NDArray[np.bool_]:
    return (digit >= 1) & (digit <= 9)
