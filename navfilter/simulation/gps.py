"""The receiver's position fixes."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import pandas as pd

from navfilter.core.errors import InputError
from navfilter.core.geodesy import compass
from navfilter.core.numerics.arrays import Booleans, Complexes, Floats
from navfilter.simulation.randomness import Streams, draw_multipath, planar_gauss_markov, planar_noise
from navfilter.simulation.route import Route, sample_times, within
from navfilter.simulation.scenario import Gps


@dataclass(frozen=True)
class Antenna:
    """The receiver's epochs. Those in outages are kept, so that an outage changes no other epoch's errors."""

    stamps: Floats  # s, as logged
    times: Floats  # s, when each was measured
    received: Booleans
    offset: Complexes  # m from the vehicle's reference point, in the plane
    velocity: Complexes
    height: Floats
    climb: Floats  # m/s


def carry_antenna(gps: Gps, duration: float, route: Route) -> Antenna:
    stamps = sample_times(duration, gps.rate, decimals=3)
    stamps = stamps[stamps >= gps.delay]
    received = ~within(stamps, gps.outages)
    if not received.any():
        raise InputError("gps: no fix is left; shorten the outages or the delay, or lengthen the drive")
    times = stamps - gps.delay
    motion = route.motion(times)
    forward = np.exp(1j * motion.yaw)
    offset = complex(*gps.lever_arm) * forward
    velocity = motion.speed * forward + 1j * motion.yaw_rate * offset
    return Antenna(stamps, times, received, offset, velocity, motion.height, -motion.speed * np.tan(motion.pitch))


def measure_fixes(gps: Gps, antenna: Antenna, route: Route, streams: Streams) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fixes, and for each its label and the size of its multipath error."""
    count = len(antenna.stamps)
    outlier, multipath = draw_multipath(gps.multipath, antenna.stamps, streams("gps multipath"), planar=True)
    memory = gps.wander_time * gps.rate
    wander = gps.wander_sigma * planar_gauss_markov(streams("gps wander"), count, memory)
    velocity = antenna.velocity + gps.velocity_sigma * planar_noise(streams("gps velocity"), count)
    if smoothing := gps.smoothing:
        multipath += outlier * smoothing.spell_sigma * planar_gauss_markov(streams("gps spells"), count, memory)
        wander, multipath = (_smoothed(error, smoothing.time * gps.rate) for error in (wander, multipath))
        error = wander + multipath
        velocity += smoothing.velocity_share * np.diff(error, prepend=error[0]) * gps.rate
    noise = gps.sigma * planar_noise(streams("gps noise"), count) + wander
    lat, lon, east_yaw = route.locate(antenna.times, antenna.offset + noise + multipath)
    reports = {
        "sigma": np.hypot(gps.sigma, gps.wander_sigma),  # like a real receiver, it does not know about multipath
        "speed": np.abs(velocity),
        "course": compass(np.angle(velocity) - east_yaw),
    }
    fixes = pd.DataFrame({"time": antenna.stamps, "lat": lat, "lon": lon} | {key: reports[key] for key in gps.columns})
    errors = pd.DataFrame({"time": antenna.stamps, "outlier": outlier.astype(float), "multipath": np.abs(multipath)})
    return fixes[antenna.received].reset_index(drop=True), errors[antenna.received].reset_index(drop=True)


def _smoothed(error: Complexes, lag_samples: float) -> Complexes:
    """Through two first-order lags, as from a critically damped filter: neither the error nor its rate can jump."""
    gain = -np.expm1(-1 / lag_samples)
    for _ in range(2):
        error = np.fromiter(accumulate(error.tolist(), lambda held, new: held + gain * (new - held)), complex)
    return error
