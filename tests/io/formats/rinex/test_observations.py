from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from navfilter.core.errors import InputError
from navfilter.io import source
from navfilter.io.formats.rinex import epochs, observations
from tests.io.formats.rinex import oracle
from tests.io.formats.rinex.samples import (
    START_SECONDS,
    epoch_2,
    epoch_3,
    first_observation,
    header,
    navigation_file,
    observation_file,
    read,
    record,
    rows,
    type_records,
)

RANGE = 21e6
ONE = {"G01": [RANGE]}


def opening(types, records="", version=None, system="M"):
    version = version or ("2.11" if isinstance(types, str) else "3.04")
    return header(version, "OBSERVATION DATA", system, type_records(types) + records)


@pytest.mark.parametrize("version", ["2.11", "3.04", "4.00"])
def test_agrees_with_rtklib(version, save):
    log = read(path := save(observation_file(version)))
    ours, theirs = zip(*oracle.signals(path, rows(log)), strict=True)
    assert len(ours) == 4 * 15 * 2 and not log.warnings()
    assert_allclose(ours, theirs, rtol=0, atol=1e-3)


@pytest.mark.parametrize("version", ["2", "3.04"])
def test_blocks_hold_whole_epochs(version, save, monkeypatch):
    whole = rows(read(path := save(observation_file(version, epochs=12))))
    monkeypatch.setattr(source, "BLOCK", 1500)
    log = read(path)
    assert [len(block) for block in log.observations] == [15] * 12 and not log.warnings()
    for name in whole.dtype.names:
        assert_array_equal(rows(log)[name], whole[name])


@pytest.mark.parametrize(
    ("stated", "system", "leaps", "ahead"),
    [
        *((name, "M", "", 0) for name in ("GPS", "GAL", "QZS", "IRN", "")),
        ("GLO", "M", "", 18),
        ("GLO", "M", "    19", 19),
        ("GLO", "M", f"{'     4':24}BDS", 18),
        ("BDT", "M", "", 14),
        ("", "R", "", 18),
        ("", "C", "", 14),
    ],
)
def test_time_systems(stated, system, leaps, ahead, save):
    text = opening({"G": "C1C"}, first_observation(stated) + record(leaps, "LEAP SECONDS"), system=system)
    assert rows(read(save(text + epoch_3(0.25, ONE))))["time"] == START_SECONDS + 0.25 + ahead


def test_two_digit_years_and_old_leap_seconds(save):
    text = opening("C1", first_observation("GLO")) + epoch_2(0, ONE, start=datetime(1999, 8, 22))
    assert rows(read(save(text)))["time"] == 1024 * 604800 + 13


def test_blank_letters_and_padded_numbers(save):
    found = rows(read(save(opening("C1") + epoch_2(0, {"  5": [RANGE], "R 7": [RANGE], " 12": [RANGE]}))))
    assert found[["system", "sat"]].tolist() == [(0, 5), (3, 7), (0, 12)]


def test_choice_of_signals(save):
    text = opening({"G": "C1W L1W C1C L1C D1C C2W C5Q"})
    for second, values in enumerate(
        [(1, 2, 3, 4, 5, 6, 7), (1, 2, 0, 4, 5, 6, None), (1, 2, None, 4, 5), (None, None, None, None, 5), (None,)]
    ):
        text += epoch_3(second, {"G01": values})
    found = rows(read(save(text)))
    assert_array_equal(found["code"], [[3, 7], [1, 6], [1, np.nan], [np.nan, np.nan]])
    assert_array_equal(found["doppler"][:, 0], [5, np.nan, np.nan, 5])
    assert found["band"].tolist() == [[1, 5], [1, 2], [1, 0], [1, 0]]
    assert found["slip"][:, 0].tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("version", "types", "band"),
    [("3.01", "C2I", 2), ("3.02", "C1I", 2), ("3.02", "C1X", 2), ("3.04", "C1I", 2), ("3.04", "C1X", 1)]
    + [("3.03", "C1X C2I", 1), ("4.00", "C1P", 1)],
)
def test_beidou_b1(version, types, band, save):
    text = opening({"C": types}, version=version) + epoch_3(0, {"C21": [RANGE]})
    assert rows(read(save(text)))["band"].tolist() == [[band, 0]]


def test_b3i_serves_where_b2_is_missing(save):
    text = opening({"C": "C2I C6I C7D C7I"}) + epoch_3(0, {"C08": [1, 2, None, 4], "C21": [1, 2, 3]})
    assert rows(read(save(text)))["band"].tolist() == [[2, 7], [2, 6]]


def test_indicators(save):
    text = opening({"G": "C1C L1C"})
    for second, marks in enumerate(["07", "1 ", "25", "4 ", "  "]):
        text += epoch_3(second, {"G01": [(RANGE, " 3"), (5, marks)]}, flag=int(second == 4))
    found = rows(read(save(text)))
    assert found["slip"][:, 0].tolist() == [False, True, True, False, True]
    assert found["cn0"][:, 0].tolist() == [45, 21, 33, 21, 21]


def test_scale_factors(save):
    scales = record("G  100   1 L1C", "SYS / SCALE FACTOR") + record("E   10", "SYS / SCALE FACTOR")
    text = opening({"G": "C1C L1C", "E": "C1C L1C"}, scales) + epoch_3(0, {"G01": [500, 500], "E01": [500, 500]})
    found = rows(read(save(text)))
    assert found["code"][:, 0].tolist() == [500, 50] and found["phase"][:, 0].tolist() == [5, 50]


@pytest.mark.parametrize("old", [True, False])
def test_events(old, save):
    epoch, lead = (epoch_2, " " * 28) if old else (epoch_3, ">" + " " * 30)
    before, after = ("C1", "S1 L1 L2 P2 D1 C1") if old else ({"G": "C1C"}, {"G": "S1C L1C L2W C2W D1C C1C"})
    text = opening(before) + epoch(0, ONE) + f"{lead}2  0\n" + epoch(0.5, {}, flag=5) + epoch(0, {"G01": [1]}, flag=6)
    text += f"{lead}3  1\n" + record("here", "MARKER NAME")
    text += f"{lead}4  2\n" + record(epoch(9, ONE)[:35], "COMMENT") + type_records(after)
    log = read(save(text + epoch(1, {"G01": [40, 1, 2, 3, 4, RANGE + 1]})))
    assert rows(log)["code"][:, 0].tolist() == [RANGE, RANGE + 1] and not log.warnings()


def test_files_joined_end_to_end(save):
    first = opening({"G": "C1C"}) + epoch_3(0, ONE)
    log = read(save(first + opening({"G": "S1C C1C"}) + epoch_3(1, {"G01": [40, RANGE]})))
    assert rows(log)["code"][:, 0].tolist() == [RANGE, RANGE] and not log.warnings()


def test_unused_constellations_get_one_note(save):
    text = opening({"G": "C1C", "S": "C1C", "I": "C5A"}) + epoch_3(0, ONE | {"S23": [RANGE], "I02": [RANGE]})
    log = read(save(text))
    assert len(rows(log)) == 1 and log.notes == ["its SBAS and NavIC satellites are not used"]


@pytest.mark.parametrize("version", ["2.11", "3.04"])
def test_a_lost_line_spoils_one_epoch(version, save):
    lines = observation_file(version).splitlines(keepends=True)
    log = read(save("".join(lines[:14] + lines[15:])))
    assert len(rows(log)) == (45 if version == "2.11" else 59)
    assert "does not hold the 15 satellites" in log.warnings()[0]


def test_blank_last_lines_may_be_missing(save):
    log = read(save(observation_file("2.11").rstrip() + "\n"))
    assert len(rows(log)) == 60 and not log.warnings()
    log = read(save(observation_file("2.11").rstrip()))  # which a cut after a value would leave too
    assert len(rows(log)) == 60 and "may be cut short" in log.warnings()[0]


def test_an_unreadable_value_is_counted(save):
    text = opening({"G": "C1C L1C"}) + epoch_3(0, {"G01": [RANGE, 5]}).replace("         5.000", "*" * 14)
    log = read(save(text))
    assert rows(log)["code"][0, 0] == RANGE and np.isnan(rows(log)["phase"]).all()
    assert "1 unreadable value; the first fault is at line 5: L1C" in log.warnings()[0]


@pytest.mark.parametrize(
    ("text", "role", "message"),
    [
        (navigation_file(3.04), "gps", "is a RINEX navigation file; give it with --nav"),
        (observation_file("3.04"), "nav", "is a RINEX observation file, but --nav needs"),
        (header("3.04", "METEOROLOGICAL DATA", ""), "gps", "meteorological"),
        ("time,lat,lon\n0,1,2\n", "nav", "is not a RINEX navigation file"),
        (header("5.00", "O", "M"), "gps", "versions 2, 3 and 4"),
        (header("3.04", "O", "M"), "gps", "no observation types"),
        (opening({"G": "C1C"}), "gps", "holds no observations"),
        (observation_file("3.04")[:200], "gps", "no END OF HEADER"),
        (opening("C1", first_observation("TAI")), "gps", "line 3: its TIME OF FIRST OBS"),
        (opening("C1 L1").replace("    L1", " " * 6), "gps", "declares 2 observation types, but lists 1"),
        (observation_file("3.04") + navigation_file(3.04), "gps", "another type or version starts here"),
    ],
    ids=range(11),
)
def test_refusals(text, role, message, save):
    with pytest.raises(InputError, match=message):
        read(save(text), role)


@pytest.mark.parametrize(("module", "limit"), [(observations, "MOST_ROWS"), (epochs, "LONGEST_EPOCH")])
def test_limits(module, limit, save, monkeypatch):
    monkeypatch.setattr(module, limit, 20)
    with pytest.raises(InputError, match="than the limit"):
        read(save(observation_file("3.04")))
