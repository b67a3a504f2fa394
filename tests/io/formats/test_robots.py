"""ROS and PX4. Messages and containers are packed by hand, from their specifications."""

import sqlite3
import struct
import sys
import zlib
from contextlib import closing

import lz4.frame
import pytest
from pytest import approx

from navfilter.core.errors import InputError
from navfilter.engine.loading.drive import read_drive
from navfilter.io import ReadOptions
from tests.io import samples
from tests.io.samples import FIXES, ROWS, START, assert_fixes

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

NAV_SAT_FIX, TWIST = "sensor_msgs/msg/NavSatFix", "geometry_msgs/msg/TwistStamped"


def cdr(*parts):
    body = b""
    for code, *values in parts:
        body += bytes(-len(body) % struct.calcsize("<" + code)) + struct.pack(f"<{len(values)}{code}", *values)
    return b"\0\1\0\0" + body


def header(time):
    return ("I", int(time), 0, 1), ("B", 0)


def nav_sat_fix(time, lat, lon, status=0):
    return cdr(*header(time), ("b", status), ("H", 1), ("d", lat, lon, 50, *[0] * 9), ("B", 0))


def twist(time, x, y, turn):
    return cdr(*header(time), ("d", x, y, 0, 0, 0, turn))


def fixes(topic="/fix", **more):
    return {(topic, NAV_SAT_FIX, ""): [nav_sat_fix(*row, **more) for row in ROWS]}


def mcap(topics, encoding="cdr", compression=""):
    def record(kind, *parts):
        return struct.pack("<BQ", kind, sum(map(len, parts))) + b"".join(parts)

    def text(words):
        return struct.pack("<I", len(words)) + words.encode()

    def chunk(records):
        packed = {"": bytes, "zstd": zstd.compress, "lz4": lz4.frame.compress}[compression](records)
        sizes = struct.pack("<QQQI", 0, 0, len(records), zlib.crc32(records))
        return record(6, sizes, text(compression), struct.pack("<Q", len(packed)), packed)

    parts = [record(1, text("ros1" if encoding == "ros1" else "ros2"), text(""))]
    for key, ((topic, kind, definition), messages) in enumerate(topics.items(), 1):
        parts.append(record(3, struct.pack("<H", key), text(kind), text("ros2msg"), text(definition)))
        parts.append(record(4, struct.pack("<HH", key, key), text(topic), text(encoding), bytes(4)))
        parts += [chunk(record(5, struct.pack("<HIQQ", key, 0, 1, 1), message)) for message in messages]
    return b"\x89MCAP0\r\n" + b"".join(parts) + record(15, bytes(4)) + record(2, bytes(20)) + b"\x89MCAP0\r\n"


def db3(path, kind, messages):
    with closing(sqlite3.connect(path)) as bag, bag:
        bag.execute("CREATE TABLE topics (id, name, type, serialization_format)")
        bag.execute("CREATE TABLE messages (topic_id, timestamp, data)")
        bag.execute("INSERT INTO topics VALUES (1, '/fix', ?, 'cdr')", [kind])
        bag.executemany("INSERT INTO messages VALUES (1, 1, ?)", [[message] for message in messages])
    return path


def test_gps_fix_needs_no_stored_definition(tmp_path):
    def gps_fix(time, lat, lon):
        status = (*header(time), ("H", 2), ("i", 2, 5, 7), ("H", 0), ("i", 0, 0, 0, 0), ("h", 19), ("H", 1, 1, 1))
        numbers = [lat, lon, 50, 359, 10, *[0] * 7, 1.5, *[0] * 12, 9, 0, 0, 0, 9, 0, 0, 0, 9]
        return cdr(*header(time), *status, ("d", *numbers), ("B", 2))

    found = read_drive(db3(tmp_path / "a?#.db3", "gps_msgs/msg/GPSFix", [gps_fix(*row) for row in ROWS])).fixes
    assert_fixes(found)
    assert found.iloc[0][["course", "speed", "hdop", "satellites", "sigma", "quality"]].tolist() == [
        359,
        10,
        1.5,
        2,
        3,
        4,
    ]


def test_compressed_messages_and_files_in_a_folder_named_like_a_file(tmp_path):
    (folder := tmp_path / "run.bag").mkdir()
    alone = db3(folder / "run_9.db3", NAV_SAT_FIX, [zstd.compress(nav_sat_fix(*row)) for row in ROWS[:4]])
    later = db3(tmp_path / "later", NAV_SAT_FIX, [nav_sat_fix(*row) for row in ROWS[4:]])
    (packed := folder / "run_10.db3.zstd").write_bytes(zstd.compress(later.read_bytes()))
    (folder / "metadata.yaml").write_text("  relative_file_paths:\n    - run_9.db3\n    - run_11.db3\n")
    drive = read_drive(folder)
    assert_fixes(drive.fixes)
    assert drive.warnings == [f"{folder}: lacks run_11.db3, which its metadata.yaml lists"]
    assert_fixes(read_drive(alone).fixes, FIXES[:4])
    assert_fixes(read_drive(packed).fixes, FIXES[4:])


@pytest.mark.parametrize("compression", ["", "zstd", "lz4"])
def test_topics_that_cannot_be_decoded_or_have_no_fix_leave_the_rest(compression, read):
    topics = {
        ("/add/_service_event", "demo/srv/Add_Event", "int64 a\n---\nint64 sum\n"): [bytes(20)],
        ("/a", NAV_SAT_FIX, "?!"): [b"noise"] * 20,
        ("/imu", "vendor/msg/Imu", ""): [bytes(8)],
    }
    drive = read(mcap(topics | fixes("/b", status=-1) | fixes("/c"), compression=compression))
    assert_fixes(drive.fixes)
    assert "from /c, not /a (which cannot be decoded) or /b" in drive.warnings[0]
    assert "a message of /imu cannot be decoded" in drive.warnings[1]


def test_ros1_in_mcap_and_a_cut_file(read):
    messages = [struct.pack("<4IbH12dB", 0, int(t), 0, 0, 0, 1, lat, lon, *[0] * 11) for t, lat, lon in ROWS]
    bag = mcap({("/fix", "sensor_msgs/NavSatFix", ""): messages}, "ros1")
    assert_fixes(read(bag).fixes)
    cut = read(bag[:-60])
    assert_fixes(cut.fixes, FIXES[:7])
    assert "cut short" in cut.warnings[0]


def test_a_receivers_velocity_is_not_the_wheels(read):
    velocity = {("/vel", TWIST, ""): [twist(row.time, -6, 8, 0) for row in ROWS]}
    drive = read(mcap(fixes() | velocity))
    assert drive.odometry is None
    assert drive.fixes.iloc[0][["speed", "course"]].tolist() == approx([10, 323.13], abs=0.01)
    assert len(drive.warnings) == 1 and "receiver's east and north" in drive.warnings[0]
    asked = read(mcap(fixes() | velocity), topics=("/vel",))
    assert asked.odometry["speed"][0] == -6 and "looks like east and north" in asked.warnings[0]
    wheels = read(mcap(fixes() | {("/vel", TWIST, ""): [twist(row.time, 10, 0, 0.25) for row in ROWS]}))
    assert wheels.odometry.iloc[0].tolist() == [START, 10, 0.25] and "speed" not in wheels.fixes


@pytest.mark.parametrize(
    ("header", "cells", "times"),
    [
        ("%time,field.header.stamp", lambda k: f"{(START + k + 1) * 10**9},{(START + k) * 10**9}", START),
        ("%time,field.header.stamp", lambda k: f"{(k + 3) * 10**9},{(k + 2) * 10**9}", 2),
        ("%time,field.header.stamp", lambda k: f"{(k + 3) * 10**9},0", 3),
        ("Time,header.stamp.secs,header.stamp.nsecs", lambda k: f"{START + k + 1},{START + k},250000000", START + 0.25),
    ],
    ids=["dated", "simulated", "unstamped", "split"],
)
def test_exported_topics_are_timed_by_their_headers(header, cells, times, read):
    rows = "".join(f"{cells(k)},{row.lat},{row.lon}\n" for k, row in enumerate(ROWS))
    found = read(f"{header},field.latitude,field.longitude\n{rows}").fixes
    assert_fixes(found, FIXES.assign(time=FIXES.index + times))


def ulog(topic, fix_types):
    """The newest field names, with one instance of the topic a fix type."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    report = b"uint64_t time_utc_usec;double latitude;double longitude;float ground_speed;uint8_t fix_type;"
    parts = [
        b"ULog\x01\x12\x35\x01" + bytes(8),
        message("F", b"report:" + report),
        message("F", b"sensor_gnss:uint64_t timestamp;" + report),
        message("F", b"vehicle_gnss:uint64_t timestamp;report receiver;"),
    ]
    for key, kind in enumerate(fix_types):
        parts.append(message("A", struct.pack("<BH", key, key) + topic.encode()))
        for k, (time, lat, lon) in enumerate(ROWS):
            parts.append(message("D", struct.pack("<HQQddfB", key, k * 10**6, int(time * 1e6), lat, lon, key, kind)))
    return b"".join(parts)


@pytest.mark.parametrize(
    ("topic", "fix_types", "asked", "instance"),
    [
        ("vehicle_gnss", [3], (), 0),
        ("sensor_gnss", [3, 3], (), 0),
        ("sensor_gnss", [1, 3], (), 1),
        ("sensor_gnss", [3, 3], ("sensor_gnss/1",), 1),
    ],
)
def test_px4_receivers(topic, fix_types, asked, instance, read):
    drive = read(ulog(topic, fix_types), topics=asked)
    assert_fixes(drive.fixes)
    assert drive.fixes["speed"][0] == instance
    assert len(drive.warnings) == (len(fix_types) > 1 and not asked)


@pytest.mark.parametrize(("other", "kept", "warning"), [(3, 6, "as no fix"), (4, 8, "as in GGA")])
def test_fix_type_1_is_no_fix_beside_3d(other, kept, warning):
    drive = read_drive(FIXES.assign(fix_type=[other] * 6 + [1, 1]))
    assert_fixes(drive.fixes, FIXES[:kept])
    assert warning in drive.warnings[0]


def test_rtklib_baselines_without_a_header_need_an_origin(save):
    def solution(position):
        return save(f"{samples.when(START + 18, '%Y/%m/%d %T')}.000 {position} 1 9{' 0.0100' * 8}\n")

    with pytest.raises(InputError, match="baselines.*--origin"):
        read_drive(solution("12.5000 30.2500 -0.4000"))
    placed = read_drive(solution("0.0000 1105.7428 0.0000"), options=ReadOptions(origin=(0, 11))).fixes
    assert placed.iloc[0, :3].tolist() == approx([START, 0.01, 11], abs=1e-6) and "height" not in placed
    assert read_drive(solution("12.500000000 30.250000000 -0.4000")).fixes["lat"][0] == 12.5
