"""The tables that readers and the simulator produce and that filters consume.

Every table is a float DataFrame sorted by `time` (s), with no repeated stamps. Required columns are finite.
Optional columns are present only where the source has them, and hold NaN where a row lacks the value.
"""

from dataclasses import dataclass, field
from enum import IntEnum

import pandas as pd

from navfilter.core.numerics.arrays import Floats, Records


class Quality(IntEnum):
    """How the receiver came by a fix, in the numbers of NMEA's GGA sentence."""

    PLAIN = 1
    DIFFERENTIAL = 2
    RTK_FIXED = 4
    RTK_FLOAT = 5
    DEAD_RECKONED = 6
    MANUAL = 7
    SIMULATED = 8


FIX_COLUMNS = ("time", "lat", "lon")  # degrees
FIX_EXTRAS = (
    "height",  # m
    "sigma",  # m, one standard deviation per horizontal axis
    "hdop",
    "satellites",  # used in the fix
    "cn0",  # dB-Hz, mean over the tracked satellites
    "speed",  # m/s over ground, as the receiver reports it
    "course",  # degrees clockwise from north
    "quality",  # a Quality
)
# m/s, negative in reverse; rad/s, counter-clockwise. `yaw_rate` may be absent where an IMU supplies it.
ODOMETRY_COLUMNS = ("time", "speed", "yaw_rate")
# Specific force in m/s² (+9.8 upwards at rest) and rad/s, in right-handed sensor axes.
IMU_COLUMNS = ("time", "ax", "ay", "az", "gx", "gy", "gz")
# A row a satellite, so stamps repeat; `system` is text. Metres, with satellite positions in ECEF.
PSEUDORANGE_COLUMNS = ("time", "system", "sat", "pseudorange", "sat_x", "sat_y", "sat_z")
# m, degrees, dB-Hz, and the metres that a second frequency says to add to the pseudorange.
PSEUDORANGE_EXTRAS = ("sigma", "elevation", "cn0", "refinement")
# m/s: the pseudorange's rate, from Doppler and less the satellite clock's drift, and the satellite's ECEF velocity.
# A row with a rate may lack its pseudorange.
RATE_COLUMNS = ("rate", "sat_vx", "sat_vy", "sat_vz")
TRUTH_EXTRAS = ("heading", "speed", "outlier", "height")  # `outlier` is 1 or 0 at the time of a fix, NaN elsewhere


@dataclass
class Drive:
    """What the sensors of one drive recorded. Truth is kept apart, so that it cannot reach a filter."""

    fixes: pd.DataFrame
    odometry: pd.DataFrame | None = None
    imu: pd.DataFrame | None = None
    pseudoranges: pd.DataFrame | None = None
    fixes_from_ranges: bool = False  # the fixes are our single-point solutions, and so no measurements of their own
    sources: dict[str, str] = field(default_factory=dict)  # table name -> file name, for messages
    warnings: list[str] = field(default_factory=list)  # what was skipped or assumed, a line each
    unused_signals: pd.DataFrame | None = None  # those that are not among the pseudoranges, each with its reason
    differences: tuple[Floats, Records] | None = None  # a base's ECEF position, and the single differences against it


def satellite_name(system: str, number: int) -> str:
    return f"{system}{number:02}" if system.isalpha() and len(system) == 1 else f"{system}:{number}"
