"""The records that every estimator consumes and produces.

A step is one row of the track: what the motion sensors measured since the previous row, and what GPS measured at it.
Plane vectors are complex, east + i·north; body vectors are forward + i·left.
"""

from typing import NamedTuple

import numpy as np

from navfilter.core.numerics.arrays import Floats, Records

MOTION = np.dtype(
    [
        ("has_turn", "?"),
        ("has_wheel", "?"),  # implies has_turn, except for the adaptive method
        ("has_imu", "?"),
        ("turn", "f8"),  # rad over the step
        ("distance", "f8"),  # m over the step, negative in reverse
        ("speed", "f8"),  # m/s at its end
        ("speed_change", "f8"),  # m/s over the step
    ],
    align=True,
)
IMU = np.dtype(  # in the IMU's levelled frame
    [
        ("delta_v", "c16"),  # m/s: the horizontal specific force, integrated over the step
        ("levelling", "c16"),  # m/s²: what levelling added to the tilt error
        ("nose", "c16"),  # the direction of an axis fixed in the IMU
        ("vibration", "f8"),  # m/s², root mean square
    ],
    align=True,
)
FIX = np.dtype(  # NaN where the receiver does not say
    [
        ("lat", "f8"),
        ("lon", "f8"),
        ("speed", "f8"),
        ("course", "f8"),
        ("sigma", "f8"),
        ("hdop", "f8"),
        ("satellites", "f8"),
        ("height", "f8"),
        ("quality", "f8"),  # see tables.Quality
        ("derived", "?"),  # by us, from the ranges. It can start a track, and is no measurement
        ("point", "c16"),  # the position and the velocity again, in the plane
        ("velocity", "c16"),
    ],
    align=True,
)
QUALITY = np.dtype(
    [
        ("stale", "?"),  # the receiver repeats its last position, though the wheels have moved on
        ("sigma", "f8"),  # m, as last reported, or NaN
        ("factor", "f8"),  # the receiver's quality fields as a factor on its usual error
        ("excess", "f8"),  # m per axis by which the fix is known to be worse than usual
        ("velocity_valid", "f8"),  # the probability that the fixes bear out the receiver's velocity
        ("scatter", "f8"),  # m per axis: the white noise that the latest fixes show
        ("smoothness", "f8"),  # from 0 to 1: how sure it is that the receiver smooths its fixes
        ("correlated_error", "f8"),  # m, of a smoothing receiver's fixes against dead reckoning
        ("slip", "f8"),  # the passing error of the wheels' scale that the same comparison shows
        ("turn_noise", "f8"),  # rad/√s: the random walk of the heading that it shows
    ],
    align=True,
)
GNSS_ONLY = np.dtype(  # the track from the fixes alone
    [
        ("point", "c16"),
        ("velocity", "c16"),
        ("variance", "f8"),  # m² per axis, from the errors that its filter models
        ("velocity_variance", "f8"),
        ("hidden", "f8"),  # m per axis: what a receiver smooths away
        ("lasting", "f8"),  # m per axis: what its jumps and bursts suggest
        ("noise", "f8"),  # m per axis, of this fix
        ("outlier", "?"),
        ("repeats", "?"),  # the last outlier, exactly
    ],
    align=True,
)
# Any other measurement of one or two numbers travels on a channel, which its model takes with `aiding_channel`.
CHANNELS = 2
AIDING = np.dtype(  # the latest sample since the previous step
    [("count", "i8"), ("age", "f8"), ("first", "f8"), ("second", "f8"), ("sigma", "f8")], align=True
)
AIDING_NAMES: list[str] = []


def aiding_channel(name: str) -> int:
    AIDING_NAMES.append(name)
    assert len(AIDING_NAMES) <= CHANNELS
    return len(AIDING_NAMES) - 1


STEP = np.dtype(
    [
        ("time", "f8"),
        ("dt", "f8"),  # s since the previous step; 0 at the first
        ("centre", "c16"),  # where the plane touches the Earth
        ("east_yaw", "f8"),  # rad: the direction of east in the plane
        # What the sensors measured. It is written once, and no check changes it.
        ("measured_motion", MOTION),
        ("imu", IMU),
        ("has_fix", "?"),
        ("fix", FIX),
        ("aiding", AIDING, CHANNELS),
        ("first_range", "i8"),  # counted from the start of the drive
        ("range_count", "i8"),
        # What the front end inferred from that.
        ("motion", MOTION),  # with units and signs corrected, and without a sensor that has failed
        ("still", "?"),  # the sensors show no movement
        ("reset", "?"),  # nothing known so far applies: the first step, or a sensor's unit has been corrected
        ("quality", QUALITY),
        ("gnss_only", GNSS_ONLY),
    ],
    align=True,
)

RANGE = np.dtype(
    [
        ("time", "f8"),
        ("system", "i8"),  # numbered in order of appearance
        ("sat", "f8"),
        ("pseudorange", "f8"),  # m
        ("rate", "f8"),  # m/s. Either may be NaN
        ("ecef", "f8", 3),  # the satellite as it transmitted
        ("ecef_velocity", "f8", 3),
        ("point", "c16"),  # the same in the plane's axes, corrected for Earth rotation
        ("up", "f8"),
        ("velocity", "c16"),
        ("climb", "f8"),
        ("sigma", "f8"),  # m, or NaN
        ("cn0", "f8"),  # dB-Hz, or NaN
        ("expected_error", "f8"),  # m, at this signal strength and elevation
        ("fault", "f8"),  # m by which the guard found it wrong, if it excluded it; else 0
        ("slot", "i8"),  # the place of its satellite's own state, or -1
        ("slot_age", "f8"),  # s since the satellite last had it; infinite if it is new
        ("previous", "i4"),  # how many rows back its last range is; 0 if it is new
        # From here on, the values of the hypothesis that owns this copy. See adaptive/range_weights.py.
        ("earlier_variance", "f4"),  # the `bias_variance` of that last range
        ("earlier_misfit", "f4"),  # and its `rate_misfit`
        ("bias_variance", "f4"),  # m²
        ("bias_kept", "f4"),  # the bias is this share of what it was, plus noise of the next variance
        ("bias_noise", "f4"),
        ("residual", "f4"),  # m, with the bias left in it
        ("uncertainty", "f4"),  # m² of the residual that is the track's
        ("normalised", "f4"),  # the size of the residual, in standard deviations
        ("inflation", "f4"),  # m² to add to the row's variance
        ("rate_residual", "f4"),  # m/s
        ("rate_misfit", "f4"),  # the recent mean of its size
        ("weight", "f8"),
        ("rate_weight", "f8"),
        ("rejected", "?"),  # its verdict
        ("excess", "f8"),  # m by which it found the range too long
        ("rate_sigma", "f4"),  # m/s, with its weight; 0 if the method does not say
        ("used_sigma", "f4"),  # m, without its weight; likewise
        ("bias", "f4"),  # m
    ],
    align=True,
)

ESTIMATE = np.dtype(
    [
        ("point", "c16"),
        ("yaw", "f8"),
        ("speed", "f8"),
        ("height", "f8"),  # m above the ellipsoid where the track rests on pseudoranges, and else NaN
        ("radius95", "f8"),
        ("outlier", "?"),
        ("gyro_bias", "f8"),  # rad/s that the gyro reads too high
        ("speed_scale", "f8"),  # measured over true speed
        ("gps_delay", "f8"),  # s, beyond any that was given
    ],
    align=True,
)


class Solution(NamedTuple):
    estimates: Records  # an ESTIMATE a step
    ranges: Records  # the steps' pseudoranges, with `rejected` and `excess` filled in
    geometry: Floats | None = None  # (steps, 4) from the papers' window; see `window_limits`
