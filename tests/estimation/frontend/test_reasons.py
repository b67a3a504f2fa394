import numpy as np
import pytest

from navfilter.estimation.frontend.range_table import RangeTable, verdicts_on
from navfilter.estimation.models.stage import MAX_SATELLITES
from navfilter.estimation.models.steps import RANGE


def row_of(**fields):
    ranges, table = np.zeros(1, RANGE), RangeTable("")
    for name, value in ({"expected_error": 2} | fields).items():
        ranges[name] = value
    table.systems = ["G"]
    return table.table([verdicts_on(ranges, np.zeros(1, complex), np.zeros(1))]).astype({"reason": object}).iloc[0]


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"excess": 3}, None),
        ({"excess": np.nan, "expected_error": 30}, None),
        ({"excess": 40, "rejected": True}, "too long"),
        ({"excess": -40, "rejected": True}, "too short"),
        ({"fault": -900, "rejected": True}, "faulty"),
        ({"excess": 60, "expected_error": 30}, "weak"),
        ({"excess": -60, "used_sigma": 30}, "weak"),
        ({"excess": 10, "used_sigma": 30}, None),
        ({"excess": 60, "expected_error": 30, "used_sigma": 2, "bias": 59}, None),
    ],
)
def test_a_range_gets_its_reason(fields, reason):
    assert row_of(**fields).fillna({"reason": ""}).reason == (reason or "")


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"used_sigma": 4, "weight": 0.25, "bias": 7}, [4, 0.25, 7]),
        ({"used_sigma": 4, "weight": 1, "fault": 900}, [4, 0, 0]),
        ({"weight": 0.25}, [2, 1, np.nan]),
        ({"weight": 0.25, "rejected": True}, [2, 0, np.nan]),
    ],
)
def test_sigma_weight_and_bias_are_the_methods_own_where_it_has_them(fields, expected):
    np.testing.assert_array_equal(row_of(**fields)[["sigma", "weight", "bias"]].to_numpy(float), expected)


def test_the_limit_that_a_reason_names_is_the_real_one():
    assert MAX_SATELLITES == 64
