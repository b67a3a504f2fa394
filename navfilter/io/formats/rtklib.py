"""RTKLIB solution files (.pos): geodetic, ECEF or baseline positions, in GPS time, UTC or JST.

Baselines need a `ref pos` or `--origin`. Without a header, four decimals mean metres. GPS time becomes UTC by that
date's leap seconds, of which the last known is 2017-01-01.
"""

import re
from array import array

import numpy as np
import pandas as pd

from navfilter.core.dates import GPS_EPOCH, WEEK, gps_to_utc
from navfilter.core.geodesy import compass, enu_axes, from_ecef, to_ecef
from navfilter.core.numerics.arrays import Floats
from navfilter.core.tables import Quality
from navfilter.io.log import NO_FIX, Log
from navfilter.io.source import Source
from navfilter.io.tabular.date_text import stamp_seconds
from navfilter.io.tabular.numerals import to_number

_HEADER = re.compile(r"%\s*(GPST|UTC|JST)[\s,;]+(latitude\(deg|latitude\(d|x-ecef|e-baseline)")
_SEPARATOR = re.compile(r"[\s,;]+")
# After the time: 3 of position, Q, ns, 3 deviations, 3 signed roots of covariances, age, ratio, 3 of velocity.
_WIDTH = 16
_DECIMALS_OF_METRES = 4  # degrees have 9
_BELOW_ANY_GROUND = 6.3e6  # m from the centre of the Earth
_JST_AHEAD = 9 * 3600
_QUALITIES = {
    1: Quality.RTK_FIXED,
    2: Quality.RTK_FLOAT,
    3: Quality.DIFFERENTIAL,  # SBAS
    4: Quality.DIFFERENTIAL,
    5: Quality.PLAIN,
    6: Quality.DIFFERENTIAL,  # PPP, for which GGA has no number
    7: Quality.DEAD_RECKONED,
}


def read(source: Source, log: Log) -> None:
    header, base, has_fine_digits = None, "", False
    values, lines = array("d"), []
    for number, line in source.lines():
        if line.startswith(("%", "#")):
            header = header or _HEADER.match(line)
            base = line.partition(":")[2] if re.match(r"%\s*ref pos", line) else base
            continue
        try:
            cells = _SEPARATOR.split(line)
            values.extend(_row(cells, sexagesimal=bool(header and header[2] == "latitude(d")))
            has_fine_digits = has_fine_digits or len(cells[2].partition(".")[2]) > _DECIMALS_OF_METRES
            lines.append(number)
        except ValueError:
            log.skip_damaged(number, "a solution is cut short or not numeric")
    log.holds = "RTKLIB solutions" if lines else "an RTKLIB header and no solutions"
    rows = np.reshape(values, (-1, 1 + _WIDTH))
    solved = rows[:, 4] > 0
    log.skipped[NO_FIX] += int((~solved).sum())
    if not solved.any():
        return
    time, rows = rows[solved, 0], rows[solved, 1:]
    if header:
        clock, frame = header.groups()
    else:
        is_ecef = np.median(np.linalg.norm(rows[:, :3], axis=1)) > _BELOW_ANY_GROUND
        clock, frame = "GPST", "x-ecef" if is_ecef else "latitude" if has_fine_digits else "e-baseline"
        log.notes.append("has no header, so its times are taken to be GPS time, as RTKLIB writes by default")
    time = gps_to_utc(time) if clock == "GPST" else time - _JST_AHEAD * (clock == "JST")
    fixes = _fixes(rows, frame, base, log).assign(time=time.round(6), satellites=rows[:, 4])
    fixes["quality"] = pd.Series(rows[:, 3]).map(_QUALITIES)
    log.tables["gps"] = fixes.set_axis(pd.Index(lines, name="place")[solved])


def _base_position(base: str, log: Log) -> list[float]:
    """From `% ref pos` or else --origin, which has no height."""
    origin = [to_number(cell) for cell in _SEPARATOR.split(base.strip())]
    if len(origin) == 7:
        origin[:6] = _from_sexagesimal(origin)
    if len(origin) == 3 and np.isfinite(origin).all() and abs(origin[0]) <= 90:
        return origin
    if log.options.origin:
        return [*log.options.origin, np.nan]
    raise log.error(
        "holds baselines (east, north and up in metres) but no '% ref pos' in degrees; "
        "give the base as --origin LAT,LON, or write the solution as lat/lon/height"
    )


def _from_sexagesimal(numbers: list[float]) -> list[float]:
    """Latitude and longitude from the first six. -0 degrees keeps its sign as a float."""
    return [np.copysign(abs(d) + m / 60 + s / 3600, d) for d, m, s in (numbers[:3], numbers[3:6])]


def _row(cells: list[str], *, sexagesimal: bool) -> list[float]:
    first, second, *rest = cells
    time = stamp_seconds(f"{first} {second}") if "/" in first else GPS_EPOCH + float(first) * WEEK + float(second)
    numbers = list(map(float, rest))
    if len(numbers) < (9 if sexagesimal else 5):
        raise ValueError(cells)
    if sexagesimal:
        numbers[:6] = _from_sexagesimal(numbers)
    return [time, *(numbers + [np.nan] * _WIDTH)[:_WIDTH]]


def _fixes(rows: Floats, frame: str, base: str, log: Log) -> pd.DataFrame:
    position, variances, velocity = rows[:, :3], rows[:, 5:8] ** 2, rows[:, 13:16]
    horizontal_variance = variances[:, :2].sum(axis=1)
    if frame.startswith("latitude"):
        lat, lon, height = position.T
        north, east = velocity[:, :2].T
    elif frame == "e-baseline":
        origin = _base_position(base, log)
        lat, lon, height = from_ecef(to_ecef(*np.nan_to_num(origin)) + position @ enu_axes(origin[0], origin[1]))
        height = np.where(np.isnan(origin[2]), np.nan, height)
        east, north = velocity[:, :2].T
    else:
        lat, lon, height = from_ecef(position)
        axes = np.array([enu_axes(*point) for point in zip(lat, lon, strict=True)])
        east, north, _ = np.einsum("nij,nj->in", axes, velocity)
        up, covariances = axes[:, 2], rows[:, 8:11] * abs(rows[:, 8:11])  # xy, yz, zx
        vertical_variance = (up**2 * variances + 2 * up * np.roll(up, -1, axis=1) * covariances).sum(axis=1)
        horizontal_variance = variances.sum(axis=1) - vertical_variance
        lat = np.where(position.any(axis=1), lat, 0)  # the centre of the Earth is "no solution", not the pole
    speed = np.hypot(east, north)
    speed = np.where(speed > 0, speed, np.nan)  # exact zeros stand in for a velocity that was not estimated
    course = np.where(speed > 0, compass(np.arctan2(north, east)), np.nan)
    sigma = np.sqrt(horizontal_variance / 2)
    return pd.DataFrame({"lat": lat, "lon": lon, "height": height, "sigma": sigma, "speed": speed, "course": course})
