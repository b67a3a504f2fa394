"""Car loggers, watches, maps and autopilots."""

import json
import re
import sys

import numpy as np
import pytest

from navfilter.core.errors import InputError
from navfilter.engine.loading.drive import read_drive
from navfilter.fleet.discovery import find_drives
from navfilter.io import ReadOptions, source, write_track
from navfilter.io.cleaning.trips import marked_starts
from tests.io import device_samples as devices
from tests.io.device_samples import FILES, TEXTS, feature, iso, lines
from tests.io.samples import FIXES, ROWS, START, assert_fixes

SIGMA = 6 / 1.5096
IMU = {"ax": 0.980665, "ay": 1.96133, "az": 9.80665, "gx": 0.0174533, "gy": 0.0349066, "gz": 0.0523599}
CONTENTS = {  # the fixes' other columns, the wheel speed, and whether there is an IMU
    "torque": ({"sigma": SIGMA, "speed": 10}, 10, False),
    "racechrono": ({"sigma": SIGMA, "speed": 10}, 9.5, True),
    "racebox": ({"height": 50, "speed": 10}, None, True),
    "vbox": ({"satellites": 9, "speed": 10, "quality": 2}, 10, True),
    "tcx": ({"height": 50, "speed": 10}, None, False),
    "kml": ({"height": 50, "speed": 10}, None, False),
    "kmz": ({"height": 50, "speed": 10}, None, False),
    "geojson": ({"height": 50}, None, False),
    "fit": ({"height": 50, "sigma": SIGMA, "speed": 10}, None, True),
    "ardupilot_log": ({"height": 50, "hdop": 1.2, "satellites": 9, "speed": 10, "quality": 1}, None, True),
    "ardupilot_bin": (
        {"height": 50, "sigma": SIGMA, "hdop": 1.2, "satellites": 9, "speed": 10, "quality": 4},
        9.5,
        True,
    ),
}


def assert_constant(table, expected):
    assert set(table) - {"time", "lat", "lon"} == set(expected)
    np.testing.assert_allclose(table[list(expected)], [list(expected.values())] * len(table), rtol=1e-4)
    assert START <= table["time"].iloc[0] <= START + 1 and START + 7 <= table["time"].iloc[-1] <= START + 7.5


@pytest.mark.parametrize("name", FILES)
def test_contents(name, read):
    drive, (extras, wheel_speed, has_imu) = read(FILES[name]()), CONTENTS[name]
    assert_fixes(drive.fixes)
    assert_constant(drive.fixes, extras)
    assert (drive.odometry is not None, drive.imu is not None) == (bool(wheel_speed), has_imu)
    if wheel_speed:
        assert_constant(drive.odometry, {"speed": wheel_speed})
    if has_imu:
        assert_constant(drive.imu, IMU)
    assert not [line for line in drive.warnings if not re.search("1 record without a fix$|read as km/h", line)]


@pytest.mark.parametrize("name", TEXTS)
def test_saved_by_windows(name, read):
    assert_fixes(read(TEXTS[name]().decode().replace("\n", "\r\n").encode("utf-16")).fixes)


@pytest.mark.parametrize(("name", "role"), [("torque", "odometry"), ("racebox", "imu"), ("vbox", "imu")])
def test_as_the_motion_of_another_log(name, role, save):
    assert len(getattr(read_drive(FIXES, **{role: save(FILES[name]())}), role)) >= len(FIXES)


@pytest.mark.parametrize(("zone", "hours"), [("GMT-03:30", -3.5), ("GMT", 0), ("+11", 11), ("CST", 8), ("NZDT", 13)])
def test_torque_zones(zone, hours, read):
    drive = read(devices.torque(zone, hours))
    assert_fixes(drive.fixes)
    np.testing.assert_allclose(drive.odometry["time"] - START, np.arange(16) / 2)


def test_torque_zone_that_is_not_known(read):
    assert "--timezone" in read(devices.torque("XYZT", 4)).warnings[0]
    assert_fixes(read(devices.torque("XYZT", 4), timezone="+04:00").fixes)


def test_racechrono_version_2(read):
    header = "Time (s),Lap #,Latitude (deg),Longitude (deg),Speed (km/h) *obd,Speed (m/s),Speed (m/s) *calc"
    rows = (f"{time},,{lat},{lon},36,9,8" for time, lat, lon in ROWS)
    drive = read(lines("This file is created using RaceChrono v7.0", "Format,2", "", header, *rows))
    assert_constant(drive.fixes, {"speed": 9})
    assert_constant(drive.odometry, {"speed": 10})


def test_racechrono_says_that_it_interpolated(read):
    head = "timestamp,latitude,longitude,device_update_rate\nunix time,deg,deg,Hz\n" + ",100: gps" * 3
    rows = (f"{START + n / 20},48.1,11.5,1.0" for n in range(40))
    drive = read(lines("This file is created using RaceChrono Pro v9.1.3", head, *rows))
    assert len(drive.fixes) == 40 and "20 positions a second from a receiver that gave 1," in drive.warnings[0]


def test_racebox_in_miles_and_feet(read):
    drive = read(devices.racebox(speed=22.3694, height=164.042))
    assert_constant(drive.fixes, {"speed": 10, "height": 50})
    assert "mph" in drive.warnings[0] and "feet" in drive.warnings[1]
    stated = read(devices.racebox(speed=22.3694), columns="height=:m,gz=-GyroZ:deg/s")
    assert stated.fixes["height"].eq(50).all() and stated.imu["gz"].lt(0).all()


def test_racebox_on_a_motorcycle_lacks_an_axis(read):
    drive = read(devices.racebox().replace(b"GForceY", b"LeanAngle"))
    assert drive.imu is None and "needs ay" in drive.warnings[0]


@pytest.mark.parametrize("created", ["01/03/2024 at 23:00:05", "01/03/2024", "20240301-120000", "02/03/2024 @ 00:10"])
def test_vbox_dates(created, read):
    assert_fixes(read(devices.vbox(created)).fixes)


def test_vbox_solutions_across_midnight(read):
    rows = [("000", "235958.00", 0), ("012", "235959.00", 4), ("012", "000000.00", 3), ("000", "000001.00", 6)]
    head = "File created on 29/02/2024 at 23:59:50\n[column names]\nsats time lat long Solution_Type\n[data]"
    fixes = read(lines(head, *(f"{sats} {time} +03000.0 +00060.0 {kind}" for sats, time, kind in rows))).fixes
    assert (fixes["time"] - START + 12 * 3600).tolist() == [-1, 0, 1]
    assert fixes["quality"].tolist() == [4, 5, 6] and fixes["lon"].eq(-1).all()


def test_kml_never_pairs_a_time_with_the_wrong_position(read):
    def without(row):
        return read(devices.kml().replace(f"<when>{iso(ROWS[row].time)}</when>".encode(), b""))

    assert_fixes(without(1).fixes, FIXES[4:])
    assert_fixes(without(5).fixes, FIXES.drop(5))
    assert_fixes(without(4).fixes, FIXES.drop(4))
    assert "3 times and 4 positions" in without(1).warnings[0]


def test_kml_points(read):
    points = (
        f"<Placemark><TimeStamp><when>{iso(time)}</when></TimeStamp><Point><coordinates>{lon}, {lat},0</coordinates>"
        "</Point></Placemark>"
        for time, lat, lon in ROWS
    )
    fixes = read(lines("<kml>", *points, "</kml>")).fixes
    assert_fixes(fixes)
    assert "height" not in fixes


def test_geojson_points_and_fourth_coordinates(read):
    points = [feature("Point", [lon, lat], timestamp=time * 1000, accuracy=6, lat=0) for time, lat, lon in ROWS]
    for text in (json.dumps({"type": "FeatureCollection", "features": points}), lines(*map(json.dumps, points))):
        assert_fixes(read(text).fixes)
        assert_constant(read(text).fixes, {"sigma": SIGMA})
    assert_fixes(read(json.dumps(feature("LineString", [[lon, lat, 0, time] for time, lat, lon in ROWS]))).fixes)


@pytest.mark.parametrize("suffix", ["kml", "geojson"])
def test_our_maps_read_back_with_their_trips(suffix, tmp_path):
    track = FIXES.assign(lon=[179.9998, 179.9999, -179.9999, -179.9998, 1, 1, 1, 2], height=50.0)
    write_track(track, path := tmp_path / f"track.{suffix}", [START + 4, START + 7])
    drive = read_drive(path)
    assert_fixes(drive.fixes, track)
    assert_constant(drive.fixes, {"height": 50})
    assert marked_starts(drive.fixes) == (START + 4, START + 7) and not drive.warnings


def test_geojson_of_two_vehicles(read):
    times = [iso(START), iso(START + 9)]
    tracks = [feature("LineString", [[lon, 48], [lon, 48.001]], coordTimes=times) for lon in (11, 12)]
    assert "overlap in time" in read(json.dumps(tracks)).warnings[0]
    points = [feature("Point", [lon, lat], time=t, vehicle_id=f"bus {lon}") for t, lat, _ in ROWS for lon in (11, 12)]
    assert_fixes(read(json.dumps(points), vehicle="bus 12").fixes, FIXES.assign(lon=12))


def test_fit_from_a_device_that_lost_power(read):
    data = devices.fit()
    drive = read(data[:4] + bytes(4) + data[8:-10])
    assert_fixes(drive.fixes)
    assert "cut short" in drive.warnings[0]


def test_ardupilot_goes_on_after_damage(read):
    data = devices.ardupilot_bin()
    middle = data.index(b"\xa3\x95\x5c", len(data) // 2)
    drive = read(data[:middle] + b"\xa3\x95\x07junk" + data[middle : middle + 9] + data[middle:] + b"\xff" * 99)
    assert_fixes(drive.fixes)
    assert_constant(drive.imu, IMU)
    assert f"2 damaged records; the first fault is at byte {middle}" in drive.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'<!DOCTYPE kml [<!ENTITY a "b">]>' + devices.kml(), "XML entities"),
        (devices.tcx().replace(b"<Lap>", b'<!ENTITY a "b">'), "XML entities"),
        (b'{"type": "Feature", "geometry": ' + b"[" * 100_000, "nested too deeply"),
        (devices.geojson()[:-20], r"line \d+, column \d+: the JSON is cut short"),
        (json.dumps(feature("LineString", [[1, 2], [3, 4]])), "1 LineString, with no times"),
        (json.dumps(feature("LineString", [[1, 2], [3, 4]], coordTimes=[1])), "2 positions and 1 time"),
        (b"<kml><LineString/></kml>", "1 line without times"),
    ],
    ids=range(7),
)
def test_refusals(content, cause, read):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("name", ["tcx", "kml", "geojson", "fit"])
def test_size_limit(name, read, monkeypatch):
    monkeypatch.setattr(source, "LARGEST_WHOLE", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        read(FILES[name]())


@pytest.mark.parametrize(("name", "module"), [("fit", "fitdecode"), ("ardupilot_bin", "pymavlink.DFReader")])
def test_missing_extra(name, module, read, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'navfilter\[{name.removesuffix('_bin')}\]'"):
        read(FILES[name]())


def test_batch_finds_them(save, tmp_path):
    suffixes = {"vbox": "vbo", "ardupilot_log": "log", "ardupilot_bin": "BIN"}
    for name, write in FILES.items():
        save(write(), f"{name}.{suffixes.get(name, 'csv' if name.startswith(('race', 'torque')) else name)}")
    save(json.dumps(feature("Polygon", [])), "fence.geojson")
    drives, warnings = find_drives(tmp_path, tmp_path / "out", ReadOptions())
    assert [drive.name for drive in drives] == sorted(FILES)
    assert warnings == ["passed over fence.geojson: a map without times"]
