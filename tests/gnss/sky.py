"""Seeded ephemerides, and what a receiver observes of them. RTKLIB computes every orbit and delay."""

from datetime import datetime, timedelta

import numpy as np
import pyrtklib5 as rtk

from navfilter.core.geodesy import enu_axes, to_ecef
from navfilter.gnss.records import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    KEPLER,
    QZSS,
    STATE_VECTOR,
    SYSTEMS,
    Navigation,
    blank_observations,
)

C = 299792458.0
TOE = 2158 * 604800 + 93600.0  # 2021-05-17 02:00:00 in GPS time
UNIX = 315964800 - 18  # from GPS time to UTC then
LAT, LON, HEIGHT = 30.0, 114.0, 250.0
VELOCITY = np.array([12.0, -5.0, 0.0]) @ enu_axes(LAT, LON)
KLOBUCHAR = np.array([7.451e-9, 2.235e-8, -5.96e-8, -1.192e-7, 8.602e4, 8.192e4, -6.554e4, -5.243e5])
BANDS = {GPS: (1, 2), GALILEO: (1, 7), BEIDOU: (2, 7), GLONASS: (1, 2), QZSS: (1, 5)}
MEGAHERTZ = {1: 1575.42, 2: 1227.6, 5: 1176.45, 7: 1207.14}
SYSTEM_BIAS = {GPS: 0, GALILEO: -216, BEIDOU: 40, GLONASS: 1145, QZSS: 0}  # m, in the receiver
SECOND_BIAS = 2350  # m, likewise
DRIFT = 200.0  # m/s


def navigation():
    random = np.random.default_rng(1)
    orbits = [(GPS, sat, 5153.6, 55, 0.02) for sat in range(1, 33)]
    orbits += [(GALILEO, sat, 5440.6, 56, 0.16 if sat == 14 else 0.001) for sat in range(1, 25)]
    orbits += [(BEIDOU, sat, 6493.4, 5, 0.001) for sat in (1, 2, 3, 4, 5, 59, 60)]
    orbits += [(BEIDOU, sat, 5282.6, 55, 0.002) for sat in range(6, 25)]
    orbits += [(QZSS, sat, 6493.2, 41, 0.075) for sat in range(1, 4)]
    kepler = np.zeros(len(orbits), KEPLER)
    kepler["system"], kepler["sat"], kepler["sqrt_a"], tilt, kepler["e"] = np.transpose(orbits)
    kepler["i0"], kepler["healthy"], kepler["accuracy"] = np.radians(tilt), True, 2.0
    kepler["toe"] = kepler["toc"] = TOE + 14 * (kepler["system"] == BEIDOU)
    sizes = {"m0": 3.1, "omega0": 3.1, "omega": 3.1, "delta_n": 5e-9, "omega_dot": 8e-9, "idot": 5e-10, "af0": 8e-4}
    sizes |= {"af1": 5e-11, "af2": 1e-18, "cuc": 9e-6, "cus": 9e-6, "cic": 2e-7, "cis": 2e-7, "crc": 300, "crs": 100}
    for name, size in (sizes | {"tgd": 2e-8}).items():
        kepler[name] = random.uniform(-size, size, kepler[name].shape)
    high = kepler["sqrt_a"] > 6000  # geosynchronous, and placed in view
    lon = np.radians(LON + random.uniform(-40, 40, high.sum())) + 7.292115e-5 * (TOE % 604800)
    kepler["m0"][high] = (lon - (kepler["omega0"] + kepler["omega"])[high]) % (2 * np.pi)

    glonass = np.zeros(24, STATE_VECTOR)
    glonass["sat"], glonass["channel"] = np.arange(1, 25), np.arange(24) % 14 - 7
    glonass["toe"], glonass["healthy"] = TOE + 18, True
    outward = random.normal(size=(24, 3))
    forward = np.cross(outward, random.normal(size=(24, 3)))
    glonass["position"] = 2.551e7 * outward / np.linalg.norm(outward, axis=1, keepdims=True)
    glonass["velocity"] = 3953 * forward / np.linalg.norm(forward, axis=1, keepdims=True)
    glonass["velocity"] -= np.cross([0, 0, 7.292115e-5], glonass["position"])
    for name, size in (("acceleration", 3e-6), ("clock_bias", 2e-4), ("clock_drift", 3e-12)):
        glonass[name] = random.uniform(-size, size, glonass[name].shape)
    return Navigation(kepler, glonass, KLOBUCHAR)


def array(values):
    result = rtk.Arr1Ddouble(len(values))
    for place, value in enumerate(values):
        result[place] = value
    return result


def moment(seconds):
    """Seconds after TOE, as RTKLIB keeps a time."""
    return rtk.timeadd(rtk.gpst2time(int(TOE // 604800), TOE % 604800), seconds)


def system_of(record):
    return int(record["system"]) if record.dtype == KEPLER else GLONASS


def orbit(record):
    """A function from seconds after TOE to the satellite's position and clock."""
    if record.dtype == KEPLER:
        ephemeris, evaluate = rtk.eph_t(), rtk.eph2pos
        names = {"e": "e", "i0": "i0", "OMG0": "omega0", "omg": "omega", "M0": "m0", "deln": "delta_n", "f0": "af0"}
        names |= {"OMGd": "omega_dot", "f1": "af1", "f2": "af2"}
        for theirs, ours in (
            names | {name: name for name in ("idot", "crc", "crs", "cuc", "cus", "cic", "cis")}
        ).items():
            setattr(ephemeris, theirs, record[ours])
        ephemeris.A, ephemeris.toes, ephemeris.toc = record["sqrt_a"] ** 2, TOE % 604800, moment(record["toc"] - TOE)
    else:
        ephemeris, evaluate = rtk.geph_t(), rtk.geph2pos
        for theirs, ours in ((ephemeris.pos, "position"), (ephemeris.vel, "velocity"), (ephemeris.acc, "acceleration")):
            for axis in range(3):
                theirs[axis] = record[ours][axis]
        ephemeris.taun, ephemeris.gamn = -record["clock_bias"], record["clock_drift"]
    sat = record["sat"] % 58  # this RTKLIB stops short of C59 and C60, which are geostationary as C01 and C02 are
    ephemeris.sat = rtk.satid2no(f"{SYSTEMS[system_of(record)]}{sat:02}")
    ephemeris.toe = moment(record["toe"] - TOE)
    position, clock, variance = array([0] * 3), array([0] * 2), array([0])

    def at(seconds):
        evaluate(moment(seconds), ephemeris, position, clock, variance)
        return np.array([position[axis] for axis in range(3)]), clock[0]

    return at


def antenna(seconds):
    return to_ecef(LAT, LON, HEIGHT)[0] + VELOCITY * (seconds - 600)


def receiver_clock(seconds):
    """Metres."""
    return 0.007 * C + DRIFT * (seconds - 600)


def _path(at, seconds):
    """The signal that arrives then: its range, satellite, satellite's clock, elevation, troposphere and ionosphere."""
    receiver, reach, sight, place, angles = array(antenna(seconds)), 0.0, array([0] * 3), array([0] * 3), array([0] * 2)
    for _ in range(4):
        satellite, clock = at(seconds - reach / C)
        reach = rtk.geodist(array(satellite), receiver, sight)
    rtk.ecef2pos(receiver, place)
    elevation, time = rtk.satazel(place, sight, angles), moment(seconds)
    zenith, dry = (rtk.tropmodel(time, place, array([0, np.pi / 2]), humidity) for humidity in (0.7, 0))
    wet_mapping = array([0])
    troposphere = dry * rtk.tropmapf(time, place, angles, wet_mapping) + (zenith - dry) * wet_mapping[0]
    return (
        reach,
        satellite,
        clock,
        np.degrees(elevation),
        troposphere,
        rtk.ionmodel(time, array(KLOBUCHAR), place, angles),
    )


def _signals(record):
    """The frequency and the group delay of each of the two."""
    system = system_of(record)
    if system == GLONASS:
        return np.array([1602e6 + 562.5e3 * record["channel"], 1246e6 + 437.5e3 * record["channel"]]), np.zeros(2)
    if system == BEIDOU:
        return np.array([1561.098e6, 1207.14e6]), record["tgd"]
    hertz = np.array([MEGAHERTZ[band] * 1e6 for band in BANDS[system]])
    return hertz, record["tgd"][int(system == GALILEO)] * (hertz[0] / hertz) ** 2


def observe(broadcast, times):
    """Noiseless observations above 3°, and for each a dict of what it should be once corrected."""
    orbits = [(record, orbit(record)) for record in (*broadcast.kepler, *broadcast.glonass)]
    orbits = [(record, at) for record, at in orbits if _path(at, times[0])[3] > 3]
    observations, truth = blank_observations(len(times) * len(orbits)), []
    rows = iter(observations)
    for seconds in times:
        for record, at in orbits:
            row, system, (hertz, delay) = next(rows), system_of(record), _signals(record)
            reach, satellite, clock, elevation, troposphere, ionosphere = _path(at, seconds)
            later, sooner = (_path(at, seconds + step) for step in (0.1, -0.1))
            rate = ((later[0] - sooner[0]) - C * (later[2] - sooner[2]) + (later[4] - sooner[4])) / 0.2 + DRIFT
            clean = reach + receiver_clock(seconds) + SYSTEM_BIAS[system]
            row["time"] = TOE + seconds + receiver_clock(seconds) / C
            row["system"], row["sat"], row["band"], row["cn0"] = system, record["sat"], BANDS[system], (45, 41)
            row["code"] = clean - C * (clock - delay) + troposphere + ionosphere * (1575.42e6 / hertz) ** 2
            row["code"][1] += SECOND_BIAS
            row["doppler"] = -rate * hertz / C
            names = ("time", "system", "sat", "pseudorange", "elevation", "sat_x", "sat_y", "sat_z")
            values = (TOE + seconds + UNIX, SYSTEMS[system], record["sat"], clean, elevation, *satellite)
            truth.append(dict(zip(names, values, strict=True)))
    return observations, truth


def _calendar(time):
    return datetime(1980, 1, 6) + timedelta(seconds=time)


def _header(kind, *records):
    records = ((f"     3.04           {kind:20}M", "RINEX VERSION / TYPE"), *records, ("", "END OF HEADER"))
    return "".join(f"{content:60}{label}\n" for content, label in records)


def observation_file(observations):
    """The first signals of GPS and Galileo, as RINEX."""
    text = _header("O", *((f"{system}    3 C1C D1C S1C", "SYS / # / OBS TYPES") for system in "GE"))
    for time in np.unique(observations["time"]):
        rows = observations[(observations["time"] == time) & (observations["system"] <= GALILEO)]
        text += f"> {_calendar(time // 60 * 60):%Y %m %d %H %M}{time % 60:11.7f}  0{len(rows):3}\n"
        for row in rows:
            cells = "".join(f"{row[name][0]:14.3f}  ".replace("nan", "   ") for name in ("code", "doppler", "cn0"))
            text += f"{SYSTEMS[row['system']]}{row['sat']:02}{cells}\n"
    return text


def navigation_file(kepler, days_later=0):
    """The records of GPS, as RINEX."""
    halves = (("GPSA ", KLOBUCHAR[:4]), ("GPSB ", KLOBUCHAR[4:]))
    text = _header("N", *((name + "".join(f"{v:12.4E}" for v in half), "IONOSPHERIC CORR") for name, half in halves))
    time = TOE + 86400 * days_later
    fixed = {"toe": time % 604800, "week": time // 604800, "-": 0}
    lines = ("af0 af1 af2", "iode crs delta_n m0", "cuc e cus sqrt_a", "toe cic omega0 cis", "i0 crc omega omega_dot")
    for record in kepler[kepler["system"] == GPS]:
        values = {name: record[name] for name in KEPLER.names} | fixed | {"tgd": record["tgd"][0]}
        values["health"] = int(not record["healthy"])
        rows = (*lines, "idot - week -", "accuracy health tgd iode", "toe -")
        text += f"G{record['sat']:02} {_calendar(time):%Y %m %d %H %M %S}"
        text += "\n    ".join("".join(f"{values[name]:19.12E}" for name in row.split()) for row in rows) + "\n"
    return text
