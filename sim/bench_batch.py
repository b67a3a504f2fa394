"""Wall time of `navfilter batch` with two workers against one: `python -m sim.bench_batch`. Needs two idle cores."""

import argparse
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from navfilter.simulation import simulate
from navfilter.simulation.export import write_simulation


def wall_seconds(folder: Path, output: Path, jobs: int) -> float:
    """Of the whole command, start-up included."""
    command = [sys.executable, "-c", "from navfilter.cli import main; main()", "batch", str(folder)]
    start = time.perf_counter()
    subprocess.run([*command, "-o", str(output), "--jobs", str(jobs)], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def tracks(output: Path) -> list[bytes]:
    return [path.read_bytes() for path in sorted(output.rglob("track.csv"))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drives", type=int, default=200, help="ten-minute urban drives, with truth")
    parser.add_argument("--repeats", type=int, default=2, help="the best time counts")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        fleet, outputs = Path(scratch, "fleet"), {jobs: Path(scratch, f"jobs{jobs}") for jobs in (1, 2)}
        for seed in range(arguments.drives):
            write_simulation(simulate("urban", seed), fleet / f"drive{seed:03}")
        wall_seconds(fleet / "drive000", Path(scratch, "warm"), 1)  # so that no timed run compiles
        best = dict.fromkeys(outputs, float("inf"))
        for _ in range(arguments.repeats):
            for jobs, output in outputs.items():
                shutil.rmtree(output, ignore_errors=True)
                best[jobs] = min(best[jobs], wall_seconds(fleet, output, jobs))
        if tracks(outputs[1]) != tracks(outputs[2]):
            sys.exit("The tracks of one worker and of two differ")
        rerun = wall_seconds(fleet, outputs[2], 2)
    print(f"{arguments.drives} drives: one worker {best[1]:.1f} s, two {best[2]:.1f} s")
    print(f"Speed-up {best[1] / best[2]:.2f}; a rerun with nothing to do takes {rerun:.1f} s")


if __name__ == "__main__":
    main()
