"""Trips, the course in reverse, and outputs that are open descriptors."""

import json
import os
from xml.etree import ElementTree

import gpxpy
import numpy as np
import pandas as pd
import pytest

import navfilter as nf
from navfilter.engine.loading.drive import read_drive
from navfilter.io import write_table, write_track
from navfilter.io.cleaning.trips import first_rows, marked_starts
from navfilter.report.charts import Charts
from navfilter.report.outcome import Outcome


def gpx(path, pause, leap):
    """Two segments of 20 s northwards at 11.1 m/s, `pause` seconds and `leap` degrees apart."""
    document = gpxpy.gpx.GPX()
    document.tracks.append(gpxpy.gpx.GPXTrack())
    for start, lat in ((0, 48), (20 + pause, 48.002 + leap)):
        times = pd.to_datetime(1.7e9 + start + np.arange(21), unit="s", utc=True).to_pydatetime()
        points = [gpxpy.gpx.GPXTrackPoint(lat + 1e-4 * k, 11, time=time) for k, time in enumerate(times)]
        document.tracks[0].segments.append(gpxpy.gpx.GPXTrackSegment(points))
    path.write_text(document.to_xml())
    return path


@pytest.mark.parametrize("command", ["convert", "replay"])
def test_segments_stay_apart_in_every_map_format(cli, tmp_path, command):
    log = gpx(tmp_path / "log.gpx", 60, 0.006)
    for suffix in ("gpx", "kml", "geojson"):
        assert cli(command, log, "-o", tmp_path / f"out.{suffix}").code == 0
    segments = gpxpy.parse((tmp_path / "out.gpx").read_text()).tracks[0].segments
    assert [len(segment.points) for segment in segments] == [21, 21]
    kml = ElementTree.parse(tmp_path / "out.kml")
    assert [len(line.text.split()) for line in kml.findall(".//{*}LineString/{*}coordinates")] == [21, 21]
    assert [len(track.findall("{*}when")) for track in kml.findall(".//{*}Track")] == [21, 21]
    features = json.loads((tmp_path / "out.geojson").read_text())["features"]
    assert [len(feature["geometry"]["coordinates"]) for feature in features] == [21, 21]
    for suffix in ("gpx", "kml", "geojson"):
        assert marked_starts(read_drive(tmp_path / f"out.{suffix}").fixes) == (1.7e9 + 80,)


@pytest.mark.parametrize(("pause", "leap"), [(18_000, 0.2), (2, 2e-4)])
def test_the_gap_between_trips_is_neither_travelled_nor_drawn(tmp_path, pause, leap):
    result = nf.replay(gpx(tmp_path / "log.gpx", pause, leap), smooth=True, gps_delay=0.5)
    summary = result.summary()["methods"]["adaptive"]
    assert (summary["trips"], summary["length"]) == (2, pytest.approx(2 * 222.4, abs=10))
    line = Charts(Outcome([result]), result).all()["plan"].series[-1]
    assert np.flatnonzero(np.isnan(line.y)).tolist() == [21]


def test_a_long_pause_ends_a_trip_but_a_tunnel_or_a_slow_logger_does_not():
    def starts(*times, marked=(), **columns):
        return first_rows(pd.DataFrame({"time": times, **columns}), marked).tolist()

    assert starts(0, 1, 2, 302, 303, 4000, 4001) == [5]
    assert starts(0, 900, 1800, 3600, 4500) == []
    assert starts(0, 1, 2, 3, marked=[3], fix=["used", "none", "none", "used"]) == []


def test_a_gpx_course_is_the_direction_of_travel(tmp_path):
    track = pd.DataFrame({"time": range(5), "lat": 48.0, "lon": 11.0, "heading": 200.0})
    write_track(track.assign(speed=[2, -0.01, -2, 0.01, 2]), tmp_path / "out.gpx")
    courses = ElementTree.parse(tmp_path / "out.gpx").findall(".//{*}course")
    assert [float(course.text) for course in courses] == [200, 200, 20, 20, 200]


@pytest.mark.skipif(os.name != "posix", reason="needs /dev")
def test_an_open_file_is_appended_to_and_not_replaced(tmp_path):
    (path := tmp_path / "all.csv").write_text("kept\n")
    with path.open("a") as file:
        (link := tmp_path / "stdout").symlink_to(f"/dev/fd/{file.fileno()}")
        write_table(pd.DataFrame({"a": [1]}), link)
        write_track(pd.DataFrame({"b": [2]}), link.readlink())
    assert path.read_text() == "kept\na\n1\nb\n2\n"
