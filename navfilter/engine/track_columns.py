"""The columns of the track, and the numbers that go in them."""

import math

from navfilter.core.geodesy import compass
from navfilter.core.numerics.arrays import Complexes, Floats, Records
from navfilter.core.numerics.compiled import kernel, part

FIX_LABELS = ("none", "used", "outlier")
COLUMNS = (
    *("time", "lat", "lon", "east", "north", "heading", "speed", "radius95", "fix"),
    *("breakdown", "tolerated_fixes", "flagged_fixes", "heading_observable", "breakdown_exact", "tolerated_satellites"),
    *("protection", "gyro_bias", "speed_scale", "gps_delay"),
    *("satellites", "rejected_satellites", "satellite_breakdown", "height", "vertical_protection"),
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
