import numpy as np
import pytest

from navfilter.io.formats.rinex.observation_types import DigitCheck

STRENGTHS, BLANK = np.resize(np.uint8([5, 6, 7, 8]), 40), np.zeros(40, np.uint8)


@pytest.mark.parametrize(
    ("after_code", "after_phase", "is_deviation"),
    [
        (STRENGTHS, STRENGTHS, False),
        (BLANK, STRENGTHS, False),
        (np.resize(np.uint8([1, 1, 2]), 40), BLANK, True),
        (STRENGTHS, STRENGTHS - 3, True),
    ],
)
def test_a_deviation_is_not_taken_for_a_strength(after_code, after_phase, is_deviation):
    check = DigitCheck()
    check.add(after_code, after_phase)
    assert check.has_failed == is_deviation
