"""The drive of `samples`, as car loggers, watches, maps and autopilots write it. It goes north at 10 m/s."""

import io
import json
import struct
import zipfile

from fitdecode.utils import compute_crc

from tests.io.samples import ROWS, START, when

FIT_EPOCH = 631065600
WEEK, SECOND = divmod(START + 18 - 315964800, 604800)


def lines(*rows):
    return "".join(f"{row}\n" for row in rows).encode()


def iso(time):
    return when(time, "%Y-%m-%dT%H:%M:%SZ")


def torque(zone="AEDT", hours=11):
    """Two rows a fix, from a phone whose clock is 3 s fast. Logging restarts with other columns."""
    header = "GPS Time, Device Time, Longitude, Latitude,GPS Speed (Meters/second), Horizontal Dilution of Precision"
    rows = []
    for n, (time, lat, lon) in enumerate(ROWS):
        if n in (0, 4):
            rows.append(header + (",Engine RPM(rpm),Vitesse (OBD)(mph)" if n else ",Speed (OBD)(km/h)"))
        for late in (250, 750):
            stamp = when(time + hours * 3600, f"%a %b %d %T {zone} %Y")
            phone = when(time + hours * 3600 + 3, f"%d-mars-%Y %T.{late}")
            rows.append(f"{stamp},{phone},{lon},{lat},10.0,6.0,{'-,22.3694' if n >= 4 else 36}")
    return lines(*rows)


def racechrono():
    return lines(
        "This file is created using RaceChrono Pro v8.0.8 ( http://racechrono.com/ ).",
        "Format,3",
        "Created,01/03/2024,12:00",
        "",
        "timestamp,speed,accuracy,latitude,longitude,speed,speed,x_acc,y_acc,z_acc,"
        + ",".join(f"{axis}_rate_of_rotation" for axis in "xyz"),
        "unix time,m/s,m,deg,deg,m/s,m/s,G,G,G,deg/s,deg/s,deg/s",
        ",calc" + ",100: gps" * 4 + ",200: obd" + ",101: acc" * 3 + ",102: gyro" * 3,
        *(f"{time},7.0,6.0,{lat},{lon},10.0,9.5,0.1,0.2,1.0,1.0,2.0,3.0" for time, lat, lon in ROWS),
    )


def racebox(speed=36.0, height=50.0):
    return lines(
        "Record,Time,Latitude,Longitude,Altitude,Speed,GForceX,GForceY,GForceZ,Lap,GyroX,GyroY,GyroZ",
        *(
            f"{n},{iso(t)},{lat},{lon},{height},{speed},0.1,0.2,1.0,0,1.0,2.0,3.0"
            for n, (t, lat, lon) in enumerate(ROWS)
        ),
    )


def vbox(created="01/03/2024 @ 11:59"):
    return lines(
        f"File created on {created}\n\n[header]\nsatellites\ntime\nlatitude\nlongitude\nvelocity knots\n",
        "[comments]\nLog Rate (Hz) : 01.00\n\n[column names]",
        "sats time lat long velocity Longacc X_Accel Y_Accel Z_Accel RollRate PitchRate YawRate WheelSpeed\n\n[data]",
        *(
            f"201 {when(time, '%H%M%S.00')} {lat * 60:+013.6f} {-lon * 60:+013.6f} 019.4384 +0.5 "
            "+1.0E-01 +2.0E-01 +1.0E+00 +1.0 +2.0 +3.0 +3.6E+01 "
            for time, lat, lon in ROWS
        ),
    )


def tcx():
    points = (
        f"<Trackpoint><Time>{iso(time)}</Time><Position><LatitudeDegrees>{lat}</LatitudeDegrees>"
        f"<LongitudeDegrees>{lon}</LongitudeDegrees></Position><AltitudeMeters>50.0</AltitudeMeters>"
        "<Extensions><ns3:TPX><ns3:Speed>10.0</ns3:Speed></ns3:TPX></Extensions></Trackpoint>"
        for time, lat, lon in ROWS
    )
    paused = f"<Trackpoint><Time>{iso(START - 1)}</Time></Trackpoint>"
    return lines("<TrainingCenterDatabase><Lap><Track>", paused, *points, "</Track></Lap></TrainingCenterDatabase>")


def kml():
    """One track lists its times first, and the other alternates."""
    times = [f"<when>{iso(row.time)}</when>" for row in ROWS]
    places = [f"<gx:coord>{row.lon} {row.lat} 50.0</gx:coord>" for row in ROWS]
    speeds = '<gx:SimpleArrayData name="speed">' + "<gx:value>10.0</gx:value>" * 4 + "</gx:SimpleArrayData>"
    return lines(
        "<kml><Placemark><TimeStamp><when>2020-01-01</when></TimeStamp><Point><coordinates>1,2</coordinates></Point>",
        "</Placemark><Placemark><gx:MultiTrack><gx:Track>",
        *times[:4],
        *places[:4],
        f"{speeds}</gx:Track><gx:Track>",
        *(time + place for time, place in zip(times[4:], places[4:], strict=True)),
        f"{speeds}</gx:Track></gx:MultiTrack></Placemark></kml>",
    )


def kmz():
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("doc.kml"), kml())
        archive.writestr(zipfile.ZipInfo("files/icon.png"), b"")
    return packed.getvalue()


def feature(kind, coordinates, **properties):
    return {"geometry": {"coordinates": coordinates, "type": kind}, "properties": properties, "type": "Feature"}


def geojson():
    places, times = [[row.lon, row.lat, 50.0] for row in ROWS], [iso(row.time) for row in ROWS]
    trips = feature("MultiLineString", [places[:3], places[3:]], coordinateProperties={"times": [times[:3], times[3:]]})
    return json.dumps({"features": [feature("Point", [1, 2], time=iso(0)), trips]}, indent=1).encode()


def fit():
    def definition(local, number, *fields):
        return struct.pack("<BxBHB", 0x40 | local, 0, number, len(fields)) + bytes(sum(fields, ()))

    stamp = (253, 4, 0x86)
    body = definition(0, 20, stamp, (0, 4, 0x85), (1, 4, 0x85), (2, 2, 0x84), (6, 2, 0x84), (31, 1, 2))
    for local, number in ((1, 165), (2, 164)):
        body += definition(local, number, stamp, (1, 4, 0x84), (5, 8, 0x88), (6, 8, 0x88), (7, 8, 0x88))
    body += struct.pack("<BIiiHHB", 0, START - FIT_EPOCH - 1, 2**31 - 1, 2**31 - 1, 0xFFFF, 0xFFFF, 0xFF)
    for time, lat, lon in ROWS:
        second, place = int(time) - FIT_EPOCH, (round(degrees / 180 * 2**31) for degrees in (lat, lon))
        body += struct.pack("<BIiiHHB", 0, second, *place, (50 + 500) * 5, 10_000, 6)
        body += struct.pack("<BI2H6f", 1, second, 0, 500, 100, 100, 200, 200, 1000, 1000)
        body += struct.pack("<BI2H6f", 2, second, 0, 500, 1, 1, 2, 2, 3, 3)
    data = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    return data + struct.pack("<H", compute_crc(data))


def ardupilot_bin():
    """Two receivers, of which only the second has fixes, two IMUs, and one wheel encoder."""
    layouts = {
        "FMT": (128, "BBnNZ", "BB4s16s64s", "Type,Length,Name,Format,Columns"),
        "GPS": (90, "QBBIHBcLLef", "QBBIHBhiiif", "TimeUS,I,Status,GMS,GWk,NSats,HDop,Lat,Lng,Alt,Spd"),
        "GPA": (91, "QBC", "QBH", "TimeUS,I,HAcc"),
        "IMU": (92, "QBffffff", "QB6f", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
        "WENC": (93, "Qfbfb", "Qfbfb", "TimeUS,Dist0,Qual0,Dist1,Qual1"),
    }

    def message(name, *values):
        return b"\xa3\x95" + struct.pack(f"<B{layouts[name][2]}", layouts[name][0], *values)

    data = b"".join(
        message("FMT", kind, 3 + struct.calcsize(f"<{packing}"), name.encode(), codes.encode(), columns.encode())
        for name, (kind, codes, packing, columns) in layouts.items()
    )
    for n, (_, lat, lon) in enumerate(ROWS):
        uptime, place = (60 + n) * 10**6, (round(lat * 1e7), round(lon * 1e7))
        data += message("GPS", uptime, 0, 1, 0, 0, 0, 9999, 0, 0, 0, 0) + message("GPA", uptime, 0, 9999)
        data += message("GPS", uptime, 1, 6, (SECOND + n) * 1000, WEEK, 9, 120, *place, 5000, 10)
        data += message("GPA", uptime, 1, 600) + message("WENC", uptime, 9.5 * n, 100, 0, 0)
        data += message("IMU", uptime, 0, 0.0174533, -0.0349066, -0.0523599, 0.980665, -1.96133, -9.80665)
        data += message("IMU", uptime, 1, *[0] * 6)
    return data


def ardupilot_log():
    """As version 3.2 wrote it, where TimeMS is the time of week in one message and the uptime in the others."""
    return lines(
        "1\n\nArduCopter V3.2\nFMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format",
        "FMT, 130, 45, GPS, BIHBcLLeeEI, Status,TimeMS,Week,NSats,HDop,Lat,Lng,RelAlt,Alt,Spd,T",
        "FMT, 131, 31, IMU, Iffffff, TimeMS,GyrX,GyrY,GyrZ,AccX,AccY,AccZ",
        *(
            f"GPS, 3, {(SECOND + n) * 1000}, {WEEK}, 9, 1.20, {lat}, {lon}, 2.0, 50.0, 10.0, {60 + n}000\n"
            f"IMU, {60 + n}000, 0.0174533, -0.0349066, -0.0523599, 0.980665, -1.96133, -9.80665"
            for n, (_, lat, lon) in enumerate(ROWS)
        ),
    )


TEXTS = {write.__name__: write for write in (torque, racechrono, racebox, vbox, tcx, kml, geojson, ardupilot_log)}
FILES = TEXTS | {write.__name__: write for write in (kmz, fit, ardupilot_bin)}
