import json
import os
import signal
import threading

import pandas as pd
import pynmea2
import pytest

import navfilter as nf
from navfilter.engine.loading.drive import read_drive
from navfilter.io import ReadOptions
from navfilter.live import input_queue, output_queue
from navfilter.live.encoding import nmea_sentences
from tests.live.rig import EPOCHS, START, URBAN, Running, distances, wait_until


@pytest.fixture
def log(tmp_path):
    (path := tmp_path / "gps.nmea").write_bytes(b"".join(EPOCHS[:20] + EPOCHS[25:30]))
    return path


def test_nmea_is_valid_and_marks_dead_reckoning(log):
    rows = Running(log, URBAN / "odometry.csv").rows()
    lines = Running(log, URBAN / "odometry.csv", form="nmea").lines()
    assert all(line.endswith(b"\r\n") and len(line) <= 82 for line in lines) and len(lines) == 3 * len(rows)
    sentences = [pynmea2.parse(line.decode(), check=True) for line in lines]
    for row, gga, rmc, gst in zip(rows, sentences[::3], sentences[1::3], sentences[2::3], strict=True):
        assert rmc.datetime.timestamp() == row["time"] and gga.timestamp == gst.timestamp == rmc.timestamp
        assert (gga.latitude, gga.longitude) == pytest.approx((row["lat"], row["lon"]), abs=2e-8)
        assert (rmc.lat, rmc.lon, gga.altitude) == (gga.lat, gga.lon, 200)
        assert rmc.spd_over_grnd * 1852 / 3600 == pytest.approx(row["speed"], abs=0.01)
        assert gst.std_dev_latitude * 2.4477 == pytest.approx(row["radius95"], rel=1e-3, abs=0.02)
        assert (gga.gps_qual, rmc.mode_indicator) == ((6, "E") if row["solution"] == "dead-reckoned" else (1, "A"))
    assert [row["fix"] for row in rows[20:25]] == ["none"] * 5


def test_nmea_carries_what_rounds_up_and_gives_the_course_of_travel():
    row = {"time": START + 43199.9996, "lat": -9.9999999999, "lon": 179.5, "heading": 179.97, "speed": -1.0}
    gga, rmc, _ = nmea_sentences(row | {"radius95": 3.0, "fix_satellites": 7, "hdop": 1.25}).decode().split()
    assert rmc.startswith("$GPRMC,000000.000,A,1000.000000,S,17930.000000,E,1.94,0.0,020624,,,A*")
    assert ",E,1,07,1.2,,M," in gga


def test_the_track_goes_on_after_a_power_cut_in_its_own_columns(log, tmp_path):
    path, track = tmp_path / "track.csv", nf.replay(log).track
    track.drop(columns="height").assign(note="").to_csv(path, index=False)
    whole = path.read_bytes()
    path.write_bytes(whole + b"1717243230.0,40.1" + bytes(70_000))
    live = Running(log, track=path)
    live.rows()
    added = pd.read_csv(path)[len(track) :].reset_index(drop=True)
    assert path.read_bytes().startswith(whole) and added["note"].isna().all()
    pd.testing.assert_frame_equal(added[["lat", "speed", "fix"]], track[["lat", "speed", "fix"]], atol=1e-4)
    assert "70,017 bytes are removed" in live.warnings[0] and "no column for height" in live.warnings[1]


@pytest.mark.parametrize("remains", [b"", b"time,la", bytes(4096)])
def test_a_torn_header_is_written_again(log, tmp_path, remains):
    (path := tmp_path / "track.csv").write_bytes(remains)
    rows = Running(log, track=path).rows()
    assert list(pd.read_csv(path)) == list(rows[0]) and distances(rows, pd.read_csv(path)).max() < 1e-6


def test_each_source_is_recorded_in_a_file_of_its_own(log, tmp_path):
    Running(log, URBAN / "odometry.csv", record=tmp_path / "drive.log").rows()
    assert (tmp_path / "drive.log").read_bytes() == log.read_bytes()
    assert (tmp_path / "drive.odometry.log").read_bytes() == (URBAN / "odometry.csv").read_bytes()


def test_origin_moves_east_and_north(log):
    first = read_drive(log).fixes.iloc[0]
    row = Running(log, options=ReadOptions(origin=(first["lat"] - 0.01, first["lon"]))).rows()[0]
    assert (row["east"], row["north"]) == pytest.approx((0, 1110.4), abs=0.1)


def test_a_log_waits_for_a_slow_reader(monkeypatch):
    monkeypatch.setattr(output_queue, "BACKLOG", 4000)
    live = Running(URBAN / "gps.nmea")
    wait_until(lambda: live.run.outputs.stream.is_behind)
    assert len(live.rows()) == len(EPOCHS) and not live.warnings


def test_a_vehicle_does_not_wait_for_a_stalled_reader(fifo, tmp_path, monkeypatch):
    monkeypatch.setattr(output_queue, "BACKLOG", 4000)
    monkeypatch.setattr(input_queue, "SURPLUS", 1e9)  # these bytes stand for four minutes of real time
    live = Running(fifo)
    with fifo.open("wb", buffering=0) as receiver:
        receiver.write(b"".join(EPOCHS))
        wait_until(lambda: live.run.outputs.count == len(EPOCHS))
    rows = live.rows()
    assert rows[-1]["time"] == START + 240 and len(rows) < len(EPOCHS)
    assert live.warnings[-1] == f"standard output: dropped {len(EPOCHS) - len(rows)} rows that it did not take in time"


def test_a_closed_pipe_ends_the_run_with_its_track_whole(fifo, tmp_path):
    live = Running(fifo, track=tmp_path / "track.csv")
    os.close(live.pipe)
    with fifo.open("wb", buffering=0) as receiver:
        receiver.write(b"".join(EPOCHS[:20]))
        live.join()
    track = pd.read_csv(tmp_path / "track.csv")
    assert len(track) == live.run.outputs.count > 0 and track["height"].notna().all()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_command_with_its_files_whole(cli, fifo, tmp_path, monkeypatch, number):
    monkeypatch.setattr("navfilter.live.compiling.prepare", lambda config: None)
    track, record, done = tmp_path / "track.csv", tmp_path / "drive.log", threading.Event()

    def drive():
        with fifo.open("wb", buffering=0) as receiver:
            receiver.write(b"".join(EPOCHS[:20]))
            wait_until(lambda: track.read_bytes().count(b"\n") == 21)
            signal.raise_signal(number)
            done.wait()

    threading.Thread(target=drive, daemon=True).start()
    run = cli("live", fifo, "-o", track, "--record", record)
    done.set()
    assert (run.code, run.err) == (0, "")
    assert record.read_bytes() == b"".join(EPOCHS[:20]) and len(pd.read_csv(track)) == 20


def test_a_terminal_shows_one_status_line(fifo, terminal, monkeypatch):
    screen, device = terminal
    with open(device, "w") as stderr:  # noqa: PTH123
        monkeypatch.setattr("sys.stderr", stderr)
        monkeypatch.setenv("TERM", "xterm")
        live, shown = Running(fifo), b""
        with fifo.open("wb", buffering=0) as receiver:
            receiver.write(b"".join(EPOCHS[:20]))
            while b"20 rows" not in shown:
                shown += os.read(screen, 4096)
        last = json.loads(live.lines()[-1])
    assert b"\n" not in shown and f"{last['lat']:.6f} {last['lon']:.6f}  fix {last['fix']}".encode() in shown


def test_a_new_track_has_room_for_a_height_that_comes_later(tmp_path):
    flat = [epoch.splitlines(keepends=True)[0] for epoch in EPOCHS[:8]]
    (log := tmp_path / "gps.nmea").write_bytes(b"".join(flat))
    with log.open("ab") as file:
        file.write(b"\n" * 70_000 + b"".join(EPOCHS[8:20]))  # in a later read
    rows = Running(log, track=tmp_path / "track.csv").rows()
    assert "height" not in rows[0] and pd.read_csv(tmp_path / "track.csv")["height"].iloc[-1] == 200
