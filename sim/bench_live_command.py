"""Time `navfilter live` from outside, on Linux: python -m sim.bench_live_command [HOURS]"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from navfilter.core.settings_file import updated
from navfilter.io import write_table
from navfilter.live.encoding import nmea_sentences
from navfilter.simulation import load_scenario, simulate

COMMAND = [sys.executable, "-c", "from navfilter.cli import main; main()", "live", "-"]
RATE = 10  # fixes a second
EPOCHS, UNTIMED = 330, 30  # the first are left out: the command starts, and learns the receiver's last sentence
PARTS = 6  # of the long run


def drive_of(seconds):
    settings = {"duration": seconds, "start": {"time": 1717243200}, "gps": {"rate": RATE}, "imu": {"rate": 100}}
    return simulate(updated(load_scenario("paper"), settings), 0).drive


def epochs_of(drive):
    sky = {"satellites": 9, "hdop": 1.0}
    return [nmea_sentences(sky | fix) for fix in drive.fixes[["time", "lat", "lon"]].to_dict("records")]


def latency(folder, sensor):
    """In real time. A sensor's samples go down a FIFO half an epoch ahead of their fix."""
    drive, fifo, delays = drive_of(EPOCHS / RATE), folder / f"{sensor}.fifo", []
    os.mkfifo(fifo)
    flags = [f"--{sensor}", fifo] if sensor else []
    table = getattr(drive, sensor or "odometry")
    header, *lines = table.to_csv(index=False).encode().splitlines(keepends=True)
    ends = [0, *table["time"].searchsorted(drive.fixes["time"] + 1e-4)]
    with (
        subprocess.Popen([*COMMAND, *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as live,
        (fifo if sensor else Path(os.devnull)).open("r+b", buffering=0) as motion,  # "wb" would wait for a reader
    ):
        motion.write(header)
        due = time.perf_counter()
        for count, epoch in enumerate(epochs_of(drive)):
            motion.write(b"".join(lines[ends[count] : ends[count + 1]]))
            time.sleep(max((due := max(due + 1 / RATE, time.perf_counter())) - 0.5 / RATE - time.perf_counter(), 0.01))
            began = time.perf_counter()
            os.write(live.stdin.fileno(), epoch)
            row = live.stdout.readline()
            delays.append(time.perf_counter() - began)
            assert abs(json.loads(row)["time"] - drive.fixes["time"].iat[count]) < 1e-3
            time.sleep(max(due - time.perf_counter(), 0))
        live.stdin.close()
        live.stdout.read()
    median, p99, worst = 1e3 * np.percentile(delays[UNTIMED:], [50, 99, 100])
    print(f"latency with {sensor or 'fixes alone':12} median {median:.1f} ms, 99% {p99:.1f} ms, worst {worst:.1f} ms")


def usage(pid):
    """Processor seconds and resident megabytes."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def long_run(folder, hours):
    drive = drive_of(hours * 3600)
    (folder / "gps.nmea").write_bytes(b"".join(epochs_of(drive)))
    write_table(drive.imu, folder / "imu.csv")
    part = (len(drive.fixes) - 5000) // PARTS  # the command may have ended while its last rows wait in buffers
    del drive
    with (
        subprocess.Popen(["cat", folder / "gps.nmea"], stdout=subprocess.PIPE) as cat,
        subprocess.Popen([*COMMAND, "--imu", folder / "imu.csv"], stdin=cat.stdout, stdout=subprocess.PIPE) as live,
    ):
        for count, _ in enumerate(live.stdout):
            if count == 0:
                before = usage(live.pid)[0]
            elif count % part == 0 and count <= PARTS * part:
                seconds, megabytes = usage(live.pid)
                each = (seconds - before) / part * 1e6
                print(f"to {count / RATE / 3600:5.2f} h {each:6.0f} µs a row {megabytes:5.0f} MB")
                before = seconds


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("", "imu"):
            latency(Path(scratch), name)
        long_run(Path(scratch), float(sys.argv[1]) if len(sys.argv) > 1 else 1)
