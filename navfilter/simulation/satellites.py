"""The receiver's pseudoranges and their Doppler rates, with Markov multipath on each satellite."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from navfilter.core.errors import InputError
from navfilter.core.geodesy import EARTH_ROTATION, LIGHT_SPEED, to_ecef
from navfilter.core.numerics.arrays import Booleans, Complexes, Floats
from navfilter.core.tables import PSEUDORANGE_COLUMNS, PSEUDORANGE_EXTRAS, RATE_COLUMNS
from navfilter.simulation.constellations import Orbit, constellation
from navfilter.simulation.gps import Antenna
from navfilter.simulation.randomness import Streams, draw_multipath, gauss_markov, random_walk
from navfilter.simulation.route import Route, within
from navfilter.simulation.scenario import Doppler, Satellites

LABEL_COLUMNS = ("time", "system", "sat", "outlier", "multipath", "rate_multipath")
CN0_HORIZON, CN0_ZENITH = 36.0, 50.0  # dB-Hz
CN0_SIGMA, CN0_TIME = 3.0, 10.0  # dB and s; this much fading makes C/N0 a hint of reflection and not a label


@dataclass(frozen=True)
class Receiver:
    """The antenna at each epoch, as (N, 3) vectors in ECEF."""

    position: Floats
    velocity: Floats
    east: Floats
    north: Floats
    up: Floats

    def horizontal(self, vectors: Floats) -> Complexes:
        """East + i·north."""
        return np.vecdot(vectors, self.east) + 1j * np.vecdot(vectors, self.north)


def place_receiver(antenna: Antenna, route: Route) -> Receiver:
    lat, lon, east_yaw = route.locate(antenna.times, antenna.offset)
    position = to_ecef(lat, lon, antenna.height)
    up = to_ecef(lat, lon, antenna.height + 1) - position
    east = np.column_stack([-np.sin(np.radians(lon)), np.cos(np.radians(lon)), np.zeros(len(lon))])
    north = np.cross(up, east)
    over_ground = (antenna.velocity * np.exp(-1j * east_yaw))[:, None]
    velocity = over_ground.real * east + over_ground.imag * north + antenna.climb[:, None] * up
    return Receiver(position, velocity, east, north, up)


def rate_errors(
    doppler: Doppler, receiver: Receiver, sight: Floats, reflected: Booleans, sin_elevation: Floats, rng: Generator
) -> tuple[Floats, Floats]:
    """One satellite's white noise and its error by reflection, in m/s. `sight` holds unit vectors towards it.

    A wall keeps a signal's elevation and turns its azimuth, by an angle that holds for the spell. The antenna's
    velocity is then projected on the wrong direction, so the error grows with speed and is zero at rest.
    """
    noise_rng, wall_rng = rng.spawn(2)
    spell = np.cumsum(np.diff(reflected, prepend=False) & reflected)
    turn = np.radians(doppler.max_turn_deg) * wall_rng.uniform(-1, 1, spell[-1] + 1)[spell]
    detour = receiver.horizontal(sight) * (np.exp(1j * turn) - 1)
    by_reflection = -(detour * receiver.horizontal(receiver.velocity).conj()).real
    noise = doppler.zenith_sigma / sin_elevation * noise_rng.standard_normal(len(sight))
    return noise, np.where(reflected, by_reflection, 0.0)


def measure_pseudoranges(
    sky: Satellites, rate: float, antenna: Antenna, route: Route, streams: Streams
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The pseudoranges, their labels row for row, and the receiver's clock at each epoch."""
    receiver = place_receiver(antenna, route)
    clock = receiver_clock(sky, antenna.stamps, streams)
    tracks = []
    for system in sky.systems:
        offset = clock["clock_bias"] + clock[f"bias_{system}"]
        for number, orbit in enumerate(constellation(system, streams(f"orbits {system}")), start=1):
            length, position = orbit.signal(antenna.times, receiver.position)
            sight = position - receiver.position
            sine = np.minimum(np.sum(sight * receiver.up, axis=1) / np.linalg.norm(sight, axis=1), 1)
            seen = antenna.received & (sine >= np.sin(np.radians(sky.mask_deg)))
            if seen.any():
                track = reception(sky, rate, antenna.stamps, length + offset, sine, streams(f"sat {system}{number}"))
                track |= dict(zip(("sat_x", "sat_y", "sat_z"), position.T, strict=True))
                if sky.doppler:
                    rng = streams(f"doppler {system}{number}")
                    ideal, direction, velocity = _range_rate(orbit, antenna.times, length, receiver)
                    reflected = track["outlier"] > 0
                    noise, error = rate_errors(sky.doppler, receiver, direction, reflected, sine, rng)
                    track |= dict(
                        zip(RATE_COLUMNS, (ideal + clock["clock_drift"] + noise + error, *velocity.T), strict=True)
                    )
                    track["rate_multipath"] = error
                tracks.append(pd.DataFrame(track | {"system": system, "sat": float(number)})[seen])
    if not tracks or (rows := _unblocked(sky, pd.concat(tracks))).empty:
        raise InputError("satellites: none is ever in view; lower mask_deg or shorten the blockages")
    received_clock = pd.DataFrame(clock)[antenna.received].reset_index(drop=True)
    measured = rows.filter([*PSEUDORANGE_COLUMNS, *PSEUDORANGE_EXTRAS, *RATE_COLUMNS])
    return measured, rows.filter(LABEL_COLUMNS), received_clock


def _range_rate(orbit: Orbit, times: Floats, length: Floats, receiver: Receiver) -> tuple[Floats, Floats, Floats]:
    """The true rate, the line of sight, and the satellite's velocity in ECEF at the moment it transmitted."""
    sent = times - length / LIGHT_SPEED
    velocity = orbit.velocity(sent)
    direction = (orbit.position(sent, times) - receiver.position) / length[:, None]
    equatorial = (velocity[:, 0] + 1j * velocity[:, 1]) * np.exp(-1j * EARTH_ROTATION * (times - sent))
    relative = np.column_stack([equatorial.real, equatorial.imag, velocity[:, 2]]) - receiver.velocity
    return np.vecdot(direction, relative), direction, velocity


def receiver_clock(sky: Satellites, stamps: Floats, streams: Streams) -> dict[str, Floats]:
    """In metres and m/s. The first system is the reference, so its own bias is zero."""
    drift_rng, bias_rng = streams("clock").spawn(2)
    drift = sky.clock_drift_sigma * drift_rng.standard_normal() + sky.clock_drift_walk * random_walk(drift_rng, stamps)
    bias = sky.clock_bias_sigma * bias_rng.standard_normal() + sky.clock_bias_walk * random_walk(bias_rng, stamps)
    bias[1:] += np.cumsum(np.diff(stamps) * (drift[:-1] + drift[1:]) / 2)
    clock = {"time": stamps, "clock_bias": bias, "clock_drift": drift}
    for system in sky.systems:
        draw = 0.0 if system == sky.systems[0] else streams(f"bias {system}").standard_normal()
        clock[f"bias_{system}"] = np.full(len(stamps), sky.system_bias_sigma * draw)
    return clock


def reception(
    sky: Satellites, rate: float, stamps: Floats, ideal: Floats, sin_elevation: Floats, rng: Generator
) -> dict[str, Floats]:
    """One satellite's columns, at every epoch whether it is in view or not."""
    noise_rng, multipath_rng, fading_rng = rng.spawn(3)
    reflected, detour = draw_multipath(sky.multipath, stamps, multipath_rng, planar=False)
    sigma = sky.zenith_sigma / np.maximum(sin_elevation, np.sin(np.radians(sky.mask_deg)))
    fading = CN0_SIGMA * gauss_markov(fading_rng, len(stamps), CN0_TIME * rate)
    cn0 = CN0_HORIZON + (CN0_ZENITH - CN0_HORIZON) * sin_elevation + fading - sky.cn0_drop * reflected
    return {
        "time": stamps,
        "pseudorange": ideal + detour.real + sigma * noise_rng.standard_normal(len(stamps)),
        "sigma": sigma,
        "elevation": np.degrees(np.arcsin(sin_elevation)),
        "cn0": np.maximum(np.round(cn0), 1.0),
        "outlier": reflected.astype(float),
        "multipath": np.abs(detour),
    }


def _unblocked(sky: Satellites, rows: pd.DataFrame) -> pd.DataFrame:
    """Sort by time, and keep only the highest satellites during a blockage."""
    rows = rows.sort_values("time", kind="stable", ignore_index=True)
    low = rows.groupby("time")["elevation"].rank(method="first", ascending=False) > sky.visible_in_blockage
    return rows[~(low & within(rows["time"].to_numpy(), sky.blockages))].reset_index(drop=True)
