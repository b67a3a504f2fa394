"""The sources of noise. Each has a level, a variance, which the adaptive method learns and the EKFs keep fixed."""

from typing import NamedTuple

import numpy as np


class Source(NamedTuple):
    sigma: float  # the root of the level to expect
    trust: float  # in that expectation, as degrees of freedom
    steadiness: float  # the same for the level staying as it has been, over SWELL_TIME
    most: float  # the largest sigma that may be learned


_TABLE: list[Source] = []


def _source(sigma: float, trust: float, steadiness: float, most: float) -> int:
    _TABLE.append(Source(sigma, trust, steadiness, most))
    return len(_TABLE) - 1


FIX = _source(1.0, 1, 20, 1000)  # m, white
MULTIPATH = _source(0.35, 0.1, 0.5, 1000)  # m
OFFSET = _source(0.15, 1, 1000, 30)  # m
RECEIVER_VELOCITY = _source(0.3, 2, 5, 300)  # m/s
DISTANCE = _source(0.05, 3, 30, 3)  # m after a second at 10 m/s
SLIP = _source(0.003, 1, 30, 0.3)
CRAB = _source(0.02, 0.5, 100, 0.25)  # m/s
TURN = _source(0.002, 1, 30, 0.1)  # rad after a second
GYRO_BIAS = _source(0.0025, 0.7, 1000, 3)  # rad/s, at the start
GYRO_WALK = _source(1e-5, 30, 100, 0.01)  # rad/s after a second
GYRO_AT_REST = _source(0.0055, 3, 10, 1)  # rad/s over a second
MANOEUVRE = _source(3.0, 5, 13, 4)  # m/s after a second, where no sensor measures the motion
FORCE = _source(0.055, 10, 30, 50)  # m/s after a second
TILT = _source(0.04, 10, 30, 10)  # m/s² after a second
SKID = _source(0.09, 30, 30, 30)  # m/s over a second: the IMU's velocity against the way that the wheels roll
CLOCK = _source(0.1, 3, 30, 100)  # m/s after a second
RANGE = _source(1.0, 10, 100, 100)  # a factor on each range's expected spread
# No noise, but learned alike: the shares of ranges that are reflections, and of fixes that are held at an offset.
REFLECTED = _source(0.5, 30, 300, 1)
HELD = _source(0.01, 30, 1e6, 1)
SOURCES = len(_TABLE)
UNLEARNED, SLOTS = SOURCES, SOURCES + 1  # a spare slot whose level stays 1

SWELL_TIME, BASE_TIME = 10.0, 600.0  # s
EXPECTED = np.array([source.sigma**2 for source in _TABLE] + [1.0])
MOST = np.array([source.most**2 for source in _TABLE])
TRUST = np.array([[source.steadiness for source in _TABLE], [source.trust for source in _TABLE]], float)
