from datetime import datetime

import numpy as np
import pytest

from navfilter.core.errors import InputError
from navfilter.gnss.records import SYSTEMS
from navfilter.io.formats.rinex import navigation
from tests.io.formats.rinex import oracle
from tests.io.formats.rinex.samples import KLOBUCHAR, START_SECONDS, ephemeris, header, navigation_file, read

MIXED = header("3.04", "N: GNSS NAV DATA", "M")


@pytest.mark.parametrize("version", [2, 3.04, 3.05, 4])
def test_agrees_with_rtklib(version, save):
    log = read(path := save(navigation_file(version)), "nav")
    oracle.check_navigation(path, log.navigation)
    assert log.navigation.klobuchar.tolist() == KLOBUCHAR and not log.warnings()


def test_rinex_2_glonass(save):
    log = read(path := save(header("2.01", "GLONASS NAV DATA", "") + ephemeris("R07", 2, channel=252)), "nav")
    oracle.check_navigation(path, log.navigation)
    assert log.navigation.glonass[["toe", "channel"]].tolist() == [(START_SECONDS + 18, -4)]
    assert log.navigation.klobuchar is None


@pytest.mark.parametrize(
    ("kind", "system", "text", "expected"),
    [
        ("E: GALILEO NAV DATA", "", ephemeris("E11", 2), "E11"),
        ("N: GNSS NAV DATA", "E: Galileo", ephemeris("E11"), "E11"),
        ("N: GNSS NAV DATA", "J: QZSS", "J" + ephemeris("J01", 2).replace("\n   ", "\n    "), "J01"),
        ("NAVIGATION DATA", "", ephemeris("J93", 2), "J01"),
    ],
    ids=range(4),
)
def test_rinex_2_extensions(kind, system, text, expected, save):
    (row,) = read(save(header("2.12", kind, system) + text), "nav").navigation.kepler
    assert (f"{SYSTEMS[row['system']]}{row['sat']:02}", row["toe"], row["e"]) == (expected, START_SECONDS, 0.0021)


@pytest.mark.parametrize("week", [2158, 2159, 110, None])
def test_toe_is_placed_by_toc(week, save):
    text = ephemeris("G05", when=datetime(2021, 5, 22, 23, 59, 44), toe=0, week=week)
    assert read(save(MIXED + text), "nav").navigation.kepler["toe"] == 2159 * 604800


@pytest.mark.parametrize(
    ("name", "sources", "healthy", "unhealthy"),
    [("G05", 0, [0], [1, 63]), ("C21", 0, [0], [1]), ("J02", 0, [0, 1, 16], [17, 32, 63])]
    + [("E11", 517, [0, 0o700], [1, 390]), ("E11", 258, [0], [48])],
)
def test_health(name, sources, healthy, unhealthy, save):
    text = "".join(ephemeris(name, sources=sources, health=word, accuracy=-1) for word in healthy + unhealthy)
    kepler = read(save(MIXED + text), "nav").navigation.kepler
    assert kepler["healthy"].tolist() == [True] * len(healthy) + [False] * len(unhealthy)
    assert (kepler["fnav"] == (sources == 258)).all() and np.isnan(kepler["accuracy"]).all()


def test_messages_that_are_not_used(save):
    text = navigation_file(4) + f"> EPH G07 LNAV\n{ephemeris('G07')}> EPH S23 SBAS\n{ephemeris('S23')}"
    text += "".join(f"> EPH {name} CNAV\n{ephemeris(name)}    {0:19.12E}\n" for name in ("G05", "G09"))
    log = read(save(text), "nav")
    assert len(log.navigation.kepler) == 6 and not log.skipped
    assert log.notes[0].endswith("not used, for G09") and log.notes[1] == "its SBAS ephemerides are not used"


def test_files_joined_end_to_end(save):
    log = read(save(MIXED + ephemeris("G09") + navigation_file(3.04)), "nav")
    assert len(log.navigation.kepler) == 6 and log.navigation.klobuchar is not None and not log.warnings()


def test_damaged_records_are_counted(save):
    text = ephemeris("G01", sqrt_a=0) + ephemeris("G02").replace("6.63", "6.x3") + ephemeris("G03")
    log = read(save(MIXED + text + ephemeris("G04")[:300]), "nav")
    assert log.navigation.kepler["sat"].tolist() == [3]
    assert "skipped 3 damaged records; the first fault is at line 3" in log.warnings()[0]


def test_size_is_limited(save, monkeypatch):
    monkeypatch.setattr(navigation, "LARGEST_FILE", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        read(save(navigation_file(3.04)), "nav")
