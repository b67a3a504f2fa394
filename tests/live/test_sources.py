import os
import sys
import tty

import pandas as pd
import pytest

import navfilter as nf
from navfilter.core.config import Config
from navfilter.io import write_table
from navfilter.live import input_queue, sources
from navfilter.simulation import load_scenario, simulate, with_setting
from tests.live.rig import EPOCHS, START, URBAN, Running, distances, wait_until


def test_a_piped_log_gives_the_rows_of_replay_through_outages(tmp_path, fifo, monkeypatch):
    monkeypatch.setattr(input_queue, "HELD", 50)  # so that the merge cannot work by holding everything
    monkeypatch.setattr("navfilter.live.sources.CHUNK", 3000)
    log = tmp_path / "gps.nmea"
    log.write_bytes(b"".join(EPOCHS[:60] + EPOCHS[90:230]))
    live = Running(fifo, URBAN / "odometry.csv")
    fifo.write_bytes(log.read_bytes())
    rows, track = live.rows(), nf.replay(log, odometry=URBAN / "odometry.csv").track
    assert distances(rows, track).max() < 0.05
    assert list(rows[0]) == list(track) and [row["fix"] for row in rows] == track["fix"].tolist()
    assert (track["fix"] == "none").sum() >= 39


def test_three_files_are_merged_by_time_less_the_delay(tmp_path):
    scenario = with_setting(with_setting(load_scenario("paper"), "duration", 40), "imu", {"rate": 50})
    drive = simulate(with_setting(scenario, "gps.delay", 3.0)).drive
    paths = [tmp_path / f"{name}.csv" for name in ("gps", "odometry", "imu")]
    for table, path in zip((drive.fixes, drive.odometry, drive.imu), paths, strict=True):
        write_table(table, path)
    track = nf.replay(paths[0], odometry=paths[1], imu=paths[2], gps_delay=3.0).track
    assert distances(Running(*paths, config=Config(gps_delay=3.0)).rows(), track).max() < 0.05


@pytest.mark.parametrize("leap", [86400, -86400])
def test_a_stray_stamp_in_a_file_does_not_upset_the_merge(tmp_path, leap):
    odometry = pd.read_csv(URBAN / "odometry.csv")
    track = nf.replay(URBAN / "gps.nmea", odometry=odometry.drop(505)).track
    odometry.loc[505, "time"] += leap
    write_table(odometry, tmp_path / "odometry.csv")
    assert distances(Running(URBAN / "gps.nmea", tmp_path / "odometry.csv").rows(), track).max() < 0.05


def test_each_epoch_of_a_serial_device_gives_its_row_while_a_sensor_is_silent(terminal, server):
    (receiver, device), (_, silent) = terminal, server
    live = Running(device, silent)
    wait_until(lambda: live.run.input_queues[0].reader.is_open)  # opening it empties it
    os.write(receiver, b"\x00\xff6,N,088" + EPOCHS[0] + EPOCHS[1])
    assert [live.row()["time"], live.row()["time"]] == [START, START + 1]
    for second in range(2, 12):
        os.write(receiver, EPOCHS[second])
        assert live.row()["time"] == START + second
    assert live.stop() == []


def test_an_unplugged_device_is_reopened(tmp_path):
    link, live = tmp_path / "ttyACM0", None
    for first in (0, 10):
        receiver, device = os.openpty()
        tty.setraw(device)
        link.symlink_to(os.ttyname(device))
        live = live or Running(link)
        port = live.run.input_queues[0].reader
        wait_until(lambda port=port: port.is_open)
        os.write(receiver, b"".join(EPOCHS[first : first + 10]))
        assert [live.row()["time"] - START for _ in range(10)] == list(range(first, first + 10))
        link.unlink()
        os.close(device)
        os.close(receiver)
        wait_until(lambda port=port: not port.is_open)
    live.stop()
    assert sum("trying again" in line for line in live.warnings) == 1


def test_a_dropped_connection_is_reopened_with_one_warning_and_its_record_replays(server, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "FIRST_PAUSE", 0.01)
    listener, address = server
    live, rows = Running(address, record=tmp_path / "drive.log"), []
    for first in (0, 10, 20):
        with listener.accept()[0] as link:
            link.sendall(b"".join(EPOCHS[first : first + 10]) + b"$GPRMC,1200")
            rows += [live.row() for _ in range(10)]
    with listener.accept()[0]:
        rows += live.stop()
    assert distances(rows, nf.replay(tmp_path / "drive.log").track).max() < 0.05 and len(rows) == 30
    assert [line for line in live.warnings if "trying again" in line] == [
        f"{address}: the connection was closed; trying again until it answers"
    ]
    assert f"{address}: dropped 3 times" in live.warnings


def test_live_odometry_gives_rows_through_an_outage(fifo, server):
    listener, address = server
    header, *lines = (URBAN / "odometry.csv").read_bytes().splitlines(keepends=True)
    live = Running(fifo, address)
    with fifo.open("wb", buffering=0) as receiver, listener.accept()[0] as wheels:
        wheels.sendall(header + b"".join(lines[:91]))
        receiver.write(b"".join(EPOCHS[:10]))
        assert [live.row()["fix"] != "none" for _ in range(10)] == [True] * 10
        wheels.sendall(b"".join(lines[91:126]))
        assert [(row["time"] - START, row["fix"]) for row in (live.row(), live.row())] == [(10, "none"), (11, "none")]
        live.stop()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.nmea"], "missing.nmea: no such file or directory"),
        (["."], "is not a stream of bytes"),
        (["/dev/null"], "is not a serial device"),
        (["udp://127.0.0.1:5000"], "a source is -"),
        (["tcp://127.0.0.1"], "a source is -"),
        (["tcp://127.0.0.1:70000"], "a port from 1 to 65535"),
        (["-", "--odometry", "-"], "is named for two sources"),
        (["gps.csv", "--baud", "0"], "--baud 0"),
        (["gps.csv", "--format", "gpx"], "must be jsonl or nmea"),
        (["gps.csv", "-o", "gps.csv"], "is an input"),
        (["gps.csv", "--odometry", "a.odometry.csv", "--record", "a.csv"], "is an input"),
        (["gps.csv", "-o", "b.csv", "--record", "b.csv"], "is named for two outputs"),
        (["gps.csv", "-o", "track.gpx"], "must be .csv"),
        (["gps.csv", "-o", "a.odometry.csv"], "is not a track"),
    ],
)
def test_bad_arguments_get_one_line_and_change_no_file(cli, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("navfilter.live.compiling.prepare", lambda config: None)
    files = {"gps.csv": "time,lat,lon\n1,2,3", "a.odometry.csv": "time,speed\n1,2"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    run = cli("live", *arguments)
    assert run.code == 1 and cause in run.err and run.err.count("\n") == 1
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_a_serial_device_names_its_extra(cli, terminal, monkeypatch):
    monkeypatch.setitem(sys.modules, "serial", None)
    assert "pip install 'navfilter[serial]'" in cli("live", terminal[1]).err


def test_input_without_a_fix_is_an_error(tmp_path):
    (tmp_path / "noise").write_bytes(bytes(range(128, 256)) * 2000)
    with pytest.raises(nf.InputError, match="noise: what it sends is not NMEA"):
        Running(tmp_path / "noise", track=tmp_path / "track.csv").rows()
    assert not (tmp_path / "track.csv").exists()
