"""Time RINEX files to a track, without T*, against RTKLIB's single-point mode and over a whole day.

python -m sim.bench_raw                       # a simulated hour, then 2.4 and 24 hours
python -m sim.bench_raw rover.obs brdc.nav    # these files
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from navfilter.core.config import Config
from navfilter.engine.loading.drive import read_drive
from navfilter.engine.replay import replay_drive
from navfilter.io import write_track
from navfilter.simulation import load_scenario, with_setting
from sim import rtklib_peer
from sim.raw.drive import SCENARIO, write_raw_drive

REPEATS = 8
# A small parent measures the command, because a child's peak memory starts from its parent's.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""


def measure(*command):
    """Processor seconds and peak megabytes."""
    return tuple(map(float, subprocess.check_output([sys.executable, "-c", MEASURE, *command]).split()))


def whole_command(observations, navigation, folder):
    command = [Path(sys.executable).with_name("navfilter"), "replay", observations, "--no-breakdown"]
    return measure(*command, *(f"--nav={path}" for path in navigation), "-o", folder / "track.csv")


def warm(observations, navigation, folder):
    """Processor seconds to read, to filter and to write, and the rows written."""
    began = time.process_time()
    drive = read_drive(observations, nav=navigation)
    read = time.process_time()
    track = replay_drive(drive, Config(breakdown=False)).track
    filtered = time.process_time()
    write_track(track, folder / "track.csv")
    return (read - began, filtered - read, time.process_time() - filtered), len(track)


def against_rtklib(files, folder):
    """Both get the same unpacked files, and take turns so that a busy machine slows them alike."""
    observations, *navigation = rinex = rtklib_peer.plain_rinex(files, folder)
    command = rtklib_peer.command(rinex, rtklib_peer.Options(), solution := folder / "rtklib.pos")
    ours, theirs = [], []
    for _ in range(REPEATS):
        ours.append(warm(observations, navigation, folder))
        theirs.append(measure(*command)[0])
    parts, rows = min(ours, key=lambda run: sum(run[0]))
    stages = "read and correct {:.2f}, filter {:.2f}, write {:.2f}".format(*parts)
    print(f"navfilter, warm          {sum(parts):6.2f} s  {rows:,} rows; {stages}")
    print(f"navfilter, whole command {whole_command(observations, navigation, folder)[0]:6.2f} s")
    print(f"rnx2rtkp                 {min(theirs):6.2f} s  {rtklib_peer.solved_epochs(solution):,} rows")


def open_sky_hour(folder):
    """Without reflections, for which RTKLIB's residual test would refuse every epoch."""
    scenario = with_setting(load_scenario(SCENARIO), "satellites.multipath.enter_probability", 0)
    write_raw_drive(folder, 3600, scenario=scenario)
    against_rtklib([folder / "rover.obs", folder / "brdc.nav"], folder)


def long_logs(folder):
    observations, navigation = folder / "rover.obs", [folder / "brdc.nav"]
    for hours in (2.4, 24):
        write_raw_drive(folder, round(hours * 3600))
        seconds, megabytes = whole_command(observations, navigation, folder)
        size = observations.stat().st_size / 1e6
        print(f"{hours:4} h in town ({size:3.0f} MB)  {seconds:6.2f} s  {megabytes:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path, help="an observation file, then its navigation files")
    files = parser.parse_args().files
    if not shutil.which("rnx2rtkp"):
        sys.exit("needs rnx2rtkp, from Debian's rtklib")
    with tempfile.TemporaryDirectory() as scratch:
        if files:
            against_rtklib(files, Path(scratch))
        else:
            open_sky_hour(Path(scratch))
            long_logs(Path(scratch))
