"""Tries the alternative hypothesis that the latest fixes or ranges are right and the track is wrong."""

import numpy as np

from navfilter.estimation.adaptive.hypothesis import Hypothesis
from navfilter.estimation.adaptive.rejection import undoes
from navfilter.estimation.models import state as s
from navfilter.estimation.models.tuning import Tuning

FEWEST = {s.RESTART: 2, s.FULL_RESTART: 3}  # fixes that can test a restart; any two fit one that frees the heading


def try_restart(current: Hypothesis, k: int, tuning: Tuning) -> Hypothesis:
    """The alternative if the fixes up to node k agree with it, and else `current`."""
    time, limits = current.steps["time"], tuning.rejection
    rejection, first = current.state[0]["rejection"], int(current.state["first"][0])
    rejection["tried"] = time[k]
    rejected = first + 1 + np.flatnonzero(current.agreement(first + 1, k + 1) < 0.5)
    recent = int((time[k] - time[rejected] <= min(rejection["time_rejected"], tuning.window.short_time)).sum())
    sensors_failed = current.nodes["suspicion"][k] > 0.5
    needs_heading = sensors_failed or current.nodes["ranged"][k]
    heading_is_open = rejection["time_supported"] < limits.longest and recent >= FEWEST[s.FULL_RESTART]
    for event, fewest in FEWEST.items():
        count = max(recent, fewest)
        if count > len(rejected) or (event == s.RESTART and (needs_heading or heading_is_open)):
            continue
        origin = int(rejected[-count])
        alternative = current.restarted(origin, k, event)
        weights = alternative.agreement(origin + 1, k + 1)
        weights = weights[~np.isnan(weights)]
        if len(weights) and weights.mean() >= limits.trial_share and weights[-1] >= 0.5:
            jump, adopted = alternative.offset_from(current), alternative.state[0]["rejection"]
            adopted["undone"] = undoes(rejection, current.model[0], time[k], jump)
            adopted["jump"], adopted["restarted"], adopted["time_rejected"] = jump * (not sensors_failed), time[k], 0.0
            adopted["time_supported"] = limits.longest if adopted["undone"] else time[k] - time[origin]
            alternative.nodes["after_fault"][origin] = sensors_failed
            return alternative
    return current
