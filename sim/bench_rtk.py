"""Time a rover and a base to a track, without T*, against RTKLIB's kinematic mode; and the same live at 10 Hz.

python -m sim.bench_rtk                                # a simulated 20 minutes on two frequencies
python -m sim.bench_rtk rover.obs base.obs brdc.nav    # these files; the base's header must state its position
"""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from navfilter.core.config import Config
from navfilter.engine.loading.drive import read_drive
from navfilter.engine.loading.raw_gnss import range_table, unix_time
from navfilter.engine.replay import replay_drive
from navfilter.engine.stream.feed import Feed
from navfilter.estimation.frontend.timeline import FIX_FIELDS
from navfilter.gnss.corrections import Corrector
from navfilter.gnss.ephemerides import Ephemerides
from navfilter.gnss.rtk.base import Base
from navfilter.gnss.rtk.solver import Solver, improved
from navfilter.gnss.selection import Selector
from navfilter.gnss.single_point import Runs
from navfilter.io import ReadOptions, write_track
from navfilter.io.registry import read_log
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


def open_sky(folder, duration, rate, mask=10):
    scenario = with_setting(load_scenario(SCENARIO), "satellites.multipath.enter_probability", 0)
    scenario = with_setting(with_setting(scenario, "gps.rate", rate), "satellites.mask_deg", mask)
    write_raw_drive(folder, duration, scenario=scenario, carrier=Carrier(frequencies=2, base_interval=1))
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


def live(files):
    """From an epoch's decoded observations to its row of the track."""
    roles = zip(files, ("pseudoranges", "pseudoranges", "nav"), strict=True)
    rover, station, navigation = (read_log(path, role, ReadOptions()) for path, role in roles)
    rows, waiting = np.concatenate(rover.observations), np.concatenate(station.observations)
    base, solver, feed = Base(np.array(station.station)), Solver(np.array(station.station)), Feed(Config())
    corrector, seconds, fixed = Corrector(Ephemerides([navigation.navigation]), Selector(), base), [], 0
    for epoch in np.split(rows, Runs(rows["time"]).starts[1:]):
        arrived, waiting = np.split(waiting, [waiting["time"].searchsorted(epoch["time"][0] - 1)])
        began = time.process_time()
        base.add(arrived)
        base.forget(epoch["time"][0])
        corrector.expect(epoch)
        ranges, fix, _ = corrector.correct(epoch)
        fix = improved(fix, solver.solve(corrector.take_differences())) | {"time": unix_time(fix["time"])}
        feed.add_fix([fix.get(name, [np.nan])[0] for name in FIX_FIELDS[:-1]] + [1.0])
        feed.add_pseudoranges(range_table(ranges))
        fixed += sum(row["solution"] == "fixed" for row in feed.rows())
        seconds.append(time.process_time() - began)
    median, worst = np.quantile(seconds[20:], [0.5, 0.99]) * 1000
    print(
        f"live, {len(rows) / len(seconds):.0f} satellites: {median:.1f} ms an epoch, {worst:.1f} ms at the 99th "
        f"percentile, {fixed / len(seconds):.0%} fixed"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path, help="the rover, the base, then the navigation files")
    files = parser.parse_args().files
    if not shutil.which("rnx2rtkp"):
        sys.exit("needs rnx2rtkp, from Debian's rtklib")
    with tempfile.TemporaryDirectory() as scratch:
        against_rtklib(files or open_sky(Path(scratch), 1200, 1), Path(scratch))
        if not files:
            live(open_sky(Path(scratch), 120, 10, mask=5))
