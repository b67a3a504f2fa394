"""Messages with random contents and sound framing must decode as RTKLIB decodes them."""

import struct

import numpy as np
import pyrtklib5 as rtk
import pytest
from pyubx2 import GET, UBXMessage

from navfilter.gnss.records import BEIDOU, GALILEO, GLONASS, GPS, QZSS
from navfilter.io import ReadOptions
from navfilter.io.formats.ubx import rawx as ubx_raw
from navfilter.io.registry import read_log
from tests.io.test_damage import TRIALS, damaged

WEEK, TOW = 2300, 180_000
GPS_EPOCH = 315964800
# IS-GPS-200, table 20-XIV.
LNAV_PARITY = (
    (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23),
    (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24),
    (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22),
    (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23),
    (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24),
    (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24),
)
RTKLIB_NAMES = {"af0": "f0", "af1": "f1", "af2": "f2", "m0": "M0", "delta_n": "deln", "omega0": "OMG0", "omega": "omg"}
RTKLIB_NAMES |= {"omega_dot": "OMGd"} | {name: name for name in ("e", "i0", "idot", "cuc", "cus", "crc", "crs", "cic")}
RTKLIB_NAMES |= {"cis": "cis"}


def frame(name, payload):
    body = {"RAWX": b"\x02\x15", "SFRBX": b"\x02\x13"}[name] + struct.pack("<H", len(payload)) + payload
    return b"\xb5b" + body + bytes([sum(body) % 256, np.cumsum(list(body)).sum() % 256])


def rawx(tow=TOW, signals=({},), week=WEEK, reset=0):
    usual = {"prMes": 2.1e7, "cpMes": 1.1e8, "doMes": -500.0, "svId": 5, "locktime": 64500, "cno": 40}
    usual |= {"prValid": 1, "cpValid": 1, "halfCyc": 1}
    fields = {f"{name}_{k:02}": value for k, own in enumerate(signals, 1) for name, value in (usual | own).items()}
    header = {"rcvTow": float(tow), "week": week, "numMeas": len(signals), "clkReset": reset}
    return UBXMessage("RXM", "RXM-RAWX", GET, **header, **fields).serialize()


def bits(seed, length, *fields):
    """Random binary digits, with (start, width, value) written over them."""
    text = "".join(map(str, np.random.default_rng(seed).integers(2, size=length)))
    for start, width, value in fields:
        text = text[:start] + f"{value % 2**width:0{width}b}" + text[start + width :]
    return text


def sfrbx(gnss, sat, text, width=32, signal=0, frequency=0):
    words = [int(text[start : start + width].ljust(width, "0"), 2) for start in range(0, len(text), width)]
    return frame("SFRBX", struct.pack(f"<8B{len(words)}I", gnss, sat, signal, frequency, len(words), 0, 2, 0, *words))


def check_bits(text, polynomial):
    digits = [*map(int, text), *[0] * (len(polynomial) - 1)]
    for start in range(len(text)):
        if digits[start]:
            for k, term in enumerate(polynomial):
                digits[start + k] ^= int(term)
    return "".join(map(str, digits[len(text) :]))


def lnav(seed, gnss=0, issues=(7, 7, 7), health=0):
    own = {
        1: [(48, 10, WEEK), (64, 6, health), (168, 8, issues[0]), (176, 16, TOW // 16)],
        2: [(48, 8, issues[1]), (216, 16, TOW // 16)],
        3: [(216, 8, issues[2])],
        4: [(48, 2, 3 if gnss else 1), (50, 6, 56)],
    }
    for number, fields in own.items():
        text = bits([seed, number], 240, (0, 8, 0x8B), (24, 17, TOW // 6 + number), (43, 3, number), *fields)
        words = [text[start : start + 24] for start in range(0, 240, 24)]
        parity = ["".join(str(sum(int(word[k - 1]) for k in row) % 2) for row in LNAV_PARITY) for word in words]
        yield sfrbx(gnss, 3, "".join(map(str.__add__, words, parity)), 30)


def crc(text):
    return check_bits(text, "1100001100100110011111011")


def inav(seed, issues=(9, 9, 9, 9)):
    own = {1: [(16, 14, TOW // 60)], 2: [], 3: [], 4: [(16, 6, 3), (54, 14, TOW // 60)]}
    own = {number: [(6, 10, issues[number - 1]), *fields] for number, fields in own.items()}
    for number, fields in (own | {6: [], 5: [(67, 6, 0), (73, 12, WEEK - 1024), (85, 20, TOW)]}).items():
        word = bits([seed, number], 128, (0, 6, number), *fields)
        even, odd = "00" + word[:112], "10" + word[112:] + bits(seed, 64)
        yield sfrbx(2, 3, even.ljust(128, "0") + odd + crc(even + odd), signal=1)


def fnav(seed):
    date = [(6, 10, 9), (182, 12, WEEK - 1024), (194, 20, TOW)]
    own = {
        1: [(6, 6, 3), (12, 10, 9), (22, 14, TOW // 60), (153, 2, 0), (155, 12, WEEK - 1024), (167, 21, 2 * TOW)],
        2: date,
        3: [(6, 10, 9), (160, 14, TOW // 60), (174, 12, WEEK - 1024), (186, 20, TOW)],
        4: [(6, 10, 9)],
        5: [],
        6: [],
    }
    for number, fields in own.items():
        page = bits([seed, number], 214, (0, 6, number), *fields)
        yield sfrbx(2, 3, page + crc(page), signal=3)


def beidou(seed, sat=20, start=TOW):
    """Places count the parity bits, as the ICD's figures do."""
    time = TOW // 8
    clock = [(73, 9, time >> 8), (90, 8, time)]
    own = {1: [(42, 1, 0), (60, 13, WEEK - 1356), *clock], 2: [(290, 2, time >> 15)]}
    own |= {3: [(42, 10, time >> 5), (60, 5, time)]}
    if sat <= 5:
        own = {page: [] for page in range(1, 11)} | {7: [(80, 2, time >> 15), (90, 15, time)]}
        own[5] = [(124, 1, 0)]  # RTKLIB takes the top bit of e for a sign
        own[1] = [(46, 1, 0), (64, 13, WEEK - 1356), (77, 5, time >> 12), (90, 12, time)]
    for number, fields in own.items():
        second = start + (number - 1) * (3 if sat <= 5 else 6)
        place = [(15, 3, 1), (42, 4, number)] if sat <= 5 else [(15, 3, number)]
        text = bits([seed, number], 300, (0, 11, 0x712), (18, 8, second >> 12), (30, 12, second), *place, *fields)
        coded = text[:26] + check_bits(text[15:26], "10011")
        for k in range(30, 300, 30):
            halves = text[k : k + 11], text[k + 11 : k + 22]
            coded += "".join(halves) + "".join(check_bits(half, "10011") for half in halves)
        yield sfrbx(3, sat, coded, 30)


def glonass(seed, position=(-15306, 0, 20408), velocity=(-2.4, 2.0, -1.8)):
    def magnitude(start, width, value):
        return start, width, round(abs(value)) | (value < 0) << (width - 1)

    # Tuesday 2024-02-06 is the 37th day of its cycle, and 02:00 GPS time is nearly 05:00 in Moscow.
    own = {1: [(9, 12, 5 << 7)], 2: [(5, 3, 0), (9, 7, 21)], 3: [(20, 1, 0)], 4: [(59, 11, 37), (70, 5, 3)]}
    for number, fields in own.items():
        if number < 4:
            fields += [magnitude(21, 24, velocity[number - 1] * 2**20), magnitude(50, 27, position[number - 1] * 2**11)]
        data = bits([seed, number], 77, (0, 5, number), *fields)
        string = next(text for check in range(256) if passes_hamming(text := f"{data}{check:08b}"))
        yield sfrbx(6, 3, string.ljust(128, "0"), frequency=12)


def passes_hamming(string):
    """RTKLIB also passes a string whose only error is in a check bit, and then every neighbour of a sound one."""

    def passes(value):
        buffer = getattr(rtk, "Arr1Dunsigned char")(11)
        for k, byte in enumerate((value << 3).to_bytes(11)):
            buffer[k] = byte
        return rtk.test_glostr(buffer)

    return passes(int(string, 2)) and all(passes(int(string, 2) ^ 1 << bit) for bit in (0, 1))


def by_rtklib(content):
    raw = rtk.raw_t()
    rtk.init_raw(raw, rtk.STRFMT_UBX)
    for byte in content:
        rtk.input_ubx(raw, byte)
    return raw


def gps_time(stamp):
    return stamp.time + stamp.sec - GPS_EPOCH


@pytest.fixture
def load(save):
    return lambda *frames, role="gps", **options: read_log(save(b"".join(frames)), role, ReadOptions(**options))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("messages", "system", "name"),
    [
        (lnav, GPS, "G03"),
        (lambda seed: lnav(seed, gnss=5), QZSS, "J03"),
        (inav, GALILEO, "E03"),
        (fnav, GALILEO, "E03"),
        (beidou, BEIDOU, "C20"),
        (lambda seed: beidou(seed, sat=2), BEIDOU, "C02"),
    ],
)
def test_keplerian_ephemerides(messages, system, name, seed, load):
    content = rawx() + b"".join(messages(seed))
    (ours,) = load(content).navigation.kepler
    raw = by_rtklib(content)
    theirs = raw.nav.eph[rtk.satid2no(name) - 1 + rtk.MAXSAT * (messages is fnav)]
    assert (ours["system"], ours["sat"], ours["healthy"]) == (system, int(name[1:]), True)
    assert ours["fnav"] == (messages is fnav)
    assert (ours["toe"], ours["toc"]) == (gps_time(theirs.toe), gps_time(theirs.toc))
    expected = [theirs.A**0.5, theirs.tgd[0], theirs.tgd[1], *(getattr(theirs, key) for key in RTKLIB_NAMES.values())]
    np.testing.assert_allclose([ours["sqrt_a"], *ours["tgd"], *(ours[key] for key in RTKLIB_NAMES)], expected, 1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_glonass_ephemeris(seed, load):
    content = rawx() + b"".join(glonass(seed))
    (ours,) = load(content).navigation.glonass
    raw = by_rtklib(content)
    theirs = raw.nav.geph[2]
    assert (ours["sat"], ours["channel"], ours["healthy"], ours["toe"]) == (3, 5, True, gps_time(theirs.toe))
    np.testing.assert_allclose([ours["clock_bias"], ours["clock_drift"]], [-theirs.taun, theirs.gamn], 1e-12)
    for name, values in (("position", theirs.pos), ("velocity", theirs.vel), ("acceleration", theirs.acc)):
        np.testing.assert_allclose(ours[name], [values[k] for k in range(3)], 1e-12)


def test_klobuchar(load):
    content = rawx() + b"".join(lnav(0))
    raw = by_rtklib(content)
    np.testing.assert_allclose(load(content).navigation.klobuchar, [raw.nav.ion_gps[k] for k in range(8)], 1e-12)


def test_messages_alone_serve_as_a_navigation_file(load):
    navigation = load(*lnav(0), *inav(0), *glonass(0), role="nav").navigation
    assert list(navigation.kepler["toe"]) == [WEEK * 604800 + TOW] * 2
    assert list(navigation.glonass["toe"]) == [WEEK * 604800 + TOW + 900 + 18]


def test_parts_join_in_any_order_and_repeats_count_once(load):
    messages = [*lnav(0), *inav(0), *beidou(0), *beidou(0, sat=2), *glonass(0)][::-1]
    navigation = load(rawx(), *messages, *messages).navigation
    assert (len(navigation.kepler), len(navigation.glonass)) == (4, 1)


def test_parts_of_different_issues_do_not_join(load):
    old, new = list(beidou(0, start=TOW - 30)), list(beidou(1))
    moved = list(glonass(0, position=(-19000, 3500, 16660)))
    mixed = [*lnav(0, issues=(7, 8, 7)), *inav(0, (9, 9, 9, 10)), old[1], new[0], new[2], moved[0], *[*glonass(0)][1:]]
    navigation = load(rawx(), *mixed).navigation
    assert len(navigation.kepler) == len(navigation.glonass) == 0


@pytest.mark.parametrize("messages", [lnav, inav, fnav, beidou, glonass])
def test_a_wrong_bit_rejects_a_message(messages, load):
    first, *rest = messages(0)
    payload = bytearray(first[6:-2])
    payload[14] ^= 4
    log = load(rawx(), frame("SFRBX", payload), *rest)
    assert len(log.navigation.kepler) == len(log.navigation.glonass) == 0
    assert +log.skipped_raw == {"navigation message with wrong parity": 1}


@pytest.mark.parametrize(("gnss", "health", "healthy"), [(0, 1, False), (5, 1, True), (5, 16, True), (5, 32, False)])
def test_health(gnss, health, healthy, load):
    assert load(rawx(), *lnav(0, gnss, health=health)).navigation.kepler["healthy"] == [healthy]


def test_signals_pair_by_satellite(load):
    signals = [(0, 5, 3), (0, 5, 0), (0, 5, 7), (1, 131, 0), (2, 5, 6), (3, 5, 5), (3, 5, 1), (5, 2, 0), (6, 9, 2)]
    rows = [{"gnssId": g, "svId": s, "sigId": i, "prMes": 2e7 + k} for k, (g, s, i) in enumerate(signals)]
    log = load(rawx(signals=[*rows, {"gnssId": 6, "svId": 255}]))
    (found,) = log.observations
    assert found[["system", "sat"]].tolist() == [(GPS, 5), (GALILEO, 5), (BEIDOU, 5), (GLONASS, 9), (QZSS, 2)]
    assert found["band"].tolist() == [[1, 5], [0, 7], [2, 0], [0, 2], [1, 0]]
    np.testing.assert_equal(found["code"] - 2e7, [[1, 2], [np.nan, 4], [6, np.nan], [np.nan, 8], [7, np.nan]])
    assert (found[0]["time"], found[0]["phase"][0], found[0]["doppler"][0]) == (WEEK * 604800 + TOW, 1.1e8, -500)
    assert +log.skipped_raw == {"signal without a satellite number": 1}


@pytest.mark.parametrize("batch", [2, 4000])
def test_slips(batch, load, monkeypatch):
    monkeypatch.setattr(ubx_raw, "_BATCH", batch)
    changes = [{}, {}, {"locktime": 500}, {"locktime": 900}, {}, {"halfCyc": 0}, {}, {}, {"subHalfCyc": 1}]
    changes += [{"cpValid": 0}, {}, {"prValid": 0}, {}]
    found = np.concatenate(load(*(rawx(TOW + k, [own], reset=k == 12) for k, own in enumerate(changes))).observations)
    assert np.flatnonzero(found["slip"][:, 0]).tolist() == [0, 2, 3, 5, 6, 8, 10, 12]
    assert np.isnan(found["phase"][:, 0]).nonzero() == ([9],) and np.isnan(found["code"][:, 0]).nonzero() == ([11],)


def test_an_epoch_without_a_week_takes_that_of_the_next(load):
    log = load(rawx(9000, week=0), rawx(604799, week=0), rawx(0))
    assert list(log.observations[0]["time"] - WEEK * 604800) == [-1, 0]
    assert +log.skipped_raw == {"raw epoch without a GPS week": 1}


def test_raw_data_is_left_alone_when_not_wanted(load):
    assert not load(rawx(), gnss="fixes").observations and not load(rawx(), role="truth").observations


@pytest.mark.filterwarnings("error")
def test_damage_behind_a_sound_checksum(load):
    rng = np.random.default_rng(0)
    frames = [rawx(), rawx(TOW + 1), *lnav(0), *inav(0), *fnav(0), *beidou(0), *beidou(0, sat=2), *glonass(0)]
    for _ in range(TRIALS):
        mutated = [
            frame("RAWX" if whole[3] == 0x15 else "SFRBX", damaged(whole[6:-2], rng).ljust(len(whole) - 8, b"\xff"))
            for whole in frames
        ]
        log = load(frames[0], damaged(b"".join(mutated), rng))
        assert all(np.isfinite(block["time"]).all() for block in log.observations) and log.observations
