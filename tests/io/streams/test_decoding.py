"""A stream in any pieces gives what the file gives, and gives each epoch as soon as it can."""

import struct
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pyubx2 import GET, UBXMessage

from navfilter.core.errors import InputError
from navfilter.core.geodesy import from_ecef
from navfilter.core.tables import IMU_COLUMNS, ODOMETRY_COLUMNS
from navfilter.engine.loading.drive import read_drive
from navfilter.engine.loading.stream import RangeStream
from navfilter.estimation.frontend.timeline import FIX_FIELDS
from navfilter.gnss.records import GPS
from navfilter.io import ReadOptions
from navfilter.io.formats.ubx.subframes import SubframeReader
from navfilter.io.log import Log
from navfilter.io.streams.decoder import Decoder
from tests.gnss import sky
from tests.io import samples
from tests.io.formats.test_ubx_raw import WEEK, lnav, rawx
from tests.io.samples import ROWS, START, gga, json_lines, rmc, sentences, tpv, ubx_solution, when

COLUMNS = {"fixes": FIX_FIELDS[:-1], "odometry": ODOMETRY_COLUMNS, "imu": IMU_COLUMNS}
VTG = "GPVTG,10.0,T,,M,5.0,N,9.3,K,A"
END_OF_EPOCH = UBXMessage("NAV", "NAV-EOE", GET).serialize()


def decoder(role="gnss", nav=(), **options):
    return Decoder("port", role, ReadOptions(**options), corrector=RangeStream, nav=nav)


def decode(source, data, longest=40, seed=0):
    ends = np.cumsum(np.random.default_rng(seed).integers(1, longest + 1, len(data)))
    ends = [0, *ends[ends < len(data)], len(data)]
    return [batch for piece in map(slice, ends, ends[1:]) for batch in source.feed(data[piece])] + source.finish()


def rows(batches, kind="fixes"):
    width = len(COLUMNS[kind])
    return np.concatenate([np.empty((0, width)), *(batch.rows[:, :width] for batch in batches if batch.kind == kind)])


def ended(batches):
    return [batch.rows - START for batch in batches if batch.kind == "epoch"]


def gst(time):
    return f"GPGST,{when(time, '%H%M%S.00')},1.0,,,,3.0,3.0,5.0"


def nmea(cycle, count=30, start=START):
    return sentences(*(body for time in range(start, start + count) for body in cycle(time))).encode()


def wide_csv():
    lines = ["# a title", "time;lat;lon;wheel speed (km/h);yaw_rate (deg/s)"]
    for time, lat, lon in ROWS:
        lines += [f"{time * 1000 + step:.0f};{lat};{lon};36,5;2,5".replace(".", ",") for step in (0, 500)]
    return "\r\n".join(lines).encode()


LOGS = {
    "nmea": samples.nmea,
    "nmea across midnight, dated late": lambda: nmea(lambda t: [gga(t), *[rmc(t)] * (t % 5 == 2)], start=START + 43190),
    "nmea with a trailing VTG": lambda: nmea(lambda t: [gga(t), VTG.replace("10.0", f"{t % 100}")]),
    "nmea with a leading VTG": lambda: nmea(lambda t: [VTG.replace("10.0", f"{t % 100}"), gga(t)]),
    "nmea with a fifth GST": lambda: nmea(lambda t: [rmc(t), gga(t), *[gst(t)] * (t % 5 == 4)]),
    "nmea in utf-16": lambda: samples.nmea().decode().encode("utf-16"),
    "ubx": samples.ubx,
    "ubx with NAV-PVAT": lambda: samples.ubx("NAV-PVAT"),
    "gpsd": lambda: json_lines(tpv(*row, **more) for row in ROWS for more in ({"speed": 3}, {"alt": 5})),
    "csv": samples.csv,
    "csv with motion": wide_csv,
    "csv by time of day": lambda: b"time,lat,lon\n23:59:58,1,2\n23:59:59,1,3\n00:00:00,1,4\n00:00:01,1,5\n",
    "jsonl": lambda: json_lines(
        {"t": time, "lat": lat, "lon": lon} | ({"hdop": 2} if time > START + 3 else {}) for time, lat, lon in ROWS
    ),
}


@pytest.mark.parametrize("name", LOGS)
def test_any_pieces_give_what_the_file_gives(name, read):
    data = LOGS[name]()
    drive = read(data)
    for seed, longest in enumerate((3, 70, 10_000)):
        batches = decode(source := decoder(), data, longest, seed)
        assert source.format == name.split()[0]
        assert ended(batches)[-1] == drive.fixes["time"].iloc[-1] - START
        for kind, columns in COLUMNS.items():
            table = pd.DataFrame() if getattr(drive, kind) is None else getattr(drive, kind)
            np.testing.assert_allclose(rows(batches, kind), table.reindex(columns=columns), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "epoch",
    [
        lambda t: [sentences(body).encode() for body in (rmc(t), gga(t), *[gst(t)] * (t % 5 == 4))],
        lambda t: [sentences(body).encode() for body in (gga(t), VTG)],
        lambda t: [ubx_solution("NAV-PVT", t, 48, 11), sentences(gga(t)).encode()],
        lambda t: [json_lines([tpv(t, 48, 11)])] * 2,
    ],
)
def test_an_epoch_ends_with_its_last_message(epoch):
    source, start = decoder(), 0 if b"VTG" in epoch(0)[-1] else START
    for second in range(25):
        *early, last = [ended(source.feed(message)) for message in epoch(START + second)]
        if second >= 10:
            assert not any(early)
            assert last == [second + (43200 - START if start == 0 else 0)]


def test_the_last_sentence_is_unlearned():
    source = decoder()
    source.feed(nmea(lambda t: [rmc(t), gga(t)], 10))
    shorter = [ended(source.feed(sentences(rmc(START + second)).encode())) for second in range(10, 15)]
    assert shorter == [[], [10], [12], [13], [14]]
    longer = [
        rows(source.feed(sentences(body).encode())) for t in range(15, 20) for body in (rmc(START + t), gst(START + t))
    ]
    np.testing.assert_allclose(np.concatenate(longer)[:, FIX_FIELDS.index("sigma")], [np.nan, 3, 3, 3, 3])


def test_quiet_or_an_end_marker_releases_an_epoch_once():
    source = decoder()
    assert not source.feed(sentences(rmc(START)).encode())
    assert ended(source.idle()) == [0]
    assert not source.feed(sentences(gga(START)).encode()) + source.finish()
    assert ended(decoder().feed(ubx_solution("NAV-PVT", START, 48, 11) + END_OF_EPOCH)) == [0]


def test_a_start_in_mid_cycle_waits_for_the_date():
    source = decoder()
    assert not source.feed(b"0.0,M,,*47\r\n" + sentences(gga(START)).encode()) + source.idle()
    batches = source.feed(sentences(rmc(START + 1), gga(START + 1)).encode()) + source.idle()
    assert rows(batches)[:, 0].tolist() == [START, START + 1]


@pytest.mark.parametrize("name", ["nmea", "ubx", "gpsd", "csv", "jsonl"])
def test_noise_costs_no_sample_and_little_memory(name):
    data, source = LOGS[name](), decoder()
    noise = np.random.default_rng(1).bytes(30_000) + b"\n"
    batches = source.feed(noise) + source.feed(data) + source.feed(noise)
    tracemalloc.start()
    for _ in range(100):
        batches += source.feed(b"a" * 30_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
    assert rows(batches + source.finish())[:, 0].tolist() == [row.time for row in ROWS]
    assert "damaged record" in source.warnings()[-1]


def test_a_false_length_holds_up_nothing():
    source = decoder()
    false = b"\xb5b\x01\x07" + struct.pack("<H", 8000)
    assert ended(source.feed(false + ubx_solution("NAV-PVT", START, 48, 11) + END_OF_EPOCH)) == [0]
    assert "1 damaged record; the first fault is at byte 0" in source.warnings()[-1]
    source = decoder()
    assert ended(source.feed(samples.nmea()[:-20] + false + nmea(lambda t: [rmc(t)], 5, START + 8)))[-1] == 12


def test_a_reopened_source_drops_the_cut_row_and_may_change_its_header():
    source = decoder("odometry")
    batches = source.feed(b"time,speed,yaw_rate\n1,2.5,0.1\n2,2")
    source.reset()
    batches += source.feed(b"3,3.5,0.3\n4,")
    source.reset()
    batches += source.feed(b"speed (km/h),time\n36,5\n")
    np.testing.assert_allclose(rows(batches, "odometry"), [[1, 2.5, 0.1], [3, 3.5, 0.3], [5, 10, np.nan]])
    assert not source.warnings()


def test_a_gyro_and_an_accelerometer_may_take_turns():
    records = [record for t in (1, 2) for record in ({"t": t, "acc": [0, 0, t]}, {"t": t + 0.1, "gyro": [t, 0, 0]})]
    imu = rows(decode(decoder("imu"), json_lines(records)), "imu")
    assert imu.tolist() == [[1.1, 0, 0, 1, 1, 0, 0], [2.1, 0, 0, 2, 2, 0, 0]]


@pytest.mark.parametrize("data", [b"time,ax,ay\n1,2,3\n", b"a,b\n" + b"1,2\n" * 5, b'{"time": 1, "ax": 2}\n'])
def test_columns_that_cannot_be_used(data):
    with pytest.raises(InputError, match=r"^port: has no column for .*gz.*--columns"):
        decode(decoder("imu"), data)


def test_columns_may_be_named_by_number():
    batches = decode(decoder("odometry", columns="time=1,speed=2"), b"".join(b"%d,7\n" % t for t in range(6)))
    assert rows(batches, "odometry")[:, :2].tolist() == [[t, 7] for t in range(6)]


@pytest.mark.parametrize("gnss", ["auto", "raw"])
def test_raw_measurements_are_corrected_as_in_a_file(gnss, save):
    broadcast = sky.navigation()
    observations, _ = sky.observe(broadcast, np.arange(4.0))
    data = b""
    for time in np.unique(observations["time"]):
        seen = observations[(observations["time"] == time) & (observations["system"] == GPS)]
        signals = [{"svId": int(r["sat"]), "prMes": float(r["code"][0]), "doMes": float(r["doppler"][0])} for r in seen]
        data += rawx(time % 604800, signals, int(time // 604800))
    nav = [save(sky.navigation_file(broadcast.kepler[broadcast.kepler["system"] == GPS]), "nav")]
    drive, batches = read_drive(save(data), nav=nav, gnss=gnss), decode(decoder(nav=nav, gnss=gnss), data)
    assert [batch.kind for batch in batches] == ["pseudoranges", "details", "fixes", "epoch"] * 4
    pd.testing.assert_frame_equal(
        pd.concat([batch.rows for batch in batches[::4]], ignore_index=True), drive.pseudoranges
    )
    truth = np.transpose(from_ecef(np.array([sky.antenna(second) for second in range(4)]))[:2])
    np.testing.assert_allclose(rows(batches)[:, 1:3], truth, rtol=0, atol=1e-5)
    assert all(batch.rows[0, -1] == 1 for batch in batches[2::4])


def test_an_ephemeris_may_arrive_over_several_epochs():
    reader, counts = SubframeReader(Log("port", "gps", ReadOptions())), []
    for frame in list(lnav(0))[:3]:
        reader.add(0, frame[6:-2])
        counts.append(len(reader.decode(WEEK * 604800.0 + len(counts)).kepler))
    assert counts == [0, 0, 1]
