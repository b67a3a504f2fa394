"""Time a rover and a base to a track, without T*, against RTKLIB's kinematic mode.

python -m sim.bench_rtk                                # a simulated 20 minutes on two frequencies
python -m sim.bench_rtk rover.obs base.obs brdc.nav    # these files; the base's header must state its position
"""

import argparse
import shutil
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
from sim.bench_raw import measure
from sim.raw.carrier import Carrier
from sim.raw.drive import SCENARIO, write_raw_drive

REPEATS = 4
KINEMATIC = {
    **{"pos1-posmode": "kinematic", "pos1-frequency": "l1+l2+l5", "pos1-navsys": rtklib_peer.ALL_SYSTEMS},
    **{"pos1-elmask": 15, "pos1-ionoopt": "brdc", "pos1-tropopt": "saas", "ant2-postype": "rinexhead"},
    **{"pos2-armode": "fix-and-hold", "pos2-gloarmode": "off", "pos2-bdsarmode": "on"},
}


def open_sky(folder):
    scenario = with_setting(load_scenario(SCENARIO), "satellites.multipath.enter_probability", 0)
    write_raw_drive(folder, 1200, scenario=scenario, carrier=Carrier(frequencies=2, base_interval=1))
    return [folder / name for name in ("rover.obs", "base.obs", "brdc.nav")]


def against_rtklib(files, folder):
    """Both get the same unpacked files, and take turns so that a busy machine slows them alike."""
    rover, base, *navigation = rinex = rtklib_peer.plain_rinex(files, folder)
    (options := folder / "kinematic.conf").write_text("".join(f"{key}={value}\n" for key, value in KINEMATIC.items()))
    ours, theirs, solution = [], [], folder / "rtklib.pos"
    for _ in range(REPEATS):
        began = time.process_time()
        track = replay_drive(read_drive(rover, nav=navigation, base=base), Config(breakdown=False)).track
        write_track(track, folder / "track.csv")
        ours.append(time.process_time() - began)
        theirs.append(measure("rnx2rtkp", "-k", options, "-o", solution, *rinex)[0])
    print(f"navfilter, warm {min(ours):6.2f} s  {len(track):,} rows, {(track['solution'] == 'fixed').mean():.0%} fixed")
    print(f"rnx2rtkp        {min(theirs):6.2f} s  {rtklib_peer.solved_epochs(solution):,} rows")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path, help="the rover, the base, then the navigation files")
    files = parser.parse_args().files
    if not shutil.which("rnx2rtkp"):
        sys.exit("needs rnx2rtkp, from Debian's rtklib")
    with tempfile.TemporaryDirectory() as scratch:
        against_rtklib(files or open_sky(Path(scratch)), Path(scratch))
