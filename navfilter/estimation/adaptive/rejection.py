"""The rejection timeout, which is why the filter cannot stay locked out: it may reject the fixes only for so long."""

import math

import numpy as np

from navfilter.core.numerics.arrays import Record
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.models.transition import pace

REJECTION = np.dtype(
    [
        ("began", "f8"),  # times
        ("last_fix", "f8"),
        ("tried", "f8"),
        ("restarted", "f8"),
        ("time_supported", "f8"),  # s of fixes that bore the track out
        ("time_rejected", "f8"),  # s of fixes that have contradicted it since
        ("undone", "?"),  # the last restart took back the one before
        ("last_innovation", "c16"),
        ("jump", "c16"),  # how far the last restart moved the track
    ],
    align=True,
)


@part
def start_counting(rejection: Record, time: float) -> None:
    rejection.began, rejection.last_fix, rejection.tried, rejection.restarted = time, time, -math.inf, -math.inf
    rejection.time_supported = rejection.time_rejected = 0.0


@part
def has_timed_out(rejection: Record, step: Record, node: Record, model: Record) -> bool:
    """The track may reject the fixes for as long as fixes have supported it. One fix counts for an outage at most."""
    gap, tuning = step.time - rejection.last_fix, model.tuning.rejection
    if gap > tuning.outage:
        rejection.time_supported *= math.exp(-step.dt / model.tuning.window.time)
    if not (step.range_count if node.ranged else node.uses_fix and not step.gnss_only.repeats):
        return False
    gap, rejection.last_fix, rejection.last_innovation = min(gap, tuning.outage), step.time, node.residual
    if min(node.agreement, 1 - node.suspicion) >= 0.5:
        rejection.time_supported = min(rejection.time_supported + gap, tuning.longest)
        rejection.time_rejected = max(rejection.time_rejected - 2 * gap, 0.0)
        return False

    rejection.time_rejected += gap
    timeout, carried = rejection.time_supported, step.motion.has_wheel or step.motion.has_imu
    if node.ranged or not carried:  # multipath does not make satellites agree on another track
        timeout = min(timeout, tuning.gnss_timeout)
    elif node.suspicion > 0.5:
        timeout = min(timeout, tuning.gnss_timeout / max(pace(step, model), 1e-3))
    elif undoes(rejection, model, step.time, node.residual):
        timeout = 0.0
    waited = min(rejection.time_rejected, step.time - rejection.tried)
    return rejection.time_rejected >= timeout and waited >= tuning.outage / 2


@kernel
def undoes(rejection: Record, model: Record, time: float, jump: complex) -> bool:
    tuning = model.tuning.rejection
    recent = time - rejection.restarted < tuning.undo_time and not rejection.undone
    return recent and abs(jump + rejection.jump) < tuning.undo_match * abs(rejection.jump)


@part
def alternative_distance(rejection: Record, model: Record, time: float) -> float:
    """How far off the track is if the other side is right, for as long as that is a real possibility; else 0."""
    tuning = model.tuning.rejection
    if 2 * rejection.time_rejected > max(rejection.time_supported, tuning.outage):
        return abs(rejection.last_innovation)
    if time - rejection.restarted < tuning.longest and not rejection.undone:
        return abs(rejection.jump)
    return 0.0
