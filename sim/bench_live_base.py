"""Time `navfilter live --base` from outside, on Linux: python -m sim.bench_live_base [MINUTES]

The rover sends MSM7 at 10 Hz and the base MSM4 at 1 Hz, each with 40 satellites on two frequencies.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from navfilter.core.geodesy import to_ecef
from navfilter.gnss.records import BEIDOU, HIGHEST_SAT
from navfilter.simulation.randomness import Streams
from sim.bench_live_command import COMMAND, PARTS, RATE, UNTIMED, usage
from sim.raw import rinex, rtcm
from sim.raw.broadcast import broadcast
from sim.raw.open_sky import observe

START = 1_401_300_018.0  # GPS time
BASE, ROVER = to_ecef(np.array([22.3, 22.31]), np.array([114.2, 114.21]), np.array([50.0, 30.0]))
SATELLITES, SEED = 40, 0


def messages(folder, seconds):
    """The bytes of the base and of the rover, for each of the rover's epochs."""
    navigation = broadcast(("G", "E", "C", "R"), START, START + seconds, Streams(SEED))
    spares = broadcast(("C",), START, START + seconds, Streams(SEED + 1)).kepler  # the nominal sky has only 35 in view
    spares["sat"] += navigation.kepler["sat"].max() - spares["sat"].min() + 1
    navigation.kepler = np.concatenate([navigation.kepler, spares[spares["sat"] <= HIGHEST_SAT[BEIDOU]]])
    (folder / "brdc.nav").write_text("".join(rinex.navigation_text(navigation, START)))
    channels, times = dict(navigation.glonass[["sat", "channel"]].tolist()), START + np.arange(seconds * RATE) / RATE
    rover = observe(navigation, ROVER, times, 1, SATELLITES)
    base = observe(navigation, BASE, times[::RATE], 2, SATELLITES)
    print(f"{rover.shape[1]} satellites, {len(rover):,} epochs")
    from_base = [rtcm.station(BASE) + rtcm.epoch(rows, channels, 4) for rows in base]
    return [(b"" if k % RATE else from_base[k // RATE], rtcm.epoch(rows, channels)) for k, rows in enumerate(rover)]


def run(folder, epochs):
    """Each epoch is sent once the row before it has come, and the base's just ahead of it."""
    os.mkfifo(fifo := folder / "base.fifo")
    command = [*COMMAND, "--base", fifo, "--nav", folder / "brdc.nav"]
    delays, solutions, part = [], Counter(), (len(epochs) - 2) // PARTS
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as live,
        fifo.open("r+b", buffering=0) as base,  # "wb" would wait for a reader
    ):
        base.write(epochs[0][0])
        os.write(live.stdin.fileno(), epochs[0][1] + epochs[1][1])  # the second shows which message ends an epoch
        live.stdout.readline(), live.stdout.readline()
        before = usage(live.pid)[0]
        for count, (from_base, from_rover) in enumerate(epochs[2:], 1):
            time.sleep(1 / RATE - delays[-1] % (1 / RATE) if delays else 0)
            base.write(from_base)
            began = time.perf_counter()
            os.write(live.stdin.fileno(), from_rover)
            row = live.stdout.readline()
            delays.append(time.perf_counter() - began)
            solutions[json.loads(row)["solution"]] += 1
            if count % part == 0:
                seconds, megabytes = usage(live.pid)
                each = (seconds - before) / part * 1e3
                print(f"to {count / RATE / 60:5.1f} min {each:5.1f} ms a row {megabytes:5.0f} MB")
                before = seconds
        live.stdin.close()
        live.stdout.read()
    median, p99, worst = 1e3 * np.percentile(delays[UNTIMED:], [50, 99, 100])
    print(f"latency: median {median:.1f} ms, 99% {p99:.1f} ms, worst {worst:.1f} ms; {dict(solutions)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run(Path(scratch), messages(Path(scratch), round(60 * float(sys.argv[1] if len(sys.argv) > 1 else 2))))
