"""The position that a reference station states for its antenna."""

from collections.abc import Sequence
from math import hypot

import numpy as np

_POLAR_STRETCH = 1.006739496742  # (a/b)² of WGS 84, which turns a radius into the ellipsoid's normal


def is_on_earth(position: Sequence[float]) -> bool:
    return 6.33e6 < hypot(*position) < 6.40e6


def offset_position(
    marker: Sequence[float], up: float = 0.0, east: float = 0.0, north: float = 0.0
) -> tuple[float, float, float]:
    """The ECEF position that lies these metres from a marker on the ground."""
    normal = np.multiply(marker, (1, 1, _POLAR_STRETCH))
    normal /= np.linalg.norm(normal)
    longitude = np.arctan2(marker[1], marker[0])
    eastward = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    x, y, z = (np.array(marker) + up * normal + east * eastward + north * np.cross(normal, eastward)).tolist()
    return x, y, z
