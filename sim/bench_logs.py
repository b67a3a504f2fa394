"""Speed and memory of the log readers: `python -m sim.bench_logs`."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial, reduce
from operator import xor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pynmea2

from navfilter.engine.loading.drive import read_drive
from navfilter.io import ReadOptions, write_table
from navfilter.io.registry import read_log

START = 1.7e9
DAY = 86400


def cpu_seconds(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The best time of each job. They take turns, so that a busy spell slows them alike."""
    best = [np.inf] * len(jobs)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            start = time.process_time()
            job()
            best[index] = min(best[index], time.process_time() - start)
    return best


def peak_megabytes(job: Callable[[], object]) -> float:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def write_nmea(path: Path, epochs: int) -> None:
    """Nine sentences a second, as a consumer receiver sends them."""
    with path.open("w", newline="") as file:
        for second in range(epochs):
            moment = time.gmtime(START + second)
            clock, date = time.strftime("%H%M%S.00", moment), time.strftime("%d%m%y", moment)
            position = f"48{second * 5e-4 % 60:08.5f},N,01131.00000,E"
            for body in (
                f"GNRMC,{clock},A,{position},1.800,0.00,{date},,,A",
                "GNVTG,0.00,T,,M,1.800,N,3.334,K,A",
                f"GNGGA,{clock},{position},1,09,0.92,519.3,M,47.0,M,,",
                "GNGSA,A,3,02,05,07,09,13,16,20,27,30,,,,1.71,0.92,1.44",
                *(f"GPGSV,3,{part},12,02,41,071,38,05,22,190,31,07,63,302,44,09,12,045," for part in (1, 2, 3)),
                f"GNGLL,{position},{clock},A,A",
                f"GNGST,{clock},12,,,,1.9,1.6,3.8",
            ):
                file.write(f"${body}*{reduce(xor, body.encode()):02X}\r\n")


def parse_with_pynmea2(path: Path) -> None:
    with path.open() as file:
        for line in file:
            pynmea2.parse(line)


def bench_nmea(folder: Path, epochs: int = 3600) -> None:
    short, long = folder / "short.nmea", folder / "long.nmea"
    write_nmea(short, epochs)
    write_nmea(long, 10 * epochs)
    jobs = [partial(read_drive, path) for path in (short, long)]
    short_time, long_time, peer_time = cpu_seconds(*jobs, partial(parse_with_pynmea2, long))
    short_peak, long_peak = map(peak_megabytes, jobs)
    print(f"NMEA, {epochs:,} epochs: {short_time:.2f} s, {short_peak:.0f} MB")
    print(f"NMEA, {10 * epochs:,} epochs: {long_time:.2f} s, {long_peak:.0f} MB; pynmea2 {peer_time:.2f} s")
    print(f"  {peer_time / long_time:.1f} times as fast as pynmea2 (target 1)")
    print(f"  ten times the log: {long_time / short_time:.1f} times the time, ", end="")
    print(f"{long_peak / short_peak:.1f} times the memory (limit 11)")


def bench_csv(folder: Path) -> None:
    rng = np.random.default_rng(0)
    seconds, ticks = np.arange(DAY), np.arange(50 * DAY) / 50
    fixes = pd.DataFrame({"time": START + seconds, "lat": 48 + seconds * 1e-5, "lon": 11.5})
    speed, yaw_rate = rng.normal([[12], [0]], [[2], [0.05]], (2, len(ticks)))
    odometry = pd.DataFrame({"time": START + ticks, "speed": speed, "yaw_rate": yaw_rate})
    write_table(fixes, folder / "gps.csv")
    (writing,) = cpu_seconds(partial(write_table, odometry, folder / "odometry.csv"), repeats=1)
    job = partial(read_drive, folder / "gps.csv", folder / "odometry.csv")
    (reading,) = cpu_seconds(job, repeats=3)
    peak = peak_megabytes(job)
    print(f"CSV, 24 h of 50 Hz odometry: read in {reading:.1f} s, {peak:.0f} MB; written in {writing:.1f} s")


def write_rinex(path: Path, epochs: int) -> None:
    """Forty satellites a second, on two frequencies."""
    values = "  22049460.634 7 115870834.38207      -327.015          44.250  " * 2
    records = "".join(f"{system}{sat:02}{values}\n" for system in "GEJR" for sat in range(1, 11))
    with path.open("w") as file:
        file.write(f"{'     3.04           OBSERVATION DATA    M':60}RINEX VERSION / TYPE\n")
        for system, band in ("G5", "E5", "J5", "R2"):
            second = " ".join(f"{kind}{band}{'C' if system == 'R' else 'Q'}" for kind in "CLDS")
            file.write(f"{f'{system}    8 C1C L1C D1C S1C {second}':60}SYS / # / OBS TYPES\n")
        file.write(f"{'':60}END OF HEADER\n")
        for epoch in range(epochs):
            file.write(time.strftime("> %Y %m %d %H %M %S.0000000  0 40\n", time.gmtime(START + epoch)) + records)


def bench_rinex(folder: Path) -> None:
    for epochs in (DAY // 10, DAY):
        write_rinex(path := folder / "rover.obs", epochs)
        job = partial(read_log, path, "gps", ReadOptions())
        (seconds,) = cpu_seconds(job, repeats=2)
        size = path.stat().st_size / 1e6
        print(f"RINEX, {epochs:,} epochs in {size:.0f} MB: {seconds:.2f} s, {peak_megabytes(job):.0f} MB")


def main() -> None:
    with TemporaryDirectory() as folder:
        bench_nmea(Path(folder))
        bench_csv(Path(folder))
        bench_rinex(Path(folder))


if __name__ == "__main__":
    main()
