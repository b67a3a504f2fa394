"""The layout of the state vector, and the sources of noise that act on it.

Plane quantities take two places. Directions are plane vectors rather than angles: the motion is then linear in them,
so "any heading" is an ordinary Gaussian around zero and no filter needs to be told where it points.
"""

import numpy as np

POSITION = 0  # m
VELOCITY = 2  # m/s
HEADING = 4  # a unit vector once it is known
GYRO_BIAS = 6  # rad/s
GYRO_SCALE = 7  # true over measured turn, less 1
SPEED_SCALE = 8  # true over measured speed, less 1
SLIP = 9  # the same, but passing
DELAY = 10  # s by which fixes are stamped late
OVERHANG = 11  # m that the tracked point lies ahead of the axle about which the vehicle turns
MULTIPATH = 12  # m: the lasting error of the fixes
DRIFT = 14  # m/s: its rate of change
BASIC_SIZE = 16

IMU_FRAME = 16  # the unit vector that turns the IMU's levelled frame into the plane; it holds the mounting yaw
LEAK = 18  # m/s² of gravity in the levelled frame: the error of its pitch and roll
TILT_BIAS = 20  # m/s³: the pitch and roll gyros' bias, as growth of the leak
FORCE_BIAS = 22  # m/s²
IMU_SIZE = 24

HEIGHT = 24  # m
CLOCK = 25  # m
CLOCK_RATE = 26  # m/s
SYSTEM_BIAS = 27  # m, for each constellation after the first
MAX_SYSTEMS = 8
FULL_SIZE = SYSTEM_BIAS + MAX_SYSTEMS - 1

# Each source has a level, a variance that the adaptive filter learns.
FIX_NOISE = 0  # m², white
ROUGH_MULTIPATH = 1  # m²
SMOOTH_MULTIPATH = 2  # (m/s)², of the drift
RECEIVER_VELOCITY = 3  # (m/s)²
DISTANCE_NOISE = 4  # m² a second at 10 m/s
SLIP_NOISE = 5  # of the passing scale error
SIDESLIP = 6  # m² a second at 10 m/s
TURN_NOISE = 7  # rad² a second
GYRO_OFFSET = 8  # (rad/s)², of the bias at the start
GYRO_WALK = 9  # (rad/s)² a second
MANOEUVRE = 10  # (m/s)² a second, where no sensor measures the motion
FORCE_NOISE = 11  # (m/s)² a second
TILT_NOISE = 12  # (m/s²)² a second
SKID = 13  # (m/s)² over a second: the IMU's velocity against the way that the wheels roll
CLOCK_NOISE = 14  # (m/s)² a second
RANGE_NOISE = 15  # a factor on each range's expected variance
SOURCES = 16
UNLEARNED = SOURCES  # a spare slot whose level stays 1

MODEL = np.dtype(
    [
        ("prior", "f8", FULL_SIZE),  # the variance of each state before any data
        ("lever_arm", "c16"),
        ("mounting_known", "?"),
        ("multipath_time", "f8"),  # s over which multipath fades, while moving
        ("parked_pace", "f8"),  # how fast it changes at standstill, relative to that
        ("drift_time", "f8"),
        ("slip_time", "f8"),
        ("turn_error", "f8"),  # s/rad²: turning counts as so much more time for TURN_NOISE
        ("doubt_power", "f8"),
        ("scatter_share", "f8"),  # of the observed scatter's variance, below which FIX_NOISE cannot go
        ("least_noise", "f8"),  # m² over a second; finer detail of the fixes says nothing about their error
        ("range_time", "f8"),  # s for which a range's error lasts
        ("delay_odds", "f8"),  # that a log's fixes are stamped late at all
        ("hidden_error", "f8"),  # m² that smooth fixes are off by, though nothing in them shows it
    ],
    align=True,
)

# What an estimator decides about a step, and the models obey.
CONTINUE, MULTIPATH_ENDS, RESTART = 0, 1, 2
NODE = np.dtype(
    [
        ("size", "i8"),  # how much of the state is in use
        ("event", "i8"),
        ("moving", "?"),  # the velocity is clear enough to give a heading
        ("aligned", "?"),  # the heading is known well enough to hold it to unit length
        ("frame_aligned", "?"),
        ("resting", "?"),
        ("turns_round", "?"),  # what was taken for forward has turned out to be back
        ("uses_fix", "?"),  # false where pseudoranges stand in for it
        ("clock_jump", "f8"),  # m
        ("weight", "f8"),  # of the fix: the probability that it is no outlier
        ("miss", "c16"),  # the fix less what the other data predict for it
        ("miss_variance", "f8", 2),
        ("state", "f8", FULL_SIZE),  # the best estimate so far, about which the models are linearised
        ("base", "f4", SOURCES + 1),  # each source's level is its long-run base times its passing swell
        ("swell", "f4", SOURCES + 1),
        ("energy", "f4", SOURCES + 1),  # the squared noise that the solution assigns to this step
        ("freedom", "f4", SOURCES + 1),  # the degrees of freedom which that used
    ],
    align=True,
)
