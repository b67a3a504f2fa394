"""The adaptive method's one set of defaults."""

import numpy as np

from navfilter.arrays import Records
from navfilter.config import Config
from navfilter.models import state as s

TUNING = np.dtype(
    [
        ("model", s.MODEL),
        ("level", "f8", s.SOURCES + 1),
        ("trust", "f8", (2, s.SOURCES)),
        ("span", "f8", (2, s.SOURCES)),
        ("outlier_chance", "f8"),
        ("held_chance", "f8"),
        ("ending_chance", "f8"),
        ("outlier_size", "f8"),
        ("patience", "f8", 3),
        ("long_range", "f8"),
        ("short_range", "f8"),
        ("absurd_range", "f8"),
    ],
    align=True,
)

# source: sigma, base trust, swell trust, swell span
LEVELS = {
    s.FIX_NOISE: [1.0, 1, 20, 10],
    s.ROUGH_MULTIPATH: [2.0, 2, 3, 15],
    s.SMOOTH_MULTIPATH: [0.1, 2, 2, 15],
    s.RECEIVER_VELOCITY: [0.3, 2, 5, 10],
    s.DISTANCE_NOISE: [0.1, 3, 30, 20],
    s.SLIP_NOISE: [0.01, 2, 30, 20],
    s.SIDESLIP: [0.05, 30, 100, 20],
    s.TURN_NOISE: [0.002, 10, 30, 20],
    s.GYRO_OFFSET: [0.003, 3, 1000, 20],
    s.GYRO_WALK: [3e-5, 5, 10, 20],
    s.MANOEUVRE: [1.0, 3, 5, 5],
    s.FORCE_NOISE: [0.05, 5, 30, 10],
    s.TILT_NOISE: [0.02, 5, 30, 10],
    s.SKID: [0.1, 10, 30, 10],
    s.CLOCK_NOISE: [0.1, 3, 30, 10],
    s.RANGE_NOISE: [1.0, 10, 100, 10],
}
MEMORY = {"base": 600.0}
PRIOR = {
    (s.POSITION, 2): 1000.0,
    (s.VELOCITY, 2): 20.0,
    (s.HEADING, 2): 0.7,
    (s.GYRO_SCALE, 1): 0.01,
    (s.SPEED_SCALE, 1): 0.04,
    (s.SLIP, 1): 0.01,
    (s.DELAY, 1): 0.4,
    (s.OVERHANG, 1): 0.7,
    (s.IMU_FRAME, 2): 0.7,
    (s.LEAK, 2): 1.0,
    (s.TILT_BIAS, 2): 0.05,
    (s.FORCE_BIAS, 2): 0.1,
    (s.HEIGHT, 1): 2000.0,
    (s.CLOCK, 1): 300.0,
    (s.CLOCK_RATE, 1): 500.0,
    (s.SYSTEM_BIAS, s.MAX_SYSTEMS - 1): 100.0,
}
MODEL = dict(
    multipath_time=40.0,
    parked_pace=0.3,
    drift_time=10.0,
    slip_time=30.0,
    turn_error=10.0,
    doubt_power=1.0,
    scatter_share=0.6,
    least_noise=0.1,
    range_time=2.0,
    delay_odds=0.2,
    hidden_error=4.0,
)
OTHER = dict(
    outlier_chance=0.01,
    held_chance=0.9,
    ending_chance=0.01,
    outlier_size=40.0,
    patience=[45.0, 10.0, 2.5],
    long_range=2.0,
    short_range=2.0,
    absurd_range=50.0,
)


def make_tuning(config: Config) -> Records:
    tuning = np.zeros(1, TUNING)
    t = tuning[0]
    model = t["model"]
    t["level"][s.UNLEARNED] = 1
    for source, (sigma, trust, swell_trust, span) in LEVELS.items():
        t["level"][source] = sigma**2
        t["trust"][:, source] = trust, swell_trust
        t["span"][:, source] = MEMORY["base"], span
    for (at, count), sigma in PRIOR.items():
        model["prior"][at : at + count] = sigma**2
    for key, value in MODEL.items():
        model[key] = value
    for key, value in OTHER.items():
        t[key] = value
    model["lever_arm"], model["mounting_known"] = complex(*config.lever_arm), config.imu_mounting is not None
    if config.gps_delay is not None:
        model["prior"][s.DELAY] = 0
    return tuning
