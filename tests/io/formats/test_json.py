import json

import numpy as np
import pytest

from navfilter.core.errors import InputError
from tests.io.samples import ROWS, START, assert_fixes, json_lines, tpv, when


def test_gpsd_reports_of_one_time_make_one_fix(read):
    sky = {"class": "SKY", "hdop": 0.9, "satellites": [{"used": True, "ss": 40}, {"used": False, "ss": 20}, {"ss": 0}]}
    reports = [{"class": "VERSION"}, {"class": "TPV", "mode": 1}, sky]
    for row in ROWS:
        reports += [tpv(*row, speed=3.5, track=10), tpv(*row, altHAE=70, altMSL=50, eph=4.53, status=3)]
    fixes = read(json_lines(reports)).fixes
    assert_fixes(fixes)
    expected = {"speed": 3.5, "course": 10, "height": 50, "sigma": 3, "quality": 4, "hdop": 0.9, "satellites": 1}
    assert fixes.iloc[-1].drop(["time", "lat", "lon"]).to_dict() == pytest.approx(expected | {"cn0": 30}, rel=1e-3)


def test_gst_gives_sigma_and_gpsds_own_guess_does_not(read):
    gst = {"class": "GST", "time": when(START, "%FT%TZ"), "lat": 1, "lon": 7}
    fixes = read(json_lines([tpv(*ROWS[0], eph=22.8), gst, tpv(*ROWS[1], eph=1.23 * 19)])).fixes
    np.testing.assert_allclose(fixes["sigma"], [5, np.nan])


def test_gpsd_keeps_to_one_receiver_while_it_speaks(read):
    order = [("a", 0), ("b", 0.5), ("a", 1), ("b", 1.5), ("b", 20)]
    drive = read(json_lines(tpv(START + time, 48, 11, device=device) for device, time in order))
    assert (drive.fixes["time"] - START).tolist() == [0, 1, 20]
    assert "2 reports with another receiver's fix" in drive.warnings[-1]


def test_gpsd_imu(read):
    axes = {"acc_x": 0.1, "acc_y": 0.2, "acc_z": 9.8, "gyro_x": 0, "gyro_y": 0, "gyro_z": 180}
    imu = read(json_lines([tpv(*ROWS[0]), {"class": "IMU", "time": when(START, "%FT%TZ")} | axes])).imu
    np.testing.assert_allclose(imu, [[START, 0.1, 0.2, 9.8, 0, 0, np.pi]], rtol=1e-12)


def test_json_keys_are_read_as_column_names(read):
    records = []
    for time, lat, lon in ROWS:
        records.append({"timestamp": time * 1000, "accel": [0, 0, 9.8], "gyro": {"x": 0, "y": 0, "z": 0.5}})
        records.append({"timestamp": time * 1000, "Latitude": lat, "lng": str(lon), "speed_kmh": 36, "hdop": None})
    drive = read(json_lines(records) + b'{"timestamp": 17\n' + b"[" * 5000 + b"\n")
    assert_fixes(drive.fixes)
    assert drive.fixes["speed"].tolist() == pytest.approx([10] * 8)
    assert drive.imu["gz"].tolist() == [0.5] * 8
    assert "2 damaged records; the first fault is at line 17" in drive.warnings[-1]


def test_a_json_document_is_refused(read):
    with pytest.raises(InputError, match="not GPX or another known kind"):
        read(json.dumps([{"time": 1, "lat": 2, "lon": 3}] * 3, indent=1))
