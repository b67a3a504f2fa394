"""One small drive, written in each format. Libraries other than ours write the binary ones where they can."""

import json
import struct
from datetime import UTC, datetime
from functools import reduce
from operator import xor

import numpy as np
import pandas as pd
from pyubx2 import GET, UBXMessage

START = 1709294400  # 2024-03-01 12:00:00 UTC
FIXES = pd.DataFrame(
    {"time": START + np.arange(8.0), "lat": -33.8512345 + np.arange(8) * 9e-5, "lon": 151.2123457 - np.arange(8) * 2e-6}
).round(7)
ROWS = list(FIXES.itertuples(index=False))


def when(time, pattern):
    return datetime.fromtimestamp(time, UTC).strftime(pattern)


def sentences(*bodies):
    return "".join(f"${body}*{reduce(xor, body.encode()):02X}\r\n" for body in bodies)


def position(lat, lon):
    return (
        f"{int(abs(lat)):02d}{abs(lat) % 1 * 60:09.6f},{'NS'[lat < 0]},"
        f"{int(abs(lon)):03d}{abs(lon) % 1 * 60:09.6f},{'EW'[lon < 0]}"
    )


def gga(time, lat=48.1, lon=11.5, quality=1):
    return f"GNGGA,{when(time, '%H%M%S.00')},{position(lat, lon)},{quality},09,1.2,50.0,M,20.0,M,,"


def rmc(time, lat=48.1, lon=11.5, status="A"):
    return f"GPRMC,{when(time, '%H%M%S.00')},{status},{position(lat, lon)},19.4,359.0,{when(time, '%d%m%y')},,,A"


def csv():
    return FIXES.to_csv(index=False).encode()


def nmea():
    bodies = [body for row in ROWS for body in (gga(*row), "GPGSV,1,1,02,01,40,083,46,02,17,308,40", rmc(*row))]
    return sentences(*bodies).encode()


def json_lines(records):
    return "".join(json.dumps(record, separators=(",", ":")) + "\r\n" for record in records).encode()


def tpv(time, lat, lon, **more):
    return {"class": "TPV", "mode": 3, "time": when(time, "%FT%T.%fZ"), "lat": lat, "lon": lon} | more


def gpx():
    points = "".join(
        f'<trkpt lat="{lat}" lon="{lon}"><ele>50</ele><time>{when(time, "%FT%TZ")}</time><sat>9</sat></trkpt>\n'
        for time, lat, lon in ROWS
    )
    return f'<?xml version="1.0"?>\n<gpx version="1.1"><trk><trkseg>\n{points}</trkseg></trk></gpx>\n'.encode()


def rtklib():
    lines = [
        f"{when(time + 18, '%Y/%m/%d %T')}.000 {lat} {lon} 50.0 5 9 3.0 4.0 8.0 0 0 0 0 0" for time, lat, lon in ROWS
    ]
    return "\n".join(["%  GPST  latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m)", *lines, ""]).encode()


def gnsslogger():
    lines = [
        "# UncalAccel,utcTimeMillis,elapsedRealtimeNanos,UncalAccelXMps2,UncalAccelYMps2,UncalAccelZMps2",
        "# UncalGyro,utcTimeMillis,elapsedRealtimeNanos,UncalGyroXRadPerSec,UncalGyroYRadPerSec,UncalGyroZRadPerSec",
        "# Fix,Provider,LatitudeDegrees,LongitudeDegrees,AltitudeMeters,SpeedMps,AccuracyMeters,BearingDegrees,"
        "UnixTimeMillis,SpeedAccuracyMps",
        "# Status,UnixTimeMillis,SignalCount,SignalIndex,ConstellationType,Svid,Cn0DbHz,UsedInFix",
    ]
    for time, lat, lon in ROWS:
        millis = int(time * 1000)
        lines += [f"UncalAccel,{millis},1,0.1,0.2,9.8", f"UncalGyro,{millis},1,0.01,0.02,0.03"]
        lines += [f"Status,{millis},2,0,1,5,30,1", f"Status,{millis},2,1,1,7,20,0"]
        lines += [f"Fix,GPS,{lat},{lon},50,10,4.53,359,{millis},0.1", f"Fix,NLP,1,2,50,,30,,{millis + 7},"]
    return "\n".join([*lines, ""]).encode()


def ubx_solution(name, time, lat, lon, kind=3):
    moment = datetime.fromtimestamp(time, UTC)
    fields = {"year": moment.year, "month": moment.month, "day": moment.day, "hour": moment.hour, "min": moment.minute}
    fields |= {"validDate": 1, "validTime": 1, "nano": -300, "fixType": kind, "numSV": 9, "lat": lat, "lon": lon}
    fields |= {"hMSL": 50000, "hAcc": 4530, "gSpeed": 10000}
    if name == "NAV-PVT":
        return UBXMessage("NAV", name, GET, second=moment.second, gnssFixOk=1, headMot=359, **fields).serialize()
    return UBXMessage("NAV", name, GET, sec=moment.second, gnssFixOK=1, motHeading=359, **fields).serialize()


def ubx_measurement(tag, values):
    words = [kind << 24 | value & 0xFFFFFF for kind, value in values.items()]
    payload = struct.pack(f"<IHH{len(words)}I", tag, len(words) << 11, 0, *words)
    return UBXMessage("ESF", "ESF-MEAS", GET, payload=payload).serialize()


def ubx(name="NAV-PVT"):
    values = {14: 0, 13: 0, 5: -4096, 16: 512, 17: 0, 18: 10035, 11: -2500}
    return b"".join(
        ubx_measurement(5000 + 1000 * k, values) + ubx_solution(name, *row) + sentences(gga(*row)).encode()
        for k, row in enumerate(ROWS)
    )


def ulog():
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    parts = [
        b"ULog\x01\x12\x35\x01" + bytes(8),
        message(
            "F",
            b"sensor_gps:uint64_t timestamp;uint64_t time_utc_usec;double latitude_deg;double longitude_deg;"
            b"double altitude_msl_m;float eph;uint8_t fix_type;",
        ),
        message("F", b"sensor_combined:uint64_t timestamp;float[3] gyro_rad;float[3] accelerometer_m_s2;"),
        message("A", b"\0\0\0sensor_gps"),
        message("A", b"\0\1\0sensor_combined"),
    ]
    for k, (time, lat, lon) in enumerate(ROWS):
        boot = (20 + k) * 10**6
        parts.append(message("D", struct.pack("<HQQdddfB", 0, boot, int(time * 1e6), lat, lon, 50, 4.53, 3)))
        parts.append(message("D", struct.pack("<HQ6f", 1, boot + 500000, 0, 0, 0.25, 0.5, 0, -9.75)))
    return b"".join(parts)


def write_bag(path, storage):
    """A ROS 1 bag, or a ROS 2 bag stored as "SQLITE3" or "MCAP"."""
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if storage == "ROS1" else Stores.ROS2_HUMBLE)
    serialize = store.serialize_ros1 if storage == "ROS1" else store.serialize_cdr
    writer = (
        rosbag1.Writer(path)
        if storage == "ROS1"
        else rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    )

    def make(name, *values):
        return store.types[name.replace("/", "/msg/")](*values)

    def vector(*values):
        return make("geometry_msgs/Vector3", *values)

    def messages(time, lat, lon):
        stamp = make("builtin_interfaces/Time", int(time), 0)
        header = make("std_msgs/Header", *[0][: storage == "ROS1"], stamp, "")
        status, zeros = make("sensor_msgs/NavSatStatus", 0, 1), np.zeros(9)
        level = make("geometry_msgs/Quaternion", 0, 0, 0, 1)
        twist = make("geometry_msgs/Twist", vector(10, 0, 0), vector(0, 0, 0.25))
        return {
            "/fix": make("sensor_msgs/NavSatFix", header, status, lat, lon, 50, 9 * np.eye(3).ravel(), 2),
            "/rover/fix": make("sensor_msgs/NavSatFix", header, status, lat + 1, lon, 50, zeros, 0),
            "/imu": make("sensor_msgs/Imu", header, level, zeros, vector(0, 0, 0.25), zeros, vector(0, 0, 9.8), zeros),
            "/wheels": make("geometry_msgs/TwistStamped", header, twist),
        }

    with writer:
        links = {t: writer.add_connection(t, m.__msgtype__, typestore=store) for t, m in messages(*ROWS[0]).items()}
        for row in ROWS:
            for topic, message in messages(*row).items():
                writer.write(links[topic], int(row.time + 5) * 10**9, serialize(message, message.__msgtype__))
    return path


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def phyphox(folder):
    def axes(name, unit, values):
        header = ",".join(['"Time (s)"', *(f'"{name} {axis} ({unit})"' for axis in "xyz")])
        return header + "".join(f"\n{k / 2},{values}" for k in range(16)) + "\n"

    location = '"Time (s)","Latitude (°)","Longitude (°)","Velocity (m/s)","Horizontal Accuracy (m)"\n'
    events = f'"event","experiment time","system time"\n"START",0,{START}\n"PAUSE",8,{START + 8}\n'
    return write_files(
        folder,
        {
            "Location.csv": location + "".join(f"{time - START},{lat},{lon},-1,4.53\n" for time, lat, lon in ROWS),
            "Accelerometer.csv": axes("Acceleration", "m/s^2", "0.5,0,9.8"),
            "Gyroscope.csv": axes("Gyroscope", "rad/s", "0,0,2.5E-1"),
            "meta/time.csv": events,
        },
    )


def sensor_logger(folder):
    def table(header, cells):
        lines = [f"{int(row.time) * 10**9},{row.time - START},{cells(row)}\n" for row in ROWS]
        return f"time,seconds_elapsed,{header}\n" + "".join(lines)

    return write_files(
        folder,
        {
            "Location.csv": table("horizontalAccuracy,longitude,latitude", lambda row: f"4.53,{row.lon},{row.lat}"),
            "Accelerometer.csv": table("z,y,x", lambda _: "0,0,-0.5"),
            "Gravity.csv": table("z,y,x", lambda _: "-9.8,0,0"),
            "Gyroscope.csv": table("z,y,x", lambda _: "0.25,0,0"),
            "Metadata.csv": "version,platform,standardisation\n3,ios,false\n",
        },
    )


def kitti(folder):
    rest = "50 0 0 1.5708 10 0 10 0 0 0.5 0 9.8 0.5 0 9.8 0 0 0.25 0 0 0.25 4.53 0.1 4 9 6 6 6"
    files = {f"oxts/data/{k:010d}.txt": f"{lat} {lon} {rest}\n" for k, (_, lat, lon) in enumerate(ROWS)}
    stamps = "".join(when(row.time, "%F %T.000000000\n") for row in ROWS)
    return write_files(folder, files | {"oxts/timestamps.txt": stamps})


FILES = {write.__name__: write for write in (csv, nmea, gpx, rtklib, gnsslogger, ubx, ulog)}
FOLDERS = {write.__name__: write for write in (phyphox, sensor_logger, kitti)}


def assert_fixes(fixes, expected=FIXES):
    assert len(fixes) == len(expected)
    np.testing.assert_allclose(fixes["time"], expected["time"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(fixes[["lat", "lon"]], expected[["lat", "lon"]], rtol=0, atol=1.5e-7)
