"""Reads a base station's log, and checks that it belongs with the rover's."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from navfilter.core.errors import InputError
from navfilter.core.geodesy import from_ecef, to_ecef
from navfilter.core.numerics.arrays import Floats, Records
from navfilter.estimation.models.tuning import default_tuning
from navfilter.gnss.corrections import correct
from navfilter.gnss.ephemerides import Ephemerides
from navfilter.gnss.records import second_bands
from navfilter.gnss.selection import Selector
from navfilter.io.log import Log, counted
from navfilter.io.options import ReadOptions
from navfilter.io.registry import LogInput, read_log

PositionInput: TypeAlias = str | Sequence[float] | None

FARTHEST = 300_000.0  # m, beyond which a base corrects less than the broadcast models do
_HEIGHTS = (-1000.0, 10_000.0)  # m
_SAMPLED_EPOCHS = 30
_BROADCAST_ERROR, ABSURD_ERROR = (5.0, 12.0), 1000.0  # m; the first, level and in height, is the most that is usual


def parse_position(given: PositionInput) -> Floats | None:
    """ECEF metres from the value of `--base-position`, which is either those or latitude, longitude and height."""
    if given is None:
        return None
    try:
        parts = given.split(",") if isinstance(given, str) else list(given)
        text = given if isinstance(given, str) else ",".join(map(str, parts))
        values = np.array([float(part) for part in parts if isinstance(part, str | Real)])
    except (TypeError, ValueError):
        parts, text, values = [], str(given), np.empty(0)
    if not len(parts) == len(values) == 3 or not np.isfinite(values).all():
        raise InputError(f"--base-position {text}: write X,Y,Z in ECEF metres, or LAT,LON,HEIGHT in degrees and metres")
    position = (
        to_ecef(*values)[0] if abs(values[0]) <= 90 and abs(values[1]) <= 360 and abs(values[2]) < 1e6 else values
    )
    if not _HEIGHTS[0] < from_ecef(position[None])[2][0] < _HEIGHTS[1] or not values.any():
        raise InputError(f"--base-position {text}: is not on the Earth's surface, as X,Y,Z or as LAT,LON,HEIGHT")
    return position


def read_base(given: LogInput, position: Floats | None, rover: Log, nav_logs: list[Log]) -> Log:
    """Its `station` is the position to use. Of a satellite's second signals, it has one that the rover has too."""
    options = ReadOptions(encoding=rover.options.encoding, shared_bands=second_bands(rover.observations))
    log = read_log(given, "pseudoranges", options, ("nav",), [rover, *nav_logs])
    if not any(map(len, log.observations)):
        log.account_for_raw()
        reasons = ["has no raw GNSS observations, which --base needs", log.holds and f"it holds {log.holds}"]
        raise log.error("; ".join(filter(None, [*reasons, log.skip_summary()])))
    if position is not None:
        log.station = position[0], position[1], position[2]
    if log.station is None:
        raise log.error("states no position for the base; give it with --base-position")
    return log


def options_for_rover(rover: Log, base: Log) -> ReadOptions | None:
    """Those with which to read the rover again, if it chose a second signal that the base lacks."""
    theirs = second_bands(base.observations)
    unshared = {system for system, _ in second_bands(rover.observations) - theirs}
    return replace(rover.options, shared_bands=theirs) if unshared & {system for system, _ in theirs} else None


def position_fault(epochs: Records, position: Floats, ephemerides: Ephemerides) -> tuple[float, str]:
    """How far some of the base's epochs put it from `position`, and a line if that is beyond their error."""
    times = np.unique(epochs["time"])
    sample = epochs[np.isin(epochs["time"], times[:: -(-len(times) // _SAMPLED_EPOCHS)])]
    fixes = correct([sample], ephemerides, Selector()).fixes
    if fixes.empty:
        return 0.0, ""
    found = np.median(to_ecef(fixes["lat"], fixes["lon"], fixes["height"]), axis=0)
    error = float(np.linalg.norm(found - position))
    rise = float(np.diff(from_ecef(np.array([position, found]))[2])[0])
    level, scatter = np.sqrt(max(error**2 - rise**2, 0)), 2 * fixes["sigma"].median()
    if level <= max(_BROADCAST_ERROR[0], scatter) and abs(rise) <= max(_BROADCAST_ERROR[1], 2 * scatter):
        return error, ""
    line = f"the base's own ranges put it {error:,.0f} m from its stated position"
    return error, f"{line}, and the track moves with that position; check it, or give --base-position"


def check_position(log: Log, epochs: Records, ephemerides: Ephemerides) -> None:
    error, line = position_fault(epochs, np.array(log.station), ephemerides)
    if line and error > ABSURD_ERROR:
        raise log.error(line)
    log.notes += [line] * bool(line)


def check_pairing(log: Log, rover: str, fixes: pd.DataFrame) -> None:
    """From the rover's fixes, whose `age` is NaN where the base corrected too few satellites."""
    tuning, paired = default_tuning().rtk, fixes["age"].notna().to_numpy()
    baseline = np.linalg.norm(to_ecef(fixes["lat"], fixes["lon"], fixes["height"]) - np.array(log.station), axis=1)
    if (typical := np.median(baseline)) > FARTHEST:
        raise log.error(
            f"the base is {typical / 1000:,.0f} km from {rover}, too far away to correct it; "
            f"use one within 20 km, or at most {FARTHEST / 1000:.0f} km"
        )
    if not paired.any():
        raise log.error(f"the base has too few satellites and signals in common with {rover}; four are needed")
    if (farthest := np.quantile(baseline, 0.99)) > tuning.longest_baseline:
        log.notes.append(
            f"the base is up to {farthest / 1000:,.0f} km from the rover; beyond "
            f"{tuning.longest_baseline / 1000:.0f} km it is too far away for fixed solutions"
        )
    if not paired.all():
        times = fixes["time"].to_numpy()
        log.notes.append(
            f"the base has no data from the last {tuning.oldest_base:.0f} s, or too few common satellites, at "
            f"{counted(int((~paired).sum()), 'epoch')} of {len(paired):,}, first {times[~paired][0] - times[0]:.0f} s "
            "into the drive; those rest on the rover alone"
        )
