"""KITTI raw drives: oxts/timestamps.txt, and a file of 30 numbers for each of its lines."""

import numpy as np
import pandas as pd

from navfilter.core.geodesy import compass
from navfilter.io.log import Log
from navfilter.io.source import Source
from navfilter.io.tabular.column_names import SIGMA_PER_ACCURACY
from navfilter.io.tabular.date_text import local_to_utc, stamp_seconds

_FIELDS = (
    "lat lon height roll pitch yaw vn ve vf vl vu ax ay az af al au gx gy gz wf wl wu "
    "accuracy speed_accuracy status satellites position_mode velocity_mode orientation_mode"
)


def read(folder: Source, log: Log) -> None:
    oxts = folder.path / "oxts" if (folder.path / "oxts").is_dir() else folder.path
    names = _FIELDS.split()
    rows = {}
    for number, stamp in folder.member(oxts / "timestamps.txt").lines():
        path = oxts / "data" / f"{number - 1:010d}.txt"
        try:
            values = list(map(float, folder.member(path).head.split()))
        except (OSError, ValueError):
            values = []
        if len(values) == len(names):
            rows[number] = [stamp_seconds(stamp), *values]
        else:
            log.skip_damaged(number, f"data/{path.name} is missing or is not {len(names)} numbers")
    log.holds = "KITTI time stamps"
    log.skipped["data file without a time"] += max(
        0, len(list(oxts.glob("data/*.txt"))) - len(rows) - log.skipped.total()
    )
    if not rows:
        return
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="place"), ["time", *names])
    table["time"] = local_to_utc(table["time"].to_numpy(), log)
    # Forward speed is the navigation unit's own estimate, so it is not offered as odometry.
    log.tables["gps"] = table.assign(
        sigma=table["accuracy"] * SIGMA_PER_ACCURACY,
        speed=np.hypot(table["ve"], table["vn"]),
        course=compass(np.arctan2(table["vn"], table["ve"])),
        heading=compass(table["yaw"]),
    )
    log.tables["imu"] = table
