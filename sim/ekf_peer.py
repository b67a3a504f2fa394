"""The EKF baselines and their own smoothers, tuned with the truth in hand."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from navfilter.core.config import make_config
from navfilter.core.errors import InputError
from navfilter.core.tables import Drive
from navfilter.engine.replay import replay_drive
from navfilter.estimation.interface import Divergence
from sim.fit.scoring import Reference

Drives = Sequence[tuple[Drive, Reference]]  # that share a tuning


class Noise(NamedTuple):
    gps_sigma: float  # m
    speed_sigma: float  # m after a second
    yaw_rate_sigma_deg: float  # degrees after a second


_MOTIONS = ((0.03, 0.06), (0.1, 0.16), (0.3, 0.5), (1.0, 0.2), (1.0, 2.0))
# Fixes whose errors last for minutes are worth far less than their size suggests, hence the last four.
TUNINGS = [
    Noise(sigma, *motion) for sigma, motion in (*product((1, 3, 10, 30), _MOTIONS), *product((100, 300), _MOTIONS[:2]))
]


def track_of(drive: Drive, **settings: Any) -> pd.DataFrame:
    return replay_drive(drive, make_config(breakdown=False, **settings)).track


def pooled(rmses: Iterable[float]) -> float:
    return float(np.sqrt(np.mean(np.square(list(rmses)))))


def tuned_ekf(drives: Drives, method: str = "ekf", *, smooth: bool) -> float:
    """The least RMSE of any tuning. The smoother has a choice of its own, since the filter's may not suit it."""
    least = math.inf  # sum of the drives' mean squares
    for sigma, speed, yaw_rate in TUNINGS:
        noise, total = {"fix_sigma": sigma, "speed_sigma": speed, "yaw_rate_sigma_deg": yaw_rate}, 0.0
        with suppress(Divergence):
            for drive, reference in drives:
                if total < least:
                    total += reference.rmse(track_of(drive, method=method, smooth=smooth, ekf=noise)) ** 2
            least = min(least, total)
    if least == math.inf:
        raise InputError(f"{method} diverges with every tuning")
    return math.sqrt(least / len(drives))
