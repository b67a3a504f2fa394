import numpy as np
import pandas as pd
import pytest
from pytest import approx

from navfilter.core.errors import InputError
from navfilter.core.geodesy import distance
from navfilter.engine.loading.drive import read_drive, read_truth
from navfilter.io import ReadOptions, read_matrix
from tests.io.samples import FIXES, START, assert_fixes

TEXT = FIXES.to_csv(index=False)
HEADER, *LINES = TEXT.splitlines()
BODY = "\n".join(LINES) + "\n"
ODOMETRY = pd.DataFrame({"time": START + np.arange(70) / 10, "speed": 10.0, "yaw_rate": 0.25})
SAVED_AGAIN = {
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": FIXES.to_csv(index=False, decimal=","),
    "tabs": TEXT.replace(",", "\t"),
    "aligned with spaces": "# " + FIXES.to_string(index=False, float_format="%.7f"),
    "padded": TEXT.replace(",", " , "),
    "titles": f"Drive 7, Sydney\nTime,12:00\n\nsep=,\n{TEXT}\n,,\n",
    "units row": f"{HEADER}\ns,deg,°\n{BODY}",
    "trailing separator": TEXT.replace("\n", ",\n"),
    "other order with an index": FIXES.iloc[:, ::-1].to_csv(),
    "other names": f"UTC Time [s],GPS_Latitude_deg,lng\n{BODY}",
    "code page": f"Zeit (s),Breite (°),Länge (°)\n{BODY}".encode("cp1252"),
    "typographic minus": TEXT.replace("-", "−"),
    "notes over two lines": FIXES.assign(note='a "b",\nc').to_csv(index=False),
    "hemisphere column": FIXES.assign(lat=-FIXES["lat"], **{"N/S": "S"}).to_csv(index=False),
    "hemisphere letter": FIXES.assign(lat=[f"{-lat}S" for lat in FIXES["lat"]]).to_csv(index=False),
    "scaled": FIXES.assign(lat=FIXES["lat"] * 1e7).rename(columns={"lat": "latitudeE7"}).to_csv(index=False),
}


@pytest.mark.parametrize("name", SAVED_AGAIN)
def test_a_file_saved_again_reads_like_the_clean_one(name, read):
    drive = read(SAVED_AGAIN[name])
    assert_fixes(drive.fixes)
    assert drive.warnings == []


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        *(("time", f"{START}{'0' * zeros}", {}) for zeros in (0, 3, 6, 9)),
        ("time", "2024-03-01T17:30:00+05:30", {}),
        ("utc", "2024/03/01 12:00:00", {}),
        ("time", "1 Mar 2024 12:00:00 GMT", {}),
        ("time", "01.03.2024 13:00:00", {"timezone": "Europe/Berlin"}),
        ("time", "3/1/2024 7:00:00 AM", {"date_order": "mdy", "timezone": "-05:00"}),
        ("date,time", "2024-03-01,12:00:00Z", {}),
        ("date,utc", "010324,120000", {"date_order": "dmy", "columns": "time=:hhmmss"}),
        ("time", "45352.5", {"columns": "time=:excel", "timezone": "UTC"}),
        ("gps_week,gps_tow", "2303,475218", {}),
    ],
)
def test_times(header, cells, options, read):
    drive = read(f"{header},lat,lon\n{cells},48,11\n", **options)
    assert drive.fixes["time"].tolist() == [START]
    assert drive.warnings == []


@pytest.mark.parametrize(
    ("times", "seconds", "warning"),
    [
        (["23:59:59.5", "00:00:00.5"], [86399.5, 86400.5], ""),
        (["2024-03-01 12:00:00"], [START], "--timezone"),
        ([0, 1000, 2000], [0, 1000, 2000], "gps.time=time:ms"),
        ([120058, 120059, 120100, 120101], [120058, 120059, 120100, 120101], ":hhmmss"),
        ([0, START, START + 1], [START, START + 1], "line 2: the time is decades before"),
    ],
)
def test_what_is_assumed_about_time_is_said(times, seconds, warning, read):
    drive = read("time,lat,lon\n" + "".join(f"{time},48,11\n" for time in times))
    assert drive.fixes["time"].tolist() == seconds
    assert warning in drive.warnings[0] if warning else not drive.warnings


@pytest.mark.parametrize(("spelling", "backlog"), [("%H%M%S", 4), ("%H%M%S00", 4), ("%H%M%S000", 4), ("%H%M%S", 0)])
def test_a_loggers_backlog_is_taken_out_of_its_stamps(spelling, backlog, read):
    true = START + np.arange(100)
    arrival = true + backlog * np.sin(np.clip(np.arange(100) - 10, 0, 80) * np.pi / 80)
    clock = pd.to_datetime(true + 3600, unit="s").strftime(spelling)
    table = pd.DataFrame({"date": "010324", "time": clock, "millis": arrival * 1000, "lat": 48, "lon": 11})
    drive = read(table.to_csv(index=False))
    assert drive.fixes["time"].to_numpy() == approx(true, abs=1e-3, rel=0)
    assert any("up to 4.0 s late" in warning for warning in drive.warnings) == (backlog > 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "a header and no rows"),
        ("time,la", "no column for lat, lon"),
        (f"{HEADER}\na,b,c\n", "line 2: 'b' in column 'lat'"),
        (f"{HEADER}\n1,48,1,11,5\n", "line 2: 5 of 3 cells"),
        (f"{HEADER}\n01/02/2024 10:00,48,11\n", "01/02/2024.*--date-order"),
        (f"{HEADER}\n50000000000000,48,11\n", "unit of 50000000000000.*--columns"),
        (f"{HEADER}\n45352.50001,48,11\n45352.50002,48,11\n45352.50003,48,11\n", ":excel"),
        (f"{HEADER}\n1,4807.038,1131.0\n", "line 2: lat is 4807.038.*ddmm"),
        ("time,lat (grad),lon\n1,48,11\n", "'grad'.*not a known unit"),
        ("time,lat,lon,lat\n1,48,11,49\n", "both named 'lat'"),
        ("time,easting,northing\n1,691000,5334000\n", "UTM"),
        (BODY, "--columns time=COLUMN"),
    ],
)
def test_refusals_name_the_cause(text, message, read):
    with pytest.raises(InputError, match=f"log: .*{message}"):
        read(text)


def test_bad_rows_are_counted_in_one_line(read):
    bad = [f"{START + 20},oops,11", f"{START + 21},0,0", f"{START + 22},,", f"{START + 23},91,11", '"1,2', "1,2,3,4"]
    drive = read("\n".join([HEADER, *LINES[:4], *bad, *LINES[4:], LINES[-1], ""]))
    assert_fixes(drive.fixes)
    (warning,) = drive.warnings
    assert "4 damaged records" in warning and "2 records without a fix" in warning and "1 repeated stamp" in warning
    assert "line 6: 'oops' in column 'lat'" in warning


def test_a_last_row_that_stops_inside_a_number_is_not_a_position(read):
    assert read(TEXT[:-1]).warnings == []
    drive = read(TEXT[:-7])
    assert_fixes(drive.fixes, FIXES[:-1])
    assert "line 9: the file ends in the middle" in drive.warnings[0]


@pytest.mark.parametrize(
    ("cells", "heights", "warnings"),
    [
        (["1.234,5", "2.000"], [1234.5, 2000], 0),
        (["1,234.5", "2,000"], [1234.5, 2000], 0),
        (["1\u00a0234,5"], [1234.5], 0),
        (["1,234"], [1.234], 1),
        ([*["0"] * 300, "1.234", "1,234"], [*[0] * 300, 1.234, 1.234], 0),
    ],
)
def test_thousands_need_a_proven_decimal_mark(cells, heights, warnings, read):
    drive = read("time;lat;lon;height\n" + "".join(f"{k};48;11;{cell}\n" for k, cell in enumerate(cells)))
    assert drive.fixes["height"].tolist() == heights
    assert len(drive.warnings) == warnings


def test_rows_marked_as_no_fix_are_not_positions(read):
    assert_fixes(read(FIXES.assign(fix=[0, "none", 1, 3, "3D", 1, 1, 1]).to_csv()).fixes, FIXES[2:])


def test_one_columns_flag_serves_every_file(save):
    gps = save(BODY, "gps")
    wheels = save(f"ms;v;Gier [°/s]\n{START}000;36,0;90,0\n", "wheels")
    imu = save(f"time,a,b,c,gyro_x,gyro_y,gyroZ_dps\n{START},0,0,1,0,0,180\n", "imu")
    columns = "gps.time=1,lat=2,lon=3,odometry.time=ms,odometry.speed=v:km/h,yaw_rate=-Gier,ax=a:g,ay=b:g,az=c:g"
    drive = read_drive(gps, wheels, imu, options=ReadOptions(columns=columns))
    assert_fixes(drive.fixes)
    assert drive.odometry.iloc[0].tolist() == approx([START, 10, -np.pi / 2])
    assert drive.imu.iloc[0, 1:].tolist() == approx([0, 0, 9.80665, 0, 0, np.pi])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "lat"}, "write FIELD=COLUMN"),
        ({"columns": "lta=1"}, "'lta' is not one of"),
        ({"columns": "lat=nope"}, "matches no column"),
        ({"columns": "lat=:km/h"}, "not a unit of lat, which takes deg, rad, e7, e6, semicircles, ddmm"),
        ({"timezone": "Mars/Olympus"}, "--timezone"),
        ({"encoding": "hex"}, "--encoding"),
        ({"origin": (91, 0)}, "--origin"),
    ],
)
def test_bad_options(options, message, read):
    with pytest.raises(InputError, match=message):
        read(TEXT, **options)


def test_local_metres(read):
    text = "t,east,north\n0,0,0\n1,30,40\n"
    fixes = read(text, origin=(48, 11)).fixes
    assert distance(48, 11, fixes["lat"], fixes["lon"]) == approx([0, 50], abs=1e-6)
    assert read("t,lat,lon,a,b\n0,1,2,0,0\n", columns="east=a,north=b", origin=(48, 11)).fixes["lat"][0] == approx(48)
    assert len(read(text).fixes) == 2 and "--origin" in read(text).warnings[0]


@pytest.mark.parametrize("hold", [True, False])
def test_a_wide_table_is_split(hold, read):
    wide = pd.merge_asof(ODOMETRY, FIXES, on="time") if hold else ODOMETRY.merge(FIXES, how="left")
    drive = read(wide.assign(ax=0, ay=0, az=9.8, gx=0, gy=0, gz=0.25).to_csv(index=False))
    assert_fixes(drive.fixes, FIXES[:7])
    assert drive.odometry.equals(ODOMETRY) and len(drive.imu) == 70
    assert "speed" not in drive.fixes


def test_the_receivers_speed_is_not_odometry_and_its_unit_is_checked():
    fixes = pd.DataFrame({"time": np.arange(30.0), "lat": 48 + np.arange(30) * 9e-5, "lon": 11.0, "speed": 10.0})
    drive = read_drive(fixes)
    assert drive.odometry is None and drive.fixes["speed"][0] == 10
    drive = read_drive(fixes.assign(speed=36.0))
    assert "speed" not in drive.fixes and "3.6 times" in drive.warnings[0]


def test_sensors_on_rows_of_their_own(save):
    path = save(f"time,speed,yaw_rate\n{START},,0.5\n{START + 0.25},3,\n{START + 0.5},,0.75\n{START + 1},4,\n")
    assert read_drive(FIXES, path).odometry.to_numpy().tolist() == [[START + 0.25, 3, 0.5], [START + 1, 4, 0.75]]


def test_a_frame_its_csv_and_its_shuffle_read_the_same(save):
    rng = np.random.default_rng(0)
    odometry = ODOMETRY + rng.normal(0, 0.01, ODOMETRY.shape)
    messy = pd.concat([odometry, odometry[::7]]).sample(frac=1, random_state=rng)
    before = messy.copy()
    for given in (odometry, messy, save(messy.to_csv(index=False))):
        assert read_drive(FIXES, given).odometry.equals(odometry)
    assert messy.equals(before)


def test_frames_with_dates_and_text():
    dated = FIXES[["lat", "lon"]].set_axis(pd.to_datetime(FIXES["time"], unit="s", utc=True).rename(None))
    assert_fixes(read_drive(dated).fixes)
    drive = read_drive(FIXES.assign(lat=["oops", *FIXES["lat"][1:]]))
    assert "the gps DataFrame" in drive.warnings[0] and "row 1: 'oops'" in drive.warnings[0]
    with pytest.raises(InputError, match="no column for time"):
        read_drive(pd.DataFrame())


@pytest.mark.parametrize(
    ("shift", "cause"), [(-START, "one has dates"), (7200, "2 h apart"), (9e5, "different drives")]
)
def test_times_that_do_not_overlap(shift, cause):
    with pytest.raises(InputError, match=f"do not overlap.*2024-03-01T12:00:00Z to 2024-03-01T12:00:07Z.*{cause}"):
        read_drive(FIXES, ODOMETRY.assign(time=ODOMETRY["time"] + shift))


def test_odometry_may_lack_a_yaw_rate():
    drive = read_drive(FIXES, ODOMETRY[["time", "speed"]])
    assert list(drive.odometry) == ["time", "speed"] and drive.warnings == []


def test_pseudoranges_keep_a_row_a_satellite(save):
    rows = [f"{START},{sat},2e7,1,2,3,45,40" for sat in ("R,3", "G,3", "G,3", "G,1")]
    path = save("\n".join(["time,system,sat,pseudorange,sat_x,sat_y,sat_z,elevation,cn0", *rows, ""]))
    ranges = read_drive(FIXES, pseudoranges=path).pseudoranges
    assert ranges[["system", "sat", "elevation"]].to_numpy().tolist() == [["G", 1, 45], ["G", 3, 45], ["R", 3, 45]]


def test_truth_keeps_its_extras(save):
    truth = FIXES.assign(heading=10.0, speed=-2.0, outlier=[1, 0, *[np.nan] * 6])
    assert read_truth(save(truth.assign(yaw_rate=0).to_csv(index=False))).equals(truth)


@pytest.mark.parametrize(
    "text", ["1,2.5\n3,4", "a;b\r\n1;2,5\r\n\r\n3;4\r\n", "1  2.5\n3 4\n", ",0,1\n0,1,2.5\n1,3,4\n"]
)
def test_matrices(text, save):
    assert read_matrix(save(text)).tolist() == [[1, 2.5], [3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,nan\n", "line 3, column 2: 'nan'"),
        ("inf,-inf\n1,2\n", "line 1, column 1: 'inf'"),
        ("1,x\n1,2\n", "line 1, column 2: 'x'"),
        ("1,2\n3,4\n5\n", "line 3 has 1 values"),
        ("a,b\n", "no rows"),
    ],
)
def test_bad_matrices(text, message, save):
    with pytest.raises(InputError, match=message):
        read_matrix(save(text))
