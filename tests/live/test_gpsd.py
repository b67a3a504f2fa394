"""Against the real gpsd, on a loopback port of its own."""

import json
import os
import shutil
import socket
import subprocess

import pandas as pd
import pytest

import navfilter as nf
from navfilter.engine.loading.drive import read_drive
from tests.live.rig import EPOCHS, START, TIMEOUT, URBAN, Running, distances, wait_until


@pytest.fixture
def gpsd(terminal):
    """The descriptor of its receiver, and its port, once it has opened both."""
    executable = shutil.which("gpsd") or shutil.which("gpsd", path="/usr/sbin")
    if executable is None:
        (pytest.fail if os.environ.get("NAVFILTER_REQUIRE_GPSD") else pytest.skip)("needs gpsd")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def answers():
        assert daemon.poll() is None
        with socket.socket() as probe:
            probe.settimeout(TIMEOUT)
            return probe.connect_ex(("127.0.0.1", port)) == 0 and probe.recv(100)

    # It gives a time server nothing from a pseudo-terminal, and the key keeps it out of another gpsd's memory.
    command = [executable, "-N", "-n", "-b", "-S", str(port), terminal[1]]
    key = hex(0x6E660000 + port)
    with subprocess.Popen(command, env={"GPSD_SHM_KEY": key}, stderr=subprocess.DEVNULL) as daemon:
        try:
            wait_until(answers)
            yield terminal[0], port
        finally:
            daemon.terminate()
    if shutil.which("ipcrm"):  # started as root, it gives up the right to remove its memory itself
        subprocess.run(["ipcrm", "-M", key], stderr=subprocess.DEVNULL, check=False)


def test_gpsd_feeds_us(gpsd, tmp_path):
    receiver, port = gpsd
    live = Running(f"gpsd://127.0.0.1:{port}", record=(record := tmp_path / "drive.log"))
    wait_until(lambda: b'"class":"WATCH"' in record.read_bytes())
    # RMC alone: gpsd withdraws the fix at these GGAs, which count no satellites.
    os.write(receiver, b"".join(epoch.splitlines(keepends=True)[0] for epoch in EPOCHS[:25]))
    rows = [live.row()]
    while rows[-1]["time"] < START + 22:
        rows.append(live.row())
    rows += live.stop()
    recorded = nf.replay(record)
    assert len(rows) >= 20 and distances(rows, recorded.track).max() < 0.05
    sent = read_drive(URBAN / "gps.nmea").fixes.set_index("time", drop=False).loc[recorded.fixes["time"]]
    assert distances(recorded.fixes, sent).max() < 0.01


def test_gpsd_takes_us_for_a_receiver(gpsd, tmp_path):
    receiver, port = gpsd
    (log := tmp_path / "gps.nmea").write_bytes(b"".join(EPOCHS[:15] + EPOCHS[20:30]))
    pd.read_csv(URBAN / "odometry.csv")[:300].to_csv(odometry := tmp_path / "odometry.csv", index=False)
    reports, errors = {}, []
    with socket.create_connection(("127.0.0.1", port), TIMEOUT) as client, client.makefile() as lines:
        client.sendall(b'?WATCH={"enable":true,"json":true};\n')
        next(line for line in lines if '"class":"WATCH"' in line)
        Running(log, odometry, form="nmea", descriptor=receiver).lines()
        for report in map(json.loads, lines):
            if report["class"] == "GST":
                errors.append(report["lat"])
            elif report["class"] == "TPV" and "time" in report:
                reports[second := pd.Timestamp(report["time"]).timestamp() - START] = report
                if second == 28:
                    break
    track = nf.replay(log, odometry=odometry).track[3:28]
    heard = [reports[second] | {"time": START + second} for second in range(3, 28)]
    assert distances(heard, track).max() < 0.05 and {report["mode"] for report in heard} == {3}
    assert [report["speed"] for report in heard] == pytest.approx(track["speed"].tolist(), abs=0.01)
    assert [report.get("status") == 5 for report in heard] == (track["fix"] == "none").tolist()  # dead reckoning
    assert len(errors) > 20 and min(errors) > 0
