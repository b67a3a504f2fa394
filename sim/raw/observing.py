"""Uncorrected code and Doppler: the simulator's noise and multipath, on top of all that `navfilter.gnss` removes."""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from navfilter.core.geodesy import EARTH_ROTATION, LIGHT_SPEED, from_ecef
from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.gnss.atmosphere import ionosphere, troposphere, zenith_delays
from navfilter.gnss.ephemerides import Ephemerides
from navfilter.gnss.records import BEIDOU, GALILEO, GLONASS, GPS, SYSTEMS, Navigation
from navfilter.gnss.signals import L1
from navfilter.simulation import Simulation
from navfilter.simulation.gps import carry_antenna
from navfilter.simulation.randomness import Streams
from navfilter.simulation.satellites import Receiver, place_receiver, rate_errors, receiver_clock, reception
from navfilter.simulation.scenario import Doppler, Satellites

SCREENING_STEP, SCREENING_MARGIN = 60, 0.03  # epochs, and of the sine of the elevation; enough from 0.5 Hz up
BANDS = {GPS: (1, 2), GALILEO: (1, 7), BEIDOU: (2, 6), GLONASS: (1, 2)}


class Ideal(NamedTuple):
    """A satellite's first signal without the receiver's errors, in m, m/s and Hz."""

    code: Floats
    rate: Floats
    sight: Floats
    frequency: Floats
    path: Floats  # the part of the code that all signals share, and their phases too
    on_l1: Floats  # the ionosphere's delay


def observe(drive: Simulation, sky: Satellites, navigation: Navigation, start: float, streams: Streams) -> pd.DataFrame:
    """A row a satellite and epoch: time, system, sat, code (m), doppler (Hz), cn0 and the label `outlier`.

    The columns `path`, `on_l1`, `sine` and `detour` serve to make the carrier phase.

    `start` is the drive's GPS time. Epochs are evenly spaced on the receiver's own clock, as a real one's are.
    """
    gps, ephemerides = drive.scenario.gps, Ephemerides([navigation])
    antenna = carry_antenna(gps, drive.scenario.duration, drive.route)
    stamps, clock = antenna.stamps, receiver_clock(sky, antenna.stamps, streams)
    early = clock["clock_bias"] / LIGHT_SPEED
    receiver = place_receiver(antenna, drive.route)
    receiver = replace(receiver, position=receiver.position - receiver.velocity * early[:, None])

    tracks = []
    for system, sat in satellites_of(navigation):
        letter, times = SYSTEMS[system], start + stamps
        chosen = ephemerides.choose(np.full(len(times), system), np.full(len(times), sat), times)
        rows = _perhaps_visible(ephemerides, chosen, times, receiver, sky)
        if len(rows) < 2:
            continue
        there = Receiver(*(getattr(receiver, field.name)[rows] for field in fields(Receiver)))
        code, rate, sight, frequency, path, on_l1 = ideal_signal(
            ephemerides, system, chosen[rows], times[rows], early[rows], there
        )
        ideal, sine = np.zeros((2, len(stamps)))
        ideal[rows], sine[rows] = code, np.minimum(np.vecdot(sight, there.up), 1)
        ideal += clock["clock_bias"] + clock[f"bias_{letter}"]
        heard = pd.DataFrame(reception(sky, gps.rate, stamps, ideal, sine, streams(f"sat {letter}{sat}"))).iloc[rows]
        reflected, rng = heard["outlier"].to_numpy() > 0, streams(f"doppler {letter}{sat}")
        noise, error = rate_errors(sky.doppler or Doppler(), there, sight, reflected, sine[rows], rng)
        doppler = -(rate + clock["clock_drift"][rows] + noise + error) * frequency / LIGHT_SPEED
        track = {"time": times[rows], "system": system, "sat": sat, "code": heard["pseudorange"], "doppler": doppler}
        track |= {"cn0": heard["cn0"], "outlier": reflected, "detour": heard["multipath"]}
        track |= {"path": path + ideal[rows] - code, "on_l1": on_l1, "sine": sine[rows]}
        tracks.append(pd.DataFrame(track)[antenna.received[rows] & (heard["elevation"] >= sky.mask_deg)])
    return pd.concat(tracks).sort_values("time", kind="stable", ignore_index=True)


def satellites_of(navigation: Navigation) -> list[tuple[int, int]]:
    kepler = set(navigation.kepler[["system", "sat"]].tolist())
    return sorted(kepler | {(GLONASS, sat) for sat in navigation.glonass["sat"].tolist()})


def _perhaps_visible(
    ephemerides: Ephemerides, chosen: Integers, times: Floats, receiver: Receiver, sky: Satellites
) -> Integers:
    some = slice(None, None, SCREENING_STEP)
    sight = ephemerides.states(chosen[some], times[some], np.zeros(1)).position.T - receiver.position[some]
    sine = np.vecdot(sight, receiver.up[some]) / np.linalg.norm(sight, axis=1)
    is_high = sine > np.sin(np.radians(sky.mask_deg)) - SCREENING_MARGIN
    return np.flatnonzero(np.repeat(is_high, SCREENING_STEP)[: len(times)])


def ideal_signal(
    ephemerides: Ephemerides, system: int, chosen: Integers, times: Floats, early: Floats, receiver: Receiver
) -> Ideal:
    flight, satellite_clock = np.full(len(times), 0.08), np.zeros(len(times))
    for _ in range(3):  # each pass gains five digits
        states = ephemerides.states(chosen, times, early + flight - satellite_clock)
        position = _turned(states.position, flight)
        length = np.linalg.norm(position - receiver.position, axis=1)
        flight, satellite_clock = length / LIGHT_SPEED, states.clock
    sight, velocity = (position - receiver.position) / length[:, None], _turned(states.velocity, flight)
    in_space = velocity + np.cross([0, 0, EARTH_ROTATION], position)
    rate = np.vecdot(sight, velocity - receiver.velocity) / (1 + np.vecdot(sight, in_space) / LIGHT_SPEED)

    systems = np.full(len(times), system)
    frequency, group_delay = ephemerides.signals(chosen, systems, np.full(len(times), BANDS[system][0]))
    lat, lon, height = from_ecef(receiver.position)
    lat, lon, sine = np.radians(lat), np.radians(lon), np.minimum(np.vecdot(sight, receiver.up), 1)
    azimuth = np.pi / 2 - np.angle(receiver.horizontal(sight))
    on_l1 = ionosphere(ephemerides.klobuchar, times, lat, lon, azimuth, np.arcsin(np.maximum(sine, 0)))
    tropospheric = troposphere(zenith_delays(lat, height), sine)
    path = length - LIGHT_SPEED * states.clock + tropospheric
    code = path + LIGHT_SPEED * group_delay + on_l1 * (L1 / frequency) ** 2
    rate += np.gradient(tropospheric, times) - LIGHT_SPEED * states.drift
    return Ideal(code, rate, sight, frequency, path, on_l1)


def _turned(columns: Floats, flight: Floats) -> Floats:
    """ECEF columns at transmission, as rows in the axes of the moment of reception."""
    equatorial = (columns[0] + 1j * columns[1]) * np.exp(-1j * EARTH_ROTATION * flight)
    return np.column_stack([equatorial.real, equatorial.imag, columns[2]])
