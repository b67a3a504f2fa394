"""What the models assume of one run, before any data."""

import numpy as np

from navfilter.core.config import Config
from navfilter.core.numerics.arrays import Records
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.tuning import Tuning, layout

SHORT_TERM, LONG_TERM = 0, 1
# Of the tuning record: those that compiled models and estimators read.
SECTIONS = (
    *("prior", "noise", "motion", "receiver", "measurement", "ranges", "mode", "output"),
    *("fix_weights", "gnss_only", "average", "rejection", "window", "odometry_check", "fix_quality"),
)

MODEL = np.dtype(
    [
        ("prior", "f8", s.KEYS),  # variances of the states
        ("variances", "f8", noise.SLOTS),  # to expect of each source of noise
        ("prior_dof", "f8", (2, noise.SOURCES)),  # the weight of that expectation, short-term and long-term
        ("most", "f8", noise.SOURCES),  # the largest variance that may be learned
        ("lever_arm", "c16"),
        ("mounting_known", "?"),
        ("lasting_errors", "?"),  # GPS errors are correlated in time and follow the quality fields; else white
        ("scatter_share", "f8"),  # of the fixes' scatter, in variance, that their white noise is at least
        ("tuning", layout(*SECTIONS)),
    ],
    align=True,
)

# Each key of the tuning record's `prior` section, and the places in the state that it covers.
_STATES = {
    "diffuse": np.r_[s.POSITION : s.VELOCITY, s.HEIGHT : s.CLIMB, s.SYSTEM_BIAS : s.SYSTEM_BIAS + s.MAX_SYSTEMS - 1],
    "velocity": np.r_[s.VELOCITY : s.HEADING],
    "wheel_lag": np.r_[s.WHEEL_LAG],
    "speed_scale": np.r_[s.SPEED_SCALE],
    "delay": np.r_[s.DELAY],
    "tilt_error": np.r_[s.TILT_ERROR : s.TILT_BIAS],
    "tilt_bias": np.r_[s.TILT_BIAS : s.FORCE_BIAS],
    "force_bias": np.r_[s.FORCE_BIAS : s.IMU_END],
}


def make_model(config: Config, tuning: Tuning) -> Records:
    """One MODEL record, in an array."""
    models = np.zeros(1, MODEL)
    models["tuning"] = tuning.record(*SECTIONS)
    model = models[0]
    prior, settings = model["prior"], tuning.noise
    for name, places in _STATES.items():
        prior[places] = getattr(tuning.prior, name) ** 2
    prior[s.HEADING : s.HEADING + 2] = prior[s.IMU_FRAME : s.IMU_FRAME + 2] = 0.5  # a unit vector that points anywhere
    prior[s.CLOSURE : s.CLOSURE + 2] = 1.0  # any size serves, since each step that reads it has set it anew
    prior[s.SLIP], prior[s.LATERAL_VELOCITY] = settings.slip_sigma**2, settings.lateral_velocity_sigma**2
    prior[s.CLIMB] = (tuning.motion.grade * tuning.prior.velocity) ** 2
    if config.gps_delay is not None:
        prior[s.DELAY] = 0.0
    derived = {
        "offset": tuning.receiver.offset_share * settings.multipath_sigma,
        "receiver_velocity": tuning.gnss_only.velocity_noise,
        "manoeuvre": tuning.gnss_only.gentlest * tuning.gnss_only.motion_ratio**2,
    }
    model["variances"] = [*((derived.get(name) or getattr(settings, f"{name}_sigma")) ** 2 for name in noise.NAMES), 1]
    model["most"] = model["variances"][: noise.SOURCES] * settings.most_growth**2
    model["most"][[noise.FIX, noise.MULTIPATH, noise.GYRO_BIAS, noise.CLOCK]] = tuning.prior.diffuse**2
    model["most"][noise.MANOEUVRE] = 2 * model["variances"][noise.MANOEUVRE]  # or it would explain away bad fixes
    dof = model["prior_dof"]
    dof[SHORT_TERM], dof[LONG_TERM] = settings.short_dof, settings.long_dof
    dof[:, noise.STEADY] *= settings.steadiness
    dof[:, noise.MULTIPATH] = settings.multipath_short_dof, settings.multipath_long_dof
    dof[SHORT_TERM, [noise.OFFSET, noise.GYRO_BIAS]] = 1e9  # they last too long to have a short term
    model["lever_arm"], model["mounting_known"] = complex(*config.lever_arm), config.imu_mounting is not None
    model["lasting_errors"], model["scatter_share"] = True, 1 / (1 + tuning.gnss_only.multipath_ratio**2)
    return models
