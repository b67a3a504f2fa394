"""The variables of the state, and what an estimator records about each step.

A model names a variable by its key. Which of them a run has, and where, is decided in `kalman/layout.py`.

Plane quantities take two keys. Directions are plane vectors and not angles. The motion is then linear in them, so an
unknown heading is an ordinary Gaussian around zero, and no filter needs to be told where it points.
"""

import numpy as np

from navfilter.core.numerics.simd import SIMD_WIDTH
from navfilter.estimation.models.noise import SLOTS

MAX_SYSTEMS = 14  # constellations in one log
_widths: list[int] = []


def _variable(width: int) -> int:
    _widths.append(width)
    return sum(_widths) - width


# The vehicle, its odometry and the fixes. Every run has this block.
POSITION = _variable(2)  # m
VELOCITY = _variable(2)  # m/s
HEADING = _variable(2)  # a unit vector once it is known
GYRO_BIAS = _variable(1)  # rad/s
WHEEL_LAG = _variable(1)  # s by which the wheel speed is late
SPEED_SCALE = _variable(1)  # true over measured speed, less 1
SLIP = _variable(1)  # the same, but passing
LATERAL_VELOCITY = _variable(1)  # m/s to the left while moving: sideslip, or a passing error of the heading
DELAY = _variable(1)  # s by which fixes are stamped late
MULTIPATH = _variable(2)  # m: the error of the fixes that lasts for `receiver.multipath_time`
OFFSET = _variable(2)  # m: that which lasts for `receiver.offset_time`, and survives a restart
VEHICLE_END = sum(_widths)

# An IMU. Its biases are kept multiplied by IMU_FRAME, which makes the motion linear in all four variables.
IMU_FRAME = _variable(2)  # the unit vector that turns the IMU's levelled frame into the plane
TILT_ERROR = _variable(2)  # m/s² of gravity in the levelled frame: the error of its pitch and roll
TILT_BIAS = _variable(2)  # m/s³: the pitch and roll gyros' bias, as growth of the tilt error
FORCE_BIAS = _variable(2)  # m/s²
IMU_END = sum(_widths)

# Wheels, beside an IMU or raw GNSS.
CLOSURE = _variable(2)  # m: the last step's displacement by the wheels, less the integral of the velocity

# Raw GNSS.
HEIGHT = _variable(1)  # m
CLOCK = _variable(1)  # m
CLOCK_RATE = _variable(1)  # m/s
CLIMB = _variable(1)  # m/s
SYSTEM_BIAS = _variable(MAX_SYSTEMS - 1)  # m, for each constellation after the first; each is a block of its own
KEYS = -(-sum(_widths) // SIMD_WIDTH) * SIMD_WIDTH

# What an estimator decides about a step, and the models obey.
CONTINUE, RESTART, FULL_RESTART = range(3)
NODE = np.dtype(
    [
        ("keys", "i8"),  # those from here on are not in use. It is a multiple of SIMD_WIDTH
        ("place", "i2", KEYS),  # of each key's variable in the state vector, or -1
        ("known", "i8"),  # places that were in use before this step
        ("used", "i8"),  # and that are now
        ("size", "i8"),  # the same, rounded up to a multiple of SIMD_WIDTH
        ("event", "i8"),
        ("moving", "?"),  # the velocity is clear enough to give a heading
        ("aligned", "?"),  # the heading is known well enough to hold it to unit length
        ("frame_aligned", "?"),
        ("resting", "?"),  # zero-velocity and zero-rate updates apply
        ("parked", "?"),  # resting for so long that the heading is held
        ("turns_round", "?"),  # what was taken for forward has turned out to be back
        ("first_imu", "?"),
        ("retimes", "i1"),  # 1 where a motion sensor starts, against which a delay can show; -1 where it stops
        ("uses_fix", "?"),
        ("ranged", "?"),  # the track rests on pseudoranges
        ("persistent_residual", "c16"),  # m along and across the track by which the motion sensors have led it astray
        ("after_fault", "?"),  # the track restarts here because of that, and not because the fixes jumped
        ("suspicion", "f8"),  # the probability that they have
        ("clock_jump", "f8"),  # m
        ("weight", "f8"),  # of the fix: the probability that it is no outlier
        ("velocity_root", "f8", 3),  # the Cholesky factor of the velocity's covariance before this step, by rows
        ("stopped", "f8"),  # the probability that the vehicle is at rest, by the Doppler
        ("agreement", "f8"),  # from 0 to 1: how well the satellites bear the track out
        ("residual", "c16"),  # m: the fix's innovation, or after a backward pass its leave-one-out residual
        ("residual_variance", "f8", 2),
        ("state", "f8", KEYS),  # by key: the best estimate so far, about which the models are linearised
        ("long_term", "f4", SLOTS),  # each source's variance is its long-term value times its short-term factor
        ("short_term", "f4", SLOTS),
        ("rss", "f4", SLOTS),  # the residual sum of squares that the solution assigns to each source at this step
        ("redundancy", "f4", SLOTS),  # the degrees of freedom of that sum
        ("earlier", "f8", 2),  # working space for summing those two
    ],
    align=True,
)
