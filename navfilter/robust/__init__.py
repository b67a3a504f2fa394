"""Robust solutions of y = Ax + z + e, for small dense noise z and a few errors e of any size, and their guarantees."""

from navfilter.robust.gains import error_gain, protection_gain
from navfilter.robust.limits import Breakdown, breakdown, breakdown_point
from navfilter.robust.limits import breakdown_points as breakdown_points
from navfilter.robust.solvers import Fit, iterative_trimming, lss, lss_distance, msod, ransac
from navfilter.robust.thresholding import soft_threshold
from navfilter.robust.weights import row_weights

__all__ = [
    "Breakdown",
    "Fit",
    "breakdown",
    "breakdown_point",
    "error_gain",
    "iterative_trimming",
    "lss",
    "lss_distance",
    "msod",
    "protection_gain",
    "ransac",
    "row_weights",
    "soft_threshold",
]
