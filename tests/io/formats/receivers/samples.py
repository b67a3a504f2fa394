"""A rover and its base under the sample's sky, in each receiver's format, and ephemerides of random bits."""

import binascii
import struct
import zlib
from functools import cache
from pathlib import Path

import numpy as np
from pyrtcm import RTCM_DATA_FIELDS, RTCM_PAYLOADS_GET

from navfilter.core.dates import WEEK
from navfilter.core.geodesy import LIGHT_SPEED, to_ecef
from navfilter.gnss.records import GLONASS
from navfilter.gnss.signals import frequency
from navfilter.io import ReadOptions
from navfilter.io.registry import read_log
from sim.raw import rtcm
from sim.raw.open_sky import observe

RAW = Path(__file__).parents[4] / "data" / "raw"
NAV = RAW / "brdc.nav"
START = 1_401_300_018.0  # GPS time of 2024-06-01 18:00 UTC
NAVIGATION = read_log(NAV, "nav", ReadOptions()).navigation
CHANNELS = dict(NAVIGATION.glonass[["sat", "channel"]].tolist())
LAT, LON = np.loadtxt(RAW / "truth.csv", delimiter=",", skiprows=1, usecols=(1, 2), max_rows=1)
ROVER, BASE = to_ecef(np.array([LAT, LAT + 0.005]), np.array([LON, LON]), np.array([200.0, 210.0]))


@cache
def epochs(count=6, *, at_base=False, interval=1.0):
    return observe(NAVIGATION, BASE if at_base else ROVER, START + interval * np.arange(count), seed=int(at_base))


def as_rtcm(rows, kind=7, **flags):
    return [rtcm.epoch(epoch, CHANNELS, kind, **flags) for epoch in rows]


def _carriers(row):
    return frequency(row["system"], row["band"], np.array(_channel(row)))


def _channel(row):
    return CHANNELS[int(row["sat"])] if row["system"] == GLONASS else 0


def legacy(rows, system, rollover=0):
    """Message 1004 or 1012."""
    rows, is_glonass = rows[rows["system"] == system], system == GLONASS
    stamp = rtcm.stamp(system, float(rows["time"][0]))
    fields = [(1004 + 8 * is_glonass, 12), (0, 12), (stamp, 30 - 3 * is_glonass), (not is_glonass, 1), (len(rows), 5)]
    fields.append((0, 4))
    for row in rows:
        whole, rest = divmod(row["code"][0], rtcm.MILLISECOND * (1 + is_glonass))
        code = row["code"][0] - rest + round(rest / 0.02) * 0.02
        leads = np.rint(((row["phase"] + rollover) * LIGHT_SPEED / _carriers(row) - code) / 0.0005)
        fields += [(row["sat"], 6), (0, 1), (_channel(row) + 7, 5 * is_glonass), (round(rest / 0.02), 24 + is_glonass)]
        fields += [(leads[0], 20), (127, 7), (whole, 8 - is_glonass), (4 * row["cn0"][0], 8), (0, 2)]
        fields += [(round((row["code"][1] - code) / 0.02), 14), (leads[1], 20), (127, 7), (4 * row["cn0"][1], 8)]
    return rtcm.frame(fields)


def rtcm_ephemeris(number, **known):
    """Laid out by pyrtcm's tables. `known` gives some fields by their numbers, as DF009=5."""
    rng, known = np.random.default_rng(number), known | {"DF002": number}
    widths = {name: RTCM_DATA_FIELDS[name][1] for name in RTCM_PAYLOADS_GET[str(number)]}
    return rtcm.frame([(known.get(name, rng.integers(1 << width)), width) for name, width in widths.items()])


def sbf_block(number, time, body):
    week, second = divmod(time, WEEK)
    body = struct.pack("<IH", round(second * 1000), int(week)) + body
    body += bytes(-len(body) % 4)
    checked = struct.pack("<HH", number, len(body) + 8) + body
    return b"$@" + struct.pack("<H", binascii.crc_hqx(checked, 0)) + checked


_SVID_ZERO, _SBF_SIGNALS = (0, 70, 140, 37), ((0, 3), (17, 21), (28, 30), (8, 11))


def sbf_epoch(rows, lock=200, flags=0):
    body = struct.pack("<6B", len(rows), 20, 12, 0, 0, 0)
    for row in rows:
        (first, second), carriers = _SBF_SIGNALS[row["system"]], _carriers(row)
        code, doppler = np.rint(row["code"] * 1e3).astype(int), row["doppler"].astype(float)
        cycles = np.rint(1e3 * row["phase"] - code * carriers / LIGHT_SPEED).astype(int)
        info = flags | (_channel(row) + 8 << 3) * (row["system"] == GLONASS)
        svid, cn0 = _SVID_ZERO[row["system"]] + row["sat"], int(4 * (row["cn0"][0] - 10))
        body += struct.pack("<4BIi", 0, first, svid, code[0] >> 32, code[0] & 2**32 - 1, round(doppler[0] * 1e4))
        body += struct.pack("<HbBHBB", cycles[0] & 65535, cycles[0] >> 16, cn0, lock, info, 1)
        excess, shift = code[1] - code[0], round(1e4 * (doppler[1] - doppler[0] * carriers[1] / carriers[0]))
        body += struct.pack(
            "<4BbB", second, lock, cn0, excess >> 16 & 7 | (shift >> 16 & 31) << 3, cycles[1] >> 16, flags
        )
        body += struct.pack("<3H", excess & 65535, cycles[1] & 65535, shift & 65535)
    return sbf_block(4027, float(rows["time"][0]), body)


def novatel_log(number, time, body):
    week, second = divmod(time, WEEK)
    data = (
        struct.pack("<3sBH2xH3xBHI8x", b"\xaaD\x12", 28, number, len(body), 180, int(week), round(second * 1e3)) + body
    )
    return data + struct.pack("<I", zlib.crc32(data, 2**32 - 1) ^ 2**32 - 1)


_NOVATEL_SYSTEMS, _NOVATEL_SIGNALS = (0, 3, 4, 1), ((0, 17), (2, 17), (0, 2), (0, 1))


def novatel_epoch(rows, *, compressed=False, lock=200.0, parity=True):
    body = struct.pack("<I", 2 * len(rows))
    for row in rows:
        prn, channel = int(row["sat"]) + 37 * int(row["system"] == GLONASS), _channel(row) + 7
        for slot, signal in enumerate(_NOVATEL_SIGNALS[row["system"]]):
            status = 0x1404 | parity << 11 | _NOVATEL_SYSTEMS[row["system"]] << 16 | signal << 21
            code, phase, doppler, cn0 = (float(row[name][slot]) for name in ("code", "phase", "doppler", "cn0"))
            if compressed:
                packed = round(doppler * 256) % 2**28 | round(code * 128) << 28
                rest = round(lock * 32) | round(cn0 - 20) << 21 | channel << 26
                body += struct.pack("<IQixBI2x", status, packed, -round(phase % 2**23 * 256), prn, rest)
            else:
                body += struct.pack("<HHdfdffffI", prn, channel, code, 0.1, -phase, 0.01, doppler, cn0, lock, status)
    return novatel_log(140 if compressed else 43, float(rows["time"][0]), body)


def _of(system):
    return NAVIGATION.kepler[NAVIGATION.kepler["system"] == system][0]


def _values(record, names, *, semicircles=False):
    angles = ("m0", "delta_n", "omega0", "omega_dot", "omega", "i0", "idot") if semicircles else ()
    return [record[name] / (np.pi if name in angles else 1) for name in names.split()]


def sbf_ephemerides():
    """The first of the sample's GPS, Galileo and BeiDou ephemerides, and its first of GLONASS."""
    data, week = b"", int(START // WEEK)
    for record, number, lag in ((_of(0), 5891, 0), (_of(2), 4081, 14)):
        second, iode, own_week = int(record["toe"] - lag) % WEEK, record["iode"], (week - 1356 * bool(lag)) % 1024
        if lag:
            body = struct.pack("<BxHBBBB2xff", record["sat"] + 140, own_week, 0, 0, iode, iode, *record["tgd"])
        else:
            body = struct.pack("<BxH4xHBB2xf", record["sat"], own_week, iode, iode, iode, record["tgd"][0])
        first = _values(record, "af2 af1 af0 crs delta_n m0 cuc e cus sqrt_a", semicircles=True)
        last = _values(record, "cic omega0 cis i0 crc omega omega_dot idot", semicircles=True)
        body += struct.pack("<I5fdfdfdIfdfdfdffHH", second, *first, second, *last, own_week, own_week)
        data += sbf_block(number, START, body)
    record = _of(1)
    orbit = _values(
        record, "sqrt_a m0 e i0 omega omega0 omega_dot idot delta_n cuc cus crc crs cic cis", semicircles=True
    )
    second, clock = int(record["toe"]) % WEEK, _values(record, "af2 af1 af0")
    body = struct.pack("<BB6d9fIIffd", record["sat"] + 70, 2, *orbit, second, second, *clock)
    body += struct.pack("<4H4B3fB", week, week, record["iode"], 0x11, 0, 255, 100, 255, *record["tgd"], 0, 0)
    state = NAVIGATION.glonass[0]
    vectors = np.concatenate([state[name] / 1e3 for name in ("position", "velocity", "acceleration")])
    glonass = struct.pack("<BB3d6f", state["sat"] + 37, state["channel"] + 8, *vectors)
    glonass += struct.pack(
        "<3fIH16x", state["clock_drift"], -state["clock_bias"], 0, int(state["toe"]) % WEEK, week % 1024
    )
    return data + sbf_block(4002, START, body) + sbf_block(4004, START, glonass)


def novatel_ephemerides():
    """The same four."""
    (gps, galileo, beidou), state, week = map(_of, range(3)), NAVIGATION.glonass[0], int(START // WEEK)
    orbit = "delta_n m0 e omega cuc cus crc crs cic cis i0 idot omega0 omega_dot"
    second, clock = int(gps["toe"]) % WEEK, "af0 af1 af2"
    body = struct.pack("<Id5Id", gps["sat"], second, 0, gps["iode"], gps["iode"], week, week, second)
    body += struct.pack("<15dI", gps["sqrt_a"] ** 2, *_values(gps, orbit), gps["iode"])
    data = novatel_log(7, START, body + struct.pack("<5d12xd", second, gps["tgd"][0], *_values(gps, clock), 4.0))
    second = int(galileo["toe"]) % WEEK
    body = struct.pack("<3I6xBxII", galileo["sat"], 0, 1, 100, galileo["iode"], second)
    body += struct.pack(
        "<15d28xI5d", *_values(galileo, f"sqrt_a {orbit}"), second, *_values(galileo, clock), *galileo["tgd"]
    )
    data += novatel_log(1122, START, body)
    second = int(beidou["toe"] - 14) % WEEK
    body = struct.pack(
        "<IIdI2d4xI3d", beidou["sat"], week - 1356, 2.0, 0, *beidou["tgd"], second, *_values(beidou, clock)
    )
    orbit = "sqrt_a e omega delta_n m0 omega0 omega_dot i0 idot cuc cus crc crs cic cis"
    data += novatel_log(1696, START, body + struct.pack("<II15d", beidou["iode"], second, *_values(beidou, orbit)))
    vectors = np.concatenate([state[name] for name in ("position", "velocity", "acceleration")])
    body = struct.pack("<HH2xHI16x", state["sat"] + 37, state["channel"] + 7, week, int(state["toe"]) % WEEK * 1000)
    return data + novatel_log(
        723, START, body + struct.pack("<12d20x", *vectors, -state["clock_bias"], 0, state["clock_drift"])
    )
