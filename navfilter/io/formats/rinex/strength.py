"""Whether the digit after an observation is a signal strength. RTKLIB demo5 writes a standard deviation there."""

import numpy as np
from numpy.typing import NDArray

from navfilter.core.numerics.arrays import Floats

_FEWEST, _ENOUGH = 20, 5000  # digits, to judge by
_MOST_FAINT = 0.2  # the share of first signals below 12 dB-Hz, where receivers hardly track


def cn0_of_digit(digit: NDArray[np.uint8]) -> Floats:
    """The middle of the 6 dB that it stands for."""
    return np.where(_is_given(digit), 6.0 * digit + 3, np.nan)


class DigitCheck:
    """A strength is the same after a signal's code and its phase, and is seldom 1. Deviations are neither."""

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
