"""Writes RINEX 3.04."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from navfilter.core.numerics.arrays import Floats
from navfilter.gnss.records import BEIDOU, GALILEO, GLONASS, GPS, SYSTEMS, Navigation
from sim.raw.broadcast import BEIDOU_LAG, LEAP_SECONDS, WEEK

GPS_EPOCH = datetime(1980, 1, 6)
BEIDOU_FIRST_WEEK = 1356
GALILEO_INAV = 517  # the data sources E1-B and E5b-I, and the clock for E1 with E5b
SIGNALS = {GPS: ("1C", "2L"), GALILEO: ("1C", "7Q"), BEIDOU: ("2I", "6I"), GLONASS: ("1C", "2C")}
# The columns that may be written, each with its type of observation and the place of its signal.
TYPES = {"code": ("C", 0), "doppler": ("D", 0), "cn0": ("S", 0), "phase": ("L", 0)}
TYPES |= {"code2": ("C", 1), "cn02": ("S", 1), "phase2": ("L", 1)}
BLOCK_ROWS = 100_000  # formatted at a time


def observation_text(
    observations: pd.DataFrame, navigation: Navigation, position: Floats | None = None
) -> Iterator[str]:
    """`position` is that of a base station."""
    times = observations["time"].to_numpy()
    first = _moment(times[0])
    lines = list(_observation_header(observations, navigation, first, position))
    yield _header("OBSERVATION DATA", first, lines)
    names = [name for name in TYPES if name in observations]
    line = "%s%02d" + "".join("%14.3f%s " if "phase" in name else "%14.3f  " for name in names).rstrip() + "\n"
    columns = [one for name in names for one in [name, name.replace("phase", "slip")][: 1 + ("phase" in name)]]
    edges = np.unique([0, *times.searchsorted(times[BLOCK_ROWS::BLOCK_ROWS]), len(times)])
    for start, end in pairwise(edges):
        block = observations.iloc[start:end]
        # One format for the whole block is several times quicker than one a row.
        layout = "".join(
            f"> {_moment(time):%Y %m %d %H %M %S.%f}0  0{count:3}\n" + line * count
            for time, count in zip(*np.unique(times[start:end], return_counts=True), strict=True)
        )
        cells = block[["system", "sat", *columns]].to_numpy(object)
        for place in (place for place, name in enumerate(columns, 2) if "slip" in name):
            cells[:, place] = np.where(cells[:, place], "1", "0")
        cells[:, 0] = np.array(list(SYSTEMS))[block["system"]]
        yield layout % tuple(cells.ravel())


def navigation_text(navigation: Navigation, start: float) -> Iterator[str]:
    assert navigation.klobuchar is not None
    ionosphere = [
        (f"GPS{letter} " + "".join(f"{value:12.4E}" for value in values), "IONOSPHERIC CORR")
        for letter, values in zip("AB", navigation.klobuchar.reshape(2, 4), strict=True)
    ]
    yield _header("N: GNSS NAV DATA", _moment(start), [*ionosphere, (f"{LEAP_SECONDS:6}", "LEAP SECONDS")])
    yield from map(_kepler, navigation.kepler)
    yield from map(_state_vector, navigation.glonass)


def _moment(seconds: float) -> datetime:
    return GPS_EPOCH + timedelta(seconds=seconds)


def _header(kind: str, date: datetime, lines: list[tuple[str, str]]) -> str:
    lines = [
        (f"{3.04:9}{'':11}{kind:20}M", "RINEX VERSION / TYPE"),
        (f"{'navfilter':40}{date:%Y%m%d %H%M%S} GPS", "PGM / RUN BY / DATE"),
        ("Simulated: neither the drive nor the orbits are real", "COMMENT"),
        *lines,
        ("", "END OF HEADER"),
    ]
    return "".join(f"{text:60}{label}\n" for text, label in lines)


def _observation_header(
    rows: pd.DataFrame, navigation: Navigation, first: datetime, position: Floats | None
) -> Iterator[tuple[str, str]]:
    yield from (("SIMULATED", "MARKER NAME"), ("GROUND_CRAFT" if position is None else "GEODETIC", "MARKER TYPE"))
    yield from (("", label) for label in ("OBSERVER / AGENCY", "REC # / TYPE / VERS", "ANT # / TYPE"))
    if position is not None:
        yield "".join(f"{value:14.4f}" for value in position), "APPROX POSITION XYZ"
    yield f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"
    systems = np.unique(rows["system"])
    for system in systems:
        types = [f" {kind}{SIGNALS[system][place]}" for name, (kind, place) in TYPES.items() if name in rows]
        yield f"{SYSTEMS[system]}{len(types):5}" + "".join(types), "SYS / # / OBS TYPES"
    yield "DBHZ", "SIGNAL STRENGTH UNIT"
    fields = "".join(f"{part:6}" for part in first.timetuple()[:5])
    yield f"{fields}{first.second + first.microsecond / 1e6:13.7f}{'GPS':>8}", "TIME OF FIRST OBS"
    yield from ((SYSTEMS[system], "SYS / PHASE SHIFT") for system in systems)
    slots = [f"R{sat:02} {channel:2} " for sat, channel in sorted(set(navigation.glonass[["sat", "channel"]].tolist()))]
    for place in range(0, len(slots), 8):
        yield f"{'' if place else len(slots):3} " + "".join(slots[place : place + 8]), "GLONASS SLOT / FRQ #"
    if slots:
        yield "", "GLONASS COD/PHS/BIS"


def _kepler(record: np.void) -> str:
    system, (first_delay, second_delay) = record["system"], record["tgd"]
    toe = record["toe"] - BEIDOU_LAG * (system == BEIDOU)
    week, seconds = divmod(toe, WEEK)
    values = [
        *(record[name] for name in ("af0", "af1", "af2", "iode", "crs", "delta_n", "m0", "cuc", "e", "cus", "sqrt_a")),
        seconds,
        *(record[name] for name in ("cic", "omega0", "cis", "i0", "crc", "omega", "omega_dot", "idot")),
        *(GALILEO_INAV * (system == GALILEO), week - BEIDOU_FIRST_WEEK * (system == BEIDOU), 0),
        *(record["accuracy"], 0, first_delay, record["iode"] if system == GPS else second_delay),
        *(seconds, 4 * (system == GPS)),
    ]
    return _record(f"{SYSTEMS[system]}{record['sat']:02}", toe, values)


def _state_vector(record: np.void) -> str:
    utc = record["toe"] - LEAP_SECONDS
    kilometres = np.column_stack([record[name] for name in ("position", "velocity", "acceleration")]) / 1000
    orbit = np.column_stack([kilometres, [0, record["channel"], 0]])  # with the health, the channel and the age
    return _record(f"R{record['sat']:02}", utc, [record["clock_bias"], record["clock_drift"], utc % WEEK, *orbit.flat])


def _record(satellite: str, time: float, values: Sequence[float]) -> str:
    cells = [f"{_moment(time):%Y %m %d %H %M %S}", *(f"{value:19.12E}" for value in values)]
    return f"{satellite} " + "\n    ".join("".join(cells[at : at + 4]) for at in range(0, len(cells), 4)) + "\n"
