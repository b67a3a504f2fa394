import gzip
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from navfilter.core.errors import InputError
from navfilter.core.geodesy import enu_axes, to_ecef
from navfilter.engine.loading.drive import read_drive, read_truth
from navfilter.io import ReadOptions, archives, source
from tests.io import samples
from tests.io.samples import FILES, FIXES, FOLDERS, ROWS, START, assert_fixes

DATA = Path(__file__).parents[3] / "data" / "urban"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("name", FILES)
def test_each_format_is_detected_from_content(name, pack, read):
    assert_fixes(read(pack(FILES[name]())).fixes)


@pytest.mark.parametrize("name", ["csv", "nmea", "gpx", "rtklib", "gnsslogger"])
@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r"), ("utf-16", "\r\n"), ("utf-16-be", "\n")])
def test_text_may_be_saved_in_any_way(name, encoding, end, read):
    assert_fixes(read(end.join(FILES[name]().decode().splitlines()).encode(encoding)).fixes)


@pytest.mark.parametrize("name", ["csv", "nmea", "gpx", "rtklib", "gnsslogger"])
def test_block_boundaries_change_nothing(name, save, monkeypatch):
    path = save(FILES[name]().replace(b"\r", b"").replace(b"\n", b"\r\n"))
    whole = read_drive(path)
    for size in range(300, 330):
        monkeypatch.setattr(source, "BLOCK", size)
        assert read_drive(path).fixes.equals(whole.fixes)


@pytest.mark.parametrize("name", ["gps.nmea", "gps.gpx"])
def test_the_shipped_samples_agree(name):
    drive = read_drive(DATA / name, DATA / "odometry.csv")
    assert_fixes(drive.fixes, read_drive(DATA / "gps.csv").fixes)


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("name", FOLDERS)
def test_an_export_folder_gives_fixes_and_an_imu(name, zipped, tmp_path):
    path = FOLDERS[name](tmp_path / "export")
    drive = read_drive(shutil.make_archive(path, "zip", path) if zipped else path)
    assert_fixes(drive.fixes)
    assert drive.fixes["sigma"][0] == approx(3, abs=0.01)
    assert drive.imu.iloc[0].tolist() == approx([START, 0.5, 0, 9.8, 0, 0, 0.25], rel=0, abs=1e-9)
    assert drive.odometry is None


def test_a_phyphox_pause_moves_later_rows(tmp_path):
    with (samples.phyphox(tmp_path) / "meta/time.csv").open("a") as events:
        events.write(f'"START",4.5,{START + 104.5}\n')
    assert (read_drive(tmp_path).fixes["time"] - START).tolist() == [0, 1, 2, 3, 4, 105, 106, 107]


def test_kitti_counts_a_missing_file_and_gives_truth_a_heading(tmp_path):
    (samples.kitti(tmp_path) / "oxts/data/0000000003.txt").unlink()
    truth = read_truth(tmp_path / "oxts")
    assert_fixes(truth, FIXES.drop(3))
    assert np.cos(np.radians(truth["heading"][0])) == approx(1)
    assert "0000000003.txt is missing" in truth.attrs["warnings"][-1]


@pytest.mark.parametrize("name", ["NAV-PVT", "NAV-PVAT"])
def test_ubx_carries_quality_and_motion(name, read):
    drive = read(samples.ubx(name) + samples.ubx_solution(name, START + 9, 1, 2, kind=0))
    assert_fixes(drive.fixes)
    expected = {"height": 50, "sigma": 3, "hdop": 1.2, "satellites": 9, "speed": 10, "course": 359}
    assert drive.fixes.iloc[0, 3:].to_dict() == approx(expected | {"quality": 1}, abs=0.01)
    assert drive.odometry.iloc[2].tolist() == [START + 2, -2.5]
    assert drive.imu.iloc[2, 1:].tolist() == approx([0.5, 0, 9.8, 0, 0, np.radians(-1)], abs=1e-3)
    assert "1 record without a fix" in drive.warnings[-1]


def test_ubx_without_solutions_falls_back_on_nmea_or_says_what_it_holds(read):
    frame = samples.ubx_measurement(1, {11: 5})
    assert_fixes(read(frame + samples.nmea()).fixes)
    with pytest.raises(InputError, match="no timed fix; it holds the UBX messages 1 ESF-MEAS"):
        read(frame)


def test_ulog_axes_and_clock(read):
    assert read(samples.ulog()).imu.iloc[0].tolist() == [START + 0.5, 0.5, 0, 9.75, 0, 0, -0.25]


def test_gnsslogger_keeps_the_gps_provider(read):
    drive = read(samples.gnsslogger())
    assert drive.fixes.iloc[0][["cn0", "satellites", "speed", "course"]].tolist() == [25, 1, 10, 359]
    assert drive.imu.iloc[0].tolist() == [START, 0.1, 0.2, 9.8, 0.01, 0.02, 0.03]
    assert drive.warnings[-1].endswith("skipped 8 fixes with a provider other than GPS")


@pytest.mark.parametrize("storage", ["ROS1", "SQLITE3", "MCAP"])
def test_bags(storage, tmp_path, read):
    bag = samples.write_bag(tmp_path / "run.bag" if storage == "ROS1" else tmp_path / "run", storage)
    drive = read_drive(bag)
    assert_fixes(drive.fixes)
    assert drive.fixes["sigma"][0] == 3
    assert drive.odometry.iloc[0].tolist() == [START, 10, 0.25]
    assert "not /rover/fix; --topic" in drive.warnings[0]
    assert read_drive(FIXES, imu=bag).imu.iloc[0].tolist() == [START, 0, 0, 9.8, 0, 0, 0.25]
    alone = bag if storage == "ROS1" else next(bag.glob("run*"))
    assert_fixes(read(alone.read_bytes(), topics=("rover/fix",)).fixes, FIXES.assign(lat=FIXES["lat"] + 1))
    with pytest.raises(InputError, match="--topic /nope.*/wheels"):
        read_drive(bag, options=ReadOptions(topics=("/nope",)))


@pytest.mark.parametrize(
    ("module", "content", "extra"),
    [("pyulog", samples.ulog(), "ulog"), ("rosbags.typesys", b"#ROSBAG V2.0\n", "ros")],
    ids=["ulog", "ros"],
)
def test_a_missing_extra_names_its_install_command(module, content, extra, read, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'navfilter\[{extra}]'"):
        read(content)


@pytest.mark.parametrize(
    ("clock", "stamp", "utc"),
    [
        ("GPST", "1316 518400.000", "2005-04-01T23:59:47"),
        ("GPST", "2017/01/01 00:00:16.000", "2016-12-31T23:59:59"),
        ("GPST", "2017/01/01 00:00:18.000", "2017-01-01T00:00:00"),
        ("UTC", "2017/01/01 00:00:18.000", "2017-01-01T00:00:18"),
        ("JST", "2017/01/01 09:00:18.000", "2017-01-01T00:00:18"),
    ],
)
def test_rtklib_clocks_and_sexagesimal_degrees(clock, stamp, utc, read):
    fixes = read(f"%  {clock}  latitude(d'\") longitude(d'\")\n{stamp} 51 30 00.0 -0 07 30.0 50 1 9\n").fixes
    assert fixes.iloc[0, :3].tolist() == [np.datetime64(utc).astype(float), 51.5, -0.125]


def test_rtklib_ecef_is_turned_to_the_horizon(read):
    time, lat, lon = ROWS[0]
    axes = enu_axes(lat, lon)
    covariance = axes.T @ np.diag([9.0, 9.0, 400.0]) @ axes
    entries = covariance[[0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]
    cells = [*to_ecef(lat, lon, 50)[0], 5, 9, *(np.sign(entries) * np.sqrt(abs(entries))), 0, 0, *(3 * axes[0])]
    fixes = read(f"% UTC,x-ecef(m)\n2024/03/01 12:00:00,{','.join(map(str, cells))}\n").fixes
    assert_fixes(fixes, FIXES[:1])
    assert fixes.iloc[0][["height", "sigma", "speed", "course"]].tolist() == approx([50, 3, 3, 90], abs=1e-4)


def test_gpx_skips_only_the_bad_points(read):
    lines = samples.gpx().decode().splitlines()
    lines[2] = lines[2].replace("</ele>", "</el>")
    lines[3] = lines[3].replace("<sat>", "<fix>none</fix><sat>")
    lines[4] = f"<!-- {lines[4]} -->"
    lines[5] = lines[5].replace("<sat>", "<name>A & B</name><extensions><x:speed>7</x:speed></extensions><sat>")
    drive = read("\n".join(lines)[:-60])
    assert_fixes(drive.fixes, FIXES[3:7])
    assert drive.fixes["speed"][0] == 7
    assert "cut short" in drive.warnings[0]
    assert "2 damaged records, 1 record without a fix; the first fault is at line 3" in drive.warnings[1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>', "XML entities"),
        ('<gpx><rte><rtept lat="1" lon="2"/></rte></gpx>', "no timed fix; it holds 0 track points, 1 route point"),
        ('<gpx><trkpt lat="1" lon="2"/></gpx>', "1 position without a time"),
        ("<svg></svg>", "not GPX"),
        (" \n", "is empty"),
        (bytes(range(32)) * 9, "no known format"),
        (gzip.compress(samples.csv())[:-20], "cut short"),
        ("time,lat,lon\n" + "1" * 3_000_000, "line 2 is longer than the limit"),
    ],
    ids=range(8),
)
def test_refusals(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content)


def test_unpacked_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(archives, "RATIO_FREE_SIZE", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(gzip.compress(bytes(2_000_000)))
