"""RTKLIB's .pos and NMEA, as navfilter and other programs read them back."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pynmea2
import pytest

from navfilter.engine.loading.drive import read_drive
from navfilter.gnss.dilution import horizontal_dilution
from navfilter.io import write_track
from tests import rtklib_programs

URBAN = Path(__file__).parents[3] / "data" / "urban"
TRACK = pd.DataFrame(
    {
        "time": 1717243200.1 + np.arange(6),
        "lat": -33.123456789,
        "lon": -170.987654321 + 1e-4 * np.arange(6),
        "height": 1234.567,
        "heading": 90.0,
        "speed": 9.0,
        "radius95": 2.4477 * np.sqrt((0.03**2 + 0.04**2) / 2),
        "solution": ["fixed", "float", "dgnss", "single", "receiver", "dead-reckoned"],
        "satellites": pd.array([14, 14, 14, 14, None, 0], "Int64"),
        "rejected_satellites": pd.array([2, 2, 2, 2, None, 0], "Int64"),
        **{"fix_satellites": 7, "hdop": 0.8, "age": 12.0},
        **{"sigma_east": 0.003, "sigma_north": 0.004, "sigma_up": 0.009, "correlation": -0.5},
    }
)


@pytest.mark.parametrize("suffix", [".pos", ".nmea"])
def test_navfilter_reads_them_back(suffix, tmp_path):
    write_track(TRACK, path := tmp_path / f"track{suffix}")
    fixes = read_drive(path).fixes
    np.testing.assert_allclose(fixes["time"], TRACK["time"], rtol=0, atol=1e-5)
    np.testing.assert_allclose(fixes[["lat", "lon"]], TRACK[["lat", "lon"]], rtol=0, atol=1e-8)
    assert fixes["quality"].tolist() == [4, 5, 2, 1, 1, 6] and fixes["satellites"][:5].tolist() == [12] * 4 + [7]
    assert fixes["height"][0] == 1234.567 and fixes["sigma"][0] == pytest.approx(0.0354, abs=1e-3)


def test_pos_is_in_gps_time_and_pos2kml_reads_it(tmp_path):
    write_track(TRACK, path := tmp_path / "track.pos")
    first = path.read_text().splitlines()[3].split()
    assert first[:2] == ["2024/06/01", "12:00:18.100"]
    assert " ".join(first[5:]) == "1 12 0.0400 0.0300 0.0900 -0.0245 0.0000 0.0000 12.00 0.0"
    rtklib_programs.run("pos2kml", "-a", "-tu", "-o", tmp_path / "track.kml", path)
    kml = (tmp_path / "track.kml").read_text()
    assert "2024-06-01T12:00:00.10Z" in kml and re.search(r"-170\.987654321, ?-33\.123456789, ?1234\.567", kml)
    assert kml.count("<Point>") == len(TRACK)


def test_the_nmea_ellipse_is_that_of_the_covariance(tmp_path):
    write_track(TRACK, path := tmp_path / "track.nmea")
    lines = path.read_bytes().splitlines(keepends=True)
    assert max(map(len, lines)) <= 82
    parsed = [pynmea2.parse(line.decode(), check=True) for line in lines]
    assert [gga.age_gps_data for gga in parsed[::3]] == ["12.0"] * 3 + [""] * 3
    assert "".join(rmc.mode_indicator for rmc in parsed[1::3]) == "RFDAAE"
    variances, axes = np.linalg.eigh([[0.03**2, -0.0006], [-0.0006, 0.04**2]])
    gst = parsed[2]
    assert [gst.std_dev_minor, gst.std_dev_major] == pytest.approx(np.sqrt(variances), abs=6e-4)
    assert gst.orientation == pytest.approx(np.degrees(np.arctan2(*axes[:, 1])) % 180, abs=0.06)


def test_hdop_of_the_textbook_tetrahedron():
    azimuth = np.radians([0, 120, 240])
    sight = np.array([[*np.sin(azimuth), 0, 0], [*np.cos(azimuth), 0, 0], [0, 0, 0, 1, 1]])
    np.testing.assert_allclose(horizontal_dilution(sight, np.array([0, 0, 0, 0, 1]), 2), [2 / np.sqrt(3), np.nan])


@pytest.mark.parametrize("command", ["replay", "convert"])
def test_every_output_is_written_and_all_are_checked_first(command, cli, tmp_path):
    paths = [tmp_path / f"track.{suffix}" for suffix in ("csv", "pos", "nmea")]
    flags = [part for path in paths for part in ("-o", path)]
    assert "must be one of" in cli(command, URBAN / "gps.nmea", *flags, "-o", tmp_path / "a.doc").err
    assert "two outputs" in cli(command, URBAN / "gps.nmea", *flags, "-o", paths[0]).err
    assert not any(tmp_path.iterdir())
    assert cli(command, URBAN / "gps.nmea", *flags).code == 0
    table, *others = (read_drive(path).fixes[["time", "lat", "lon"]] for path in paths)
    for other in others:
        np.testing.assert_allclose(other, table, rtol=0, atol=1e-7)
