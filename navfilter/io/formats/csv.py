"""Tables with named columns, from a CSV file or a DataFrame."""

import math
from collections import Counter
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from navfilter.core import tables
from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.io.cleaning.alignment import join_streams
from navfilter.io.cleaning.clock_resets import counting_on
from navfilter.io.cleaning.fix_kinds import NO_FIX_WORDS, network_sigma, quality_of, with_network_sigma, without_fix
from navfilter.io.log import NO_FIX, Log
from navfilter.io.source import Source
from navfilter.io.tabular import column_names as columns
from navfilter.io.tabular.column_names import FIELDS, Column, meanings, split_header, squash
from navfilter.io.tabular.delimited import CellReader, DelimitedFile
from navfilter.io.tabular.matching import describe, match_columns
from navfilter.io.tabular.numerals import to_degrees, to_number
from navfilter.io.tabular.time_column import Table, TimePlan, plan_time
from navfilter.io.tabular.vehicles import ReadRows, Vehicles, id_columns

Values = dict[str, Any]  # an array a field

TIME_FIELDS = ("time", "date", "week", "tow")
_IMU = tables.IMU_COLUMNS[1:]
_POSITION = ("lat", "lon", "east", "north", "lat_side", "lon_side", "valid", "status")
_FIX = (*_POSITION, *tables.FIX_EXTRAS, "accuracy", "variance", "provider", "heading")
_FIELDS_OF_ROLE = {
    "gps": (*_FIX, "wheel_speed", "yaw_rate", *_IMU),
    "truth": (*_POSITION, *tables.TRUTH_EXTRAS, "course"),
    "odometry": ("speed", "wheel_speed", "yaw_rate", "gz"),
    "imu": (*_IMU, "yaw_rate"),
    "pseudoranges": (*tables.PSEUDORANGE_COLUMNS[1:], *tables.PSEUDORANGE_EXTRAS, *tables.RATE_COLUMNS),
}
_NEEDED = {"odometry": ("wheel_speed",), "imu": _IMU, "pseudoranges": tables.PSEUDORANGE_COLUMNS[1:]}
# Each table, its fields, and the column (after time) at which those of a second sensor begin.
MOTION = (("odometry", ("wheel_speed", "yaw_rate"), 2), ("imu", _IMU[3:] + _IMU[:3], 4))
_OTHER_QUALITY = 99.0  # stands for a cell that is no quality, so that it is not blamed as damage
_FARTHEST_START = 100e3  # m from the origin; eastings of a map projection are larger


def read(source: Source, log: Log) -> None:
    if log.role == "nav":
        raise log.error("is not a RINEX navigation file, which --nav needs")
    read_table(DelimitedFile(source, log), log)


class FieldPlan(NamedTuple):
    readers: dict[int, CellReader | None]
    convert: Callable[[dict[int, Any]], dict[str, Any]]  # the columns read, to time and fields in the project's units


def choose_columns(table: Table, log: Log) -> tuple[dict[str, Column], tuple[str, ...]]:
    """The fields that the table has for the log's role, and those that it must have."""
    found = match_columns(table.headers, (*TIME_FIELDS, *_FIELDS_OF_ROLE[log.role]), log)
    _settle_motion(found, table, log)
    if log.main_table == "gps":
        _settle_position(found, table, log)
        log.repeats_fixes = log.role == "gps" and any(field in found for field in ("wheel_speed", *_IMU))
    return found, _NEEDED.get(log.role) or (("east", "north") if "east" in found else ("lat", "lon"))


def read_table(table: Table, log: Log) -> None:
    if log.role == "gps" and log.wants("pseudoranges") and holds_only_ranges(table, log):
        log.role = "pseudoranges"
    found, needed = choose_columns(table, log)
    if vehicles := read_vehicles(table, found, needed, log):
        table = vehicles.chosen()
    values = read_fields(table, found, needed, log)
    log.holds = "a header and no rows that can be read" if values.empty else ""
    if log.role == "pseudoranges":
        log.tables[log.role] = values
        return
    values = _with_time_counting_on(values, log)
    for name, fields, split in MOTION:
        if fields[0] in values and log.wants(name):
            log.tables[name] = _motion(values, fields, split, log)
    if log.main_table == "gps":
        log.speed_unit_assumed = "speed" in values and not found["speed"].unit
        lines, fixes = values.index.to_numpy(), {str(name): column.to_numpy() for name, column in values.items()}
        if "quality" in fixes:
            fixes = with_checked_quality(fixes, found["quality"], Counter(), log)
        fixes, kept = fix_columns(fixes, lines, log)
        log.tables["gps"] = pd.DataFrame(fixes, index=pd.Index(lines[kept], name="place"), copy=False)


def read_vehicles(table: Table, found: dict[str, Column], needed: tuple[str, ...], log: Log) -> Vehicles | None:
    """The rows by vehicle, if the table has a column that may name one."""
    if isinstance(table, ReadRows):
        return None
    candidates = id_columns(table, {column.index for column in found.values()}, log)
    if not candidates:
        return None
    return Vehicles(table, candidates, found, plan_fields(table, found, needed, log).readers, log)


def _with_time_counting_on(values: pd.DataFrame, log: Log) -> pd.DataFrame:
    position = [field for field in ("lat", "lon", "east", "north") if field in values]
    measured = [values[field].to_numpy() for field in position or _NEEDED[log.role][:3]]
    time = values["time"].to_numpy()
    counted = counting_on(time, measured, values.index.to_numpy(), log, is_position=bool(position))
    return values if counted is time else values.assign(time=counted)


def read_fields(table: Table, found: dict[str, Column], needed: tuple[str, ...], log: Log) -> pd.DataFrame:
    """Time and the fields found, in the project's units and indexed by line."""
    plan = plan_fields(table, found, needed, log)
    read, lines = table.read(plan.readers)
    return pd.DataFrame(plan.convert(read), index=pd.Index(lines, name="place", copy=False), copy=False)


def plan_fields(
    table: Table, found: dict[str, Column], needed: tuple[str, ...], log: Log, own_time: TimePlan | None = None
) -> FieldPlan:
    plan = own_time or plan_time(table, found, log)
    missing = ["time"] * (plan is None) + [field.removeprefix("wheel_") for field in needed if field not in found]
    if missing or plan is None:
        hint = ", or give a phone export's whole folder" if {"ax", "gx"} & set(missing) else ""
        if {"x", "y"} <= {squash(header) for header in table.headers} and "lat" in missing:
            hint = ", or east=x,north=y for local metres"
        raise log.error(
            f"has no column for {', '.join(missing)}; it has {describe(table.headers)}. "
            f"Name one with --columns {missing[0]}=COLUMN{hint}"
        )
    fields = {
        field: column
        for field, column in found.items()
        if field not in TIME_FIELDS and _has_known_unit(field, column, field in needed, log)
    }
    readers = {column.index: _cell_reader(field, column, table) for field, column in fields.items()}

    def convert(read: dict[int, Any]) -> dict[str, Any]:
        values = {field: _converted(field, column, read[column.index]) for field, column in fields.items()}
        return {"time": plan.seconds(read)} | values

    return FieldPlan(readers | plan.readers, convert)


def holds_only_ranges(table: Table, log: Log) -> bool:
    fields = {field for header in table.headers for field in meanings(header)}
    fields |= {rule.field for rule in log.options.column_rules()}
    has_position = "lat" in fields or "east" in fields
    return "pseudorange" in fields and "sat_x" in fields and not has_position


def _settle_position(found: dict[str, Column], table: Table, log: Log) -> None:
    """Keep one kind of position."""
    plain = {
        split_header(header)[0]: Column(i, header, split_header(header)[1]) for i, header in enumerate(table.headers)
    }
    for east, north in (("x", "y"), ("e", "n"), ("xm", "ym")):  # these mean other things too, unless in metres
        if "east" not in found and east in plain and north in plain:
            in_metres = log.options.origin or east == "xm" or squash(plain[east].unit) in columns.LENGTH
            found |= {"east": plain[east], "north": plain[north]} if in_metres else {}
    asked_for_local = any(rule.field == "east" for rule in log.options.column_rules())
    is_local = {"east", "north"} <= found.keys() and (asked_for_local or "lat" not in found)
    unused = ["lat", "lon"] if is_local else ["east", "north"]
    if "radius95" in plain:  # a track of ours, where rows without a fix have a position all the same
        unused.append("valid")
    if "valid" in found and "quality" in found and found["valid"].index == found["quality"].index:
        unused.append("valid")  # a column is read once, and a quality of 0 says the same
    for field in unused:
        found.pop(field, None)


def _settle_motion(found: dict[str, Column], table: Table, log: Log) -> None:
    """Decide whether `speed` is the wheels' or the receiver's, and whether `yaw_rate` is an IMU's."""
    if "gx" in found and "gz" not in found and "yaw_rate" in found:
        found["gz"] = found["yaw_rate"]
    if log.role == "odometry" and "yaw_rate" not in found and "gz" in found:
        found["yaw_rate"] = found.pop("gz")
    from_wheels = log.role == "odometry" or ("yaw_rate" in found and not {"course", "heading"} & found.keys())
    if from_wheels and "speed" in found and "wheel_speed" not in found:
        found["wheel_speed"] = found.pop("speed")
    if log.role == "odometry":
        found.pop("speed", None)
        if "yaw_rate" not in found and len(table.headers) > len(found) and "imu" not in log.given_apart:
            log.notes.append(f"has no yaw rate among {describe(table.headers)}; --columns yaw_rate=COLUMN names one")
    if log.role != "gps":
        return
    if 0 < len(present := [field for field in _IMU if field in found]) < len(_IMU):
        if log.wants("imu"):
            log.notes.append(f"{', '.join(present)} left unused: an IMU needs all of {', '.join(_IMU)}")
        found.pop("gx", None)
    if "yaw_rate" in found and not {"wheel_speed", "gx"} & found.keys() and log.wants("odometry"):
        log.notes.append("the yaw rate is unused without a wheel speed; --columns odometry.speed=COLUMN names one")


def _has_known_unit(field: str, column: Column, needed: bool, log: Log) -> bool:
    units = FIELDS[field].units
    if units is None or not column.unit or squash(column.unit) in units:
        return True
    cause = f"'{column.unit}' in column '{column.header}' is not a known unit"
    advice = f"state it with --columns '{field}={column.header}:UNIT'"
    if not column.unit.isascii():
        advice += ", or the file's code page with --encoding"
    if needed or field in ("yaw_rate", *_IMU):
        raise log.error(f"{cause}; {advice}")
    log.notes.append(f"{cause}, so the column is left out; {advice}")
    return False


def _cell_reader(field: str, column: Column, table: Table) -> CellReader | None:
    if field == "system":
        return str.strip
    if field == "provider":
        return network_sigma
    if field == "quality":
        return lambda text: min(quality_of(text), _OTHER_QUALITY)
    if field in ("lat_side", "lon_side"):
        return lambda text: float(text.strip().upper().startswith(("S", "W")))
    if field in ("valid", "status"):
        is_type = "type" in squash(column.header)  # in any other column, all codes from 1 up mean the same
        return _fix_code if is_type else lambda text: min(_fix_code(text), 1.0)
    if field in ("lat", "lon"):
        decimal = table.decimal(column.index)
        sample = table.sample(column.index)
        if any(math.isinf(to_number(cell)) and math.isfinite(to_degrees(cell)) for cell in sample):
            return partial(to_degrees, decimal=decimal)
    return None


@lru_cache(maxsize=256)
def _fix_code(text: str) -> float:
    """A number as written, -1 for a word that means no fix, and NaN for any other."""
    number = to_number(text)
    return -1.0 if squash(text) in NO_FIX_WORDS else number if math.isfinite(number) else math.nan


def _converted(field: str, column: Column, values: Any) -> Any:
    if field == "system":
        return values.astype(str)
    unit = squash(column.unit)
    if unit == "ddmm":
        return column.sign * columns.from_degrees_and_minutes(values)
    factor = column.sign * (FIELDS[field].units or {}).get(unit, 1)
    return values if factor == 1 else values * factor


def _motion(values: pd.DataFrame, fields: tuple[str, ...], split: int, log: Log) -> pd.DataFrame:
    """A motion table. The columns from `split` on come from a second sensor, which may have rows of its own."""
    motion = values[["time", *(field for field in fields if field in values)]]
    if "yaw_rate" in motion and len(motion) and motion["yaw_rate"].isna().all():
        log.notes.append("the yaw rate column is empty")
        motion = motion.drop(columns="yaw_rate")
    if motion.shape[1] > split:
        has_first, has_second = motion.iloc[:, 1].notna(), motion.iloc[:, split].notna()
        if has_first.any() and has_second.any() and not (has_first & has_second).any():
            second = motion.iloc[:, [0, *range(split, motion.shape[1])]]
            motion = join_streams(motion.iloc[:, :split][has_first], second[has_second])
    if log.role == "gps":
        motion = motion.dropna(subset=motion.columns[1:], how="all")
    return motion.rename(columns={"wheel_speed": "speed"})


def with_checked_quality(values: Values, column: Column, tally: Counter[str], log: Log) -> Values:
    """A column named `quality` may be a score or a percentage, whose 0 and 6 are not GGA's.

    `tally` carries the evidence from one block of a stream to the next.
    """
    quality = values["quality"]
    other, void = quality == _OTHER_QUALITY, quality == 0
    tally.update(other=int(other.sum()), stated=int((quality > 0).sum()))
    is_gga = 10 * tally["other"] < tally["stated"]
    if is_gga or "valid" in meanings(column.header):
        values = values | {"void": void}
    if is_gga:
        return values | {"quality": np.where(other, np.inf, quality)}
    if not np.isnan(quality).all():
        log.notes.append(f"column '{column.header}' does not hold GGA's fix qualities, so it is left out")
    return {field: cells for field, cells in values.items() if field != "quality"}


def fix_columns(values: Values, lines: Integers, log: Log) -> tuple[Values, Integers]:
    """The rows that hold a fix, with the columns of navfilter.core.tables, and their places among `lines`."""
    first, second = ("east", "north") if "east" in values else ("lat", "lon")
    placed = ~(np.isnan(values[first]) & np.isnan(values[second]) & log.repeats_fixes)
    void = values.get("void", np.zeros(len(lines), bool)) | (values.get("status", 0) < 0)  # ROS counts from -1
    if "valid" in values:
        void |= without_fix(values["valid"], log)
    log.skipped[NO_FIX] += int((void & placed).sum())
    kept = np.flatnonzero(placed & ~void)
    fixes = {field: cells[kept] for field, cells in values.items()}
    if "east" in fixes:
        fixes["lat"], fixes["lon"] = _from_local(fixes["east"], fixes["north"], log)
    for field, limit in (("lat", 90), ("lon", 360)):
        if f"{field}_side" in fixes:
            fixes[field] = np.where(fixes[f"{field}_side"] > 0, -abs(fixes[field]), fixes[field])
        given = np.flatnonzero(np.isfinite(fixes[field]) & (fixes[field] != 0))
        if len(given) and (abs(fixes[field][given]) > limit).all():
            raise log.error(
                f"{log.place} {lines[kept[given[0]]]}: {field} is {fixes[field][given[0]]:.10g}, beyond ±{limit}°. "
                "Are the columns swapped? For other units use --columns lat=:ddmm,lon=:ddmm (or :e7), "
                "or east=COLUMN,north=COLUMN"
            )
    if "sigma" not in fixes and "accuracy" in fixes:
        fixes["sigma"] = fixes["accuracy"] * columns.SIGMA_PER_ACCURACY
    if "sigma" not in fixes and "variance" in fixes:
        fixes["sigma"] = np.sqrt(fixes["variance"].clip(min=0))
    if log.role == "gps" and "course" not in fixes and "heading" in fixes:
        fixes["course"] = fixes["heading"]
    if "provider" in fixes and "sigma" in (table := with_network_sigma(pd.DataFrame(fixes), log)):
        fixes["sigma"] = table["sigma"].to_numpy()
    return fixes, kept


def _from_local(east: Floats, north: Floats, log: Log) -> tuple[Floats, Floats]:
    from navfilter.core.geodesy import LocalFrame

    radius = np.hypot(east, north)
    known = np.isfinite(radius)
    if known.any() and radius[known].min() > _FARTHEST_START:
        raise log.error(
            f"east and north stay over {_FARTHEST_START / 1e3:.0f} km from their origin, as in UTM; "
            "convert them to latitude and longitude, or subtract a nearby point and give it as --origin"
        )
    if log.options.origin is None:
        log.notes.append("positions are local metres, so they are placed at 0°N 0°E; --origin LAT,LON moves them")
    log.local = True
    lat, lon = radius.copy(), radius.copy()  # which keeps blank and unreadable rows apart
    if known.any():
        frame = LocalFrame(*(log.options.origin or (0, 0)))
        lat[known], lon[known], _ = frame.to_globe(east[known] + 1j * north[known])
    return lat, lon
