"""Time the live filter over a long drive: python -m sim.bench_live [HOURS]

10 Hz fixes and a 100 Hz IMU, with T*. A row's time runs from handing over its epoch's samples to having the row.
"""

import resource
import sys
import time

import numpy as np

from navfilter.core.config import Config
from navfilter.engine.stream.feed import Feed
from navfilter.estimation.frontend.timeline import FIX_FIELDS
from navfilter.simulation import load_scenario, simulate, with_setting

LAP = 900.0  # s that are simulated, and then repeated, so that the drive itself takes no more memory


def epochs():
    """Each fix with the IMU's samples since the last."""
    scenario = load_scenario("urban")
    for key, value in {"duration": LAP, "gps.rate": 10, "imu": {"rate": 100}}.items():
        scenario = with_setting(scenario, key, value)
    drive = simulate(scenario, 0).drive
    fixes, imu = drive.fixes.reindex(columns=FIX_FIELDS).to_numpy(float)[:-1], drive.imu.to_numpy()
    return list(zip(fixes, np.split(imu, imu[:, 0].searchsorted(fixes[:, 0], "right")), strict=False))


def main(hours):
    feed, lap, laps = Feed(Config()), epochs(), max(round(hours * 3600 / LAP), 1)
    for count in range(laps):
        seconds, start = [], count * LAP
        for fix, imu in lap:
            fix, imu = [float(fix[0] + start), *fix[1:].tolist()], imu + start * np.eye(7)[0]
            began = time.thread_time()
            feed.add_imu(imu)
            feed.add_fix(fix)
            feed.rows()
            seconds.append(time.thread_time() - began)
            feed.new_warnings()
        if count % max(laps // 8, 1) == 0 or count == laps - 1:
            median, slow = np.percentile(seconds, [50, 99]) * 1e3
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"{(start + LAP) / 3600:5.2f} h: {median:.2f} ms a row, {slow:.2f} at 99%, {megabytes:.0f} MB")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 24.0)
