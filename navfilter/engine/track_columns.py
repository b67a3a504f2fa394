"""The columns of the track, and the numbers that go in them."""

import math

from navfilter.core.geodesy import compass
from navfilter.core.numerics.arrays import Complexes, Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.core.tables import Quality

FIX_LABELS = ("none", "used", "outlier")
SOLUTIONS = ("dead-reckoned", "receiver", "single", "dgnss", "float", "fixed")
DEAD_RECKONED, RECEIVER, SINGLE, DGNSS, FLOAT, FIXED = range(len(SOLUTIONS))
COLUMNS = (
    *("time", "lat", "lon", "east", "north", "heading", "speed", "radius95", "fix"),
    *("breakdown", "tolerated_fixes", "flagged_fixes", "heading_observable", "breakdown_exact", "tolerated_satellites"),
    *("protection", "gyro_bias", "speed_scale", "gps_delay"),
    *("satellites", "rejected_satellites", "satellite_breakdown", "height", "vertical_protection", "solution"),
)
COUNTS = ("breakdown", "tolerated_fixes", "flagged_fixes", "heading_observable")
SATELLITE_COUNTS = (
    "satellites",
    "rejected_satellites",
    "satellite_breakdown",
    "tolerated_satellites",
    "breakdown_exact",
)
PLACES = {name: place for place, name in enumerate(COLUMNS)}

_TIME, _LAT, _LON, _EAST, _NORTH, _HEADING, _SPEED, _RADIUS, _FIX = range(PLACES["fix"] + 1)
_BIAS, _SCALE, _DELAY, _SATELLITES, _REJECTED = range(PLACES["gyro_bias"], PLACES["rejected_satellites"] + 1)
_SOLUTION = PLACES["solution"]
_DIFFERENTIAL, _UNMEASURED = int(Quality.DIFFERENTIAL), int(Quality.DEAD_RECKONED)
_compass = part(compass)


@kernel(allocates=False)
def write_rows(
    table: Floats,
    steps: Records,
    estimates: Records,
    ranges: Records,
    lat: Floats,
    lon: Floats,
    east_yaw: Floats,
    local: Complexes,
    delay: float,
) -> None:
    """The columns that come straight from the steps and their estimates; the rest are left empty. `delay` was given."""
    table.fill(math.nan)
    first = 0
    for k in range(len(steps)):
        row, step, estimate = table[k], steps[k], estimates[k]
        row[_TIME], row[_LAT], row[_LON] = step.time, lat[k], lon[k]
        row[_EAST], row[_NORTH], row[_HEADING] = local[k].real, local[k].imag, _compass(estimate.yaw - east_yaw[k])
        row[_SPEED], row[_RADIUS], row[_FIX] = estimate.speed, estimate.radius95, step.has_fix * (1 + estimate.outlier)
        row[_BIAS], row[_SCALE], row[_DELAY] = (
            estimate.gyro_bias,
            estimate.speed_scale,
            estimate.gps_delay + delay,
        )
        row[_SATELLITES], row[_REJECTED] = step.range_count, 0.0
        while first < len(ranges) and ranges[first].time <= step.time:
            row[_REJECTED] += ranges[first].rejected or ranges[first].fault != 0
            first += 1
        row[_SOLUTION] = _solution(step, estimate)


@part
def _solution(step: Record, estimate: Record) -> int:
    """What the row rests on, short of the carrier phase. Beside ranges, only a corrected fix outweighs them."""
    fix = step.fix
    corrected = step.has_fix and fix.quality >= _DIFFERENTIAL
    if step.has_fix and fix.derived:
        return DGNSS if corrected else SINGLE
    believed = step.has_fix and not (estimate.outlier or step.quality.stale or fix.quality >= _UNMEASURED)
    if step.range_count and not (believed and corrected):
        return SINGLE
    return RECEIVER if believed else DEAD_RECKONED
