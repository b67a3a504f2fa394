"""From a reader's raw table to one that keeps the promises of navfilter.core.tables."""

import numpy as np
import pandas as pd

from navfilter.core import tables
from navfilter.core.dates import GPS_EPOCH
from navfilter.core.numerics.arrays import Booleans, Floats
from navfilter.io.cleaning.clock_resets import in_one_era
from navfilter.io.cleaning.fix_kinds import note_unmeasured
from navfilter.io.cleaning.unstated_units import speed_ratios
from navfilter.io.log import DAMAGED, NO_FIX, NO_TIME, Log, counted

LATEST_TIME = 2.5e11  # s, the year 9892
_LAYOUTS = {
    "gps": (tables.FIX_COLUMNS, tables.FIX_EXTRAS),
    "truth": (tables.FIX_COLUMNS, tables.TRUTH_EXTRAS),
    "odometry": (tables.ODOMETRY_COLUMNS, ()),
    "imu": (tables.IMU_COLUMNS, ()),
    "pseudoranges": (tables.PSEUDORANGE_COLUMNS, (*tables.PSEUDORANGE_EXTRAS, *tables.RATE_COLUMNS)),
}
# Devices write 0, -1 or 99.99 for "not known". These are open intervals.
_PLAUSIBLE = {
    "sigma": (0, 1e6),
    "hdop": (0, 99),
    "satellites": (0, 255),
    "cn0": (0, 100),
    "height": (-1e5, 1e7),
    "course": (-360, 720),
}


def tidy(log: Log, name: str) -> pd.DataFrame | None:
    """Take a table out of the log, without its bad and repeated rows. None if no row is left."""
    table = log.tables.pop(name, None)
    if table is None or table.empty:
        return None
    layout = log.role if name == log.main_table else name
    if layout == "truth" and "heading" not in table:
        table = table.rename(columns={"course": "heading"})
    if name == "pseudoranges" and (missing := [column for column in tables.RATE_COLUMNS if column not in table]):
        if "rate" in table:
            log.notes.append(f"its rates are left out, for want of {', '.join(missing)}")
        table = table.drop(columns=list(tables.RATE_COLUMNS), errors="ignore")
    required, optional = ([column for column in group if column in table] for group in _LAYOUTS[layout])
    table = table[required + optional]
    table = _keep(table, _usable(table, required, name, log))
    if (in_era := in_one_era(time := table["time"].to_numpy(), log)) is not time:
        table = table.assign(time=in_era)
    table = _in_order(table, name, log)
    if name == "gps" and log.repeats_fixes:
        table = _without_held_fixes(table, log)
    if table.empty:
        return None
    table.index = pd.RangeIndex(len(table))
    if name == "gps":
        table = table.assign(lon=table["lon"].where(table["lon"] <= 180, table["lon"] - 360))
    for column in optional:
        values = known_values(column, table[column].to_numpy(float), layout, log)
        table = table.drop(columns=column) if np.isnan(values).all() else table.assign(**{column: values})
    if "quality" in table:
        note_unmeasured(table["quality"], log)
    if layout == "gps" and log.speed_unit_assumed and "speed" in table:
        table = _with_checked_speed(table, log)
    return table


def _keep(table: pd.DataFrame, rows: Booleans) -> pd.DataFrame:
    return table if rows.all() else table[rows]


def _usable(table: pd.DataFrame, required: list[str], name: str, log: Log) -> Booleans:
    usable = np.ones(len(table), bool)
    has_places = table.index.name == "place"

    def reject(rows: pd.Series, kind: str, cause: str = "") -> None:
        unseen = rows.to_numpy() & usable
        log.skipped[kind] += int(unseen.sum())
        usable[unseen] = False
        if cause and unseen.any() and has_places:
            log.blame(int(table.index[unseen.argmax()]), cause)

    if name == "gps":
        lat, lon = table["lat"], table["lon"]
        reject(np.isinf(table["time"]), DAMAGED, "the time is not finite")
        reject((lat.isna() & lon.isna()) | ((lat == 0) & (lon == 0) & (not log.local)), NO_FIX)
        reject(table["time"].isna(), NO_TIME)
        reject(lat.isna() | lon.isna(), DAMAGED, "half of the position is missing")
        reject((lat.abs() > 90) | ~lon.between(-180, 360), DAMAGED, "the position is out of range")
    for column in required:
        if column == "system":
            reject(table[column] == "", DAMAGED, "system is missing")
        else:
            kind = DAMAGED if has_places else "record with a missing value"
            bad = ~np.isfinite(table[column])
            if column == "pseudorange" and "rate" in table:
                bad &= table[column].notna() | ~np.isfinite(table[list(tables.RATE_COLUMNS)]).all(axis=1)
            reject(bad, kind, f"{column} is missing or not finite")
    reject(~table["time"].between(-LATEST_TIME, LATEST_TIME), DAMAGED, "the time is out of range")
    undated = table["time"] < GPS_EPOCH / 10
    if (table["time"] >= GPS_EPOCH).sum() > undated.sum():  # from before the clock was set, or with digits lost
        reject(undated, DAMAGED, "the time is decades before the other rows'")
    return usable


def _in_order(table: pd.DataFrame, name: str, log: Log) -> pd.DataFrame:
    """Sort by time. The first row for a stamp wins; fixes are told apart to the millisecond."""

    def stamps(rows: pd.DataFrame) -> pd.Series:
        return (rows["time"] * 1000).round() if name == "gps" else rows["time"]

    shuffled = not stamps(table).is_monotonic_increasing
    if shuffled:
        log.notes.append("its rows were not in time order and have been sorted")
    if name == "pseudoranges":
        table = table.sort_values(["time", "system", "sat"], kind="stable")
        unseen = ~table.duplicated(["time", "system", "sat"]).to_numpy()
    else:
        table = table.iloc[np.argsort(stamps(table).to_numpy(), kind="stable")] if shuffled else table
        ordered = stamps(table).to_numpy()
        unseen = np.ones(len(table), bool)
        unseen[1:] = ordered[1:] != ordered[:-1]
    log.skipped["repeated stamp"] += int((~unseen).sum())
    return _keep(table, unseen)


def _without_held_fixes(fixes: pd.DataFrame, log: Log) -> pd.DataFrame:
    moved = (fixes[["lat", "lon"]].diff() != 0).any(axis=1).to_numpy()
    if not moved.all():
        log.notes.append(f"{counted(int((~moved).sum()), 'row')} with the position unchanged: used for motion only")
    return _keep(fixes, moved)


def known_values(name: str, values: Floats, layout: str, log: Log) -> Floats:
    """An optional column, with NaN for what a device writes when it does not know."""
    log.skipped["unreadable optional value"] += int(np.count_nonzero(np.isinf(values)))
    low, high = _PLAUSIBLE.get(name, (-np.inf, np.inf))
    known = (values > low) & (values < high)
    if name == "speed" and layout == "gps":
        known &= values >= 0
    if name == "course":
        return np.where(known & (values != -1), values, np.nan) % 360
    return np.where(known, values, np.nan)


def _with_checked_speed(fixes: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Leave out a speed with no stated unit if the fixes show that it is not in m/s."""
    ratios = speed_ratios(fixes)
    if len(ratios) < 5 or np.quantile(ratios, 0.25) < 1.6:
        return fixes
    log.notes.append(
        f"speed is {np.median(ratios):.1f} times what the fixes show, so it is not in m/s and is left out; "
        "state its unit, as in --columns gps.speed=:km/h"
    )
    return fixes.drop(columns="speed")
