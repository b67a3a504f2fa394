"""Finds the cases that share a route, and so are not independent, from where their truths lie."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from navfilter.core.geodesy import to_ecef

NEAR = 50.0  # m; about the width of a street and its buildings
SHARED = 0.25  # of the ground that either drive covers


def find_routes(truths: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """The name of each drive's route. Drives that overlap share one, and so do chains of them."""
    names = sorted(truths)
    trees = [KDTree(_ground(truths[name])) for name in names]
    linked = np.zeros((len(names), len(names)), bool)
    for one, other in permutations(range(len(names)), 2):
        reach, _ = trees[other].query(trees[one].data, distance_upper_bound=NEAR)
        linked[one, other] = np.isfinite(reach).mean() >= SHARED
    routes: dict[str, str] = {}
    _, labels = connected_components(linked, directed=False)
    for label in set(labels):
        members = [name for name, own in zip(names, labels, strict=True) if own == label]
        routes |= dict.fromkeys(members, members[0] + (f"+{len(members) - 1}" if members[1:] else ""))
    return routes


def _ground(truth: pd.DataFrame) -> np.ndarray:
    """A point in each small cell that the drive visits, so that a stop counts no more than passing by."""
    cell = NEAR / 5
    return np.unique(np.round(to_ecef(truth["lat"], truth["lon"], 0.0) / cell), axis=0) * cell
