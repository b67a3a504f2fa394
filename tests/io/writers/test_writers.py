import json
from xml.etree import ElementTree

import gpxpy
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from navfilter.engine.loading.drive import read_drive
from navfilter.io import write_table, write_track
from tests.io import samples
from tests.io.samples import FIXES, assert_fixes

TRACK = FIXES.assign(east=0.0, north=np.arange(8) * 10.0, heading=0.0, speed=10.0, radius95=3.0, fix="none")
BOTH = pytest.mark.parametrize("track", [FIXES, TRACK], ids=["fixes", "track"])


def test_csv_cells(tmp_path):
    frame = pd.DataFrame(
        {
            "time": [1709294400.1234567, np.nan],
            "lat": [-1 / 3, 0],
            "small": [1.23456789e-7, -0.0],
            "large": [19949087.6543, np.inf],
            "count": pd.array([3, None], dtype="Int64"),
            "=name": ['=HYPERLINK("x"),y', None],
        }
    )
    write_table(frame, tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text().splitlines() == [
        "time,lat,small,large,count,'=name",
        '1709294400.123457,-0.333333333,1.234568e-07,19949087.654,3,"\'=HYPERLINK(""x""),y"',
        ",0.000000000,0,inf,,",
    ]


@BOTH
@pytest.mark.parametrize("name", ["out.csv", "out.GPX"])
def test_what_we_write_reads_back(name, track, tmp_path):
    write_track(track, tmp_path / name)
    assert_fixes(read_drive(tmp_path / name).fixes)


@BOTH
def test_gpxpy_loads_gpx(track, tmp_path):
    write_track(track, tmp_path / "out.gpx")
    points = gpxpy.parse((tmp_path / "out.gpx").read_text()).tracks[0].segments[0].points
    assert_fixes(pd.DataFrame([(p.time.timestamp(), p.latitude, p.longitude) for p in points], columns=list(FIXES)))


@BOTH
def test_evo_loads_tum(track, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there on import
    from evo.tools.file_interface import read_tum_trajectory_file

    write_track(track, tmp_path / "out.tum")
    trajectory = read_tum_trajectory_file(tmp_path / "out.tum")
    assert trajectory.check()[0]
    assert trajectory.positions_xyz[-1, 1] == approx(70, abs=0.2)
    assert trajectory.get_orientations_euler()[0, 2] == approx(np.pi / 2 * ("heading" in track))


def test_geojson_is_cut_at_the_antimeridian(tmp_path):
    write_track(FIXES[:3].assign(lat=1.0, lon=[179.8, 179.9, -179.9]), tmp_path / "out.geojson")
    features = json.loads((tmp_path / "out.geojson").read_text())["features"]
    assert [feature["geometry"] for feature in features] == [
        {"type": "LineString", "coordinates": [[179.8, 1], [179.9, 1]]},
        {"type": "Point", "coordinates": [-179.9, 1]},
    ]


def test_kml(tmp_path):
    write_track(FIXES, tmp_path / "out.kml")
    pairs = ElementTree.parse(tmp_path / "out.kml").findtext(".//{*}LineString/{*}coordinates").split()
    assert [list(map(float, pair.split(","))) for pair in pairs] == FIXES[["lon", "lat"]].to_numpy().tolist()


def test_convert(cli, save, tmp_path):
    run = cli("convert", save(samples.gnsslogger()), "-o", tmp_path / "out.csv")
    assert run.code == 0 and "8 fixes" in run.out and "8 IMU rows" in run.out and run.err.startswith("warning: ")
    assert_fixes(pd.read_csv(tmp_path / "out.csv"))


def test_convert_measures_tum_from_the_origin(cli, save, tmp_path):
    cli("convert", save("t,x,y\n0,30,40\n"), "--origin", "-33.9,151.2", "-o", tmp_path / "out.tum")
    assert np.loadtxt(tmp_path / "out.tum")[:3] == approx([0, 30, 40])


@pytest.mark.parametrize(
    ("log", "output", "message"),
    [
        ("none.csv", "out.shp", "must be one of"),
        ("none.csv", "out.csv", "no such file"),
        ("a.csv", "a.csv", "an input"),
    ],
)
def test_convert_refusals(log, output, message, cli, save, tmp_path):
    save(samples.csv(), "a.csv")
    run = cli("convert", tmp_path / log, "-o", tmp_path / output)
    assert run.code == 1 and message in run.err and run.err.count("\n") == 1
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [samples.csv()]


def test_heights_are_the_third_coordinate(tmp_path):
    track, expected = TRACK[:3].assign(height=[np.nan, -2.5, 1000.125]), [-2.5, -2.5, 1000.125]
    for name in ("out.gpx", "out.kml", "out.geojson"):
        write_track(track, tmp_path / name)
    points = gpxpy.parse((tmp_path / "out.gpx").read_text()).tracks[0].segments[0].points
    assert [point.elevation for point in points] == [None, *expected[1:]]
    triples = ElementTree.parse(tmp_path / "out.kml").findtext(".//{*}coordinates").split()
    assert [float(triple.split(",")[2]) for triple in triples] == expected
    line = json.loads((tmp_path / "out.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    assert [position[2] for position in line] == expected
