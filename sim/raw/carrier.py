"""Carrier phase, cycle slips and a second frequency for simulated observations, and a base station."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from navfilter.core.geodesy import LIGHT_SPEED, enu_axes, from_ecef
from navfilter.core.numerics.arrays import Floats
from navfilter.gnss.ephemerides import Ephemerides
from navfilter.gnss.records import GLONASS, SYSTEMS, Navigation
from navfilter.gnss.signals import L1
from navfilter.simulation.randomness import Streams, gauss_markov
from navfilter.simulation.satellites import Receiver
from sim.raw.observing import BANDS, ideal_signal, satellites_of

PHASE_NOISE, PHASE_MULTIPATH, MULTIPATH_TIME = 0.0015, 0.002, 20.0  # m at the zenith, and s
REFLECTED_WALK = 0.1  # m an epoch, by which the phase of a reflection strays
BASE_CODE_NOISE, BASE_CN0, BASE_CLOCK, BASE_MASK = 0.2, 48.0, 2e-4, 5.0  # m, dB-Hz, s, degrees
SECOND_CODE_NOISE, SECOND_DELAY = 0.5, 12.0  # m; the delay is the receiver's own


@dataclass(frozen=True)
class Carrier:
    frequencies: int = 1
    slips: float = 0.002  # a signal and epoch, at the rover; half of them are not flagged
    baseline: float = 1500.0  # m from the base to the start of the drive
    base_interval: float = 5.0  # s
    ionosphere: float = 1e-6  # the deviation of the rover's delay from the base's, as a share of the baseline
    orbit_error: float = 0.0  # m that the broadcast models leave in each range, at both receivers alike


def place_base(start: Floats, baseline: float) -> Floats:
    """To the north-east of the start, and 30 m higher."""
    lat, lon, _ = from_ecef(start[None])
    drop = baseline**2 / (2 * np.linalg.norm(start))
    return np.round(start + np.array([0.6 * baseline, 0.8 * baseline, 30 - drop]) @ enu_axes(lat[0], lon[0]), 4)


def observe_base(position: Floats, times: Floats, navigation: Navigation, streams: Streams) -> pd.DataFrame:
    """The rows that `observe` gives, for a receiver in the open that logs no Doppler."""
    lat, lon, _ = from_ecef(position[None])
    vectors = position, np.zeros(3), *enu_axes(lat[0], lon[0])
    receiver, ephemerides = Receiver(*(np.tile(one, (len(times), 1)) for one in vectors)), Ephemerides([navigation])
    tracks, early = [], np.full(len(times), BASE_CLOCK)
    for system, sat in satellites_of(navigation):
        chosen = ephemerides.choose(np.full(len(times), system), np.full(len(times), sat), times)
        ideal = ideal_signal(ephemerides, system, chosen, times, early, receiver)
        sine, clock = np.vecdot(ideal.sight, receiver.up), LIGHT_SPEED * BASE_CLOCK
        noise = BASE_CODE_NOISE * streams(f"base code {system} {sat}").standard_normal(len(times)) / sine
        track = {"time": times, "system": system, "sat": sat, "code": ideal.code + clock + noise, "cn0": BASE_CN0}
        track |= {"outlier": False, "path": ideal.path + clock, "on_l1": ideal.on_l1, "sine": sine}
        tracks.append(pd.DataFrame(track)[sine > np.sin(np.radians(BASE_MASK))])
    return pd.concat(tracks).sort_values("time", kind="stable", ignore_index=True)


def with_carrier(
    observations: pd.DataFrame, navigation: Navigation, carrier: Carrier, streams: Streams, *, is_base: bool
) -> pd.DataFrame:
    """Adds `phase` in cycles and the flag `slip`, and for a second frequency `code2`, `phase2`, `slip2` and `cn02`."""
    ephemerides, tracks = Ephemerides([navigation]), []
    for _, track in observations.groupby(["system", "sat"]):
        system, sat, times, sine = (track[name].to_numpy() for name in ("system", "sat", "time", "sine"))
        name, count, reflected = f"{SYSTEMS[system[0]]}{sat[0]}", len(track), track["outlier"].to_numpy()
        rng, chosen = streams(f"phase {name} {is_base}"), ephemerides.choose(system, sat, times)
        orbit, gradient = streams(f"unmodelled {name}").standard_normal(2)
        orbit *= carrier.orbit_error
        gradient *= carrier.ionosphere * carrier.baseline * (not is_base) / np.sqrt(1 - 0.9 * (1 - sine**2))
        memory = MULTIPATH_TIME * count / max(np.ptp(times), 1.0)
        columns = {}
        for band, suffix in zip(BANDS[system[0]][: carrier.frequencies], ("", "2"), strict=False):
            frequency, delay = ephemerides.signals(chosen, system, np.full(count, band))
            scale = (L1 / frequency) ** 2
            path, ionosphere = track["path"].to_numpy() + orbit, (track["on_l1"].to_numpy() + gradient) * scale
            if suffix:
                delay = LIGHT_SPEED * np.nan_to_num(delay) + SECOND_DELAY * (system[0] != GLONASS)
                noise = SECOND_CODE_NOISE * rng.standard_normal(count) / sine + track.get("detour", 0.0)
                columns |= {"code2": path + ionosphere + delay + noise, "cn02": track["cn0"]}
            else:
                columns["code"] = track["code"] + orbit + gradient * scale
            error = PHASE_NOISE * rng.standard_normal(count) + PHASE_MULTIPATH * gauss_markov(rng, count, memory)
            error = error / np.sqrt(sine) + reflected * REFLECTED_WALK * rng.standard_normal(count).cumsum()
            slipped = (rng.random(count) < carrier.slips * (not is_base)) | np.diff(reflected, prepend=reflected[0])
            cycles = (
                rng.integers(-1000, 1000) + (slipped * rng.choice([-1, 1], count) * rng.integers(1, 21, count)).cumsum()
            )
            columns[f"phase{suffix}"] = (path - ionosphere + error) * frequency / LIGHT_SPEED + cycles
            columns[f"slip{suffix}"] = slipped & (rng.random(count) < 0.5)
        tracks.append(track.assign(**columns))
    return pd.concat(tracks).sort_index()
