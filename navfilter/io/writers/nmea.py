"""A solution as the NMEA sentences GGA, RMC and GST."""

import math
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from navfilter.core.dates import DAY, is_dated
from navfilter.core.tables import Quality
from navfilter.io.tabular.column_names import KNOT
from navfilter.io.writers.solution import CARRIER_PHASE, Solution

_MODES = {
    Quality.PLAIN: "A",
    Quality.DIFFERENTIAL: "D",
    Quality.RTK_FIXED: "R",
    Quality.RTK_FLOAT: "F",
    Quality.DEAD_RECKONED: "E",
    Quality.MANUAL: "M",
    Quality.SIMULATED: "S",
}


def sentences(solution: Solution) -> str:
    return gga(solution) + _rmc(solution) + _gst(solution)


def gga(solution: Solution) -> str:
    sky = f"{_field(min(solution.satellites, 99), '02.0f')},{_field(min(solution.hdop, 99.9), '.1f')}"
    height = _field(solution.height, ".3f" if solution.quality in CARRIER_PHASE else ".2f")
    status = f"{solution.quality:d},{sky},{height},M,,M,{_field(solution.age, '.1f')},"
    return _sentence(f"GPGGA,{_clock(solution)},{_position(solution)},{status}")


def _rmc(solution: Solution) -> str:
    second = round(solution.time * 1000) // 1000
    date = f"{datetime.fromtimestamp(second, UTC):%d%m%y}" if is_dated(solution.time) else ""
    motion = f"{_field(solution.speed / KNOT, '.2f')},{_field(round(solution.course, 1) % 360, '.1f')}"
    return _sentence(f"GPRMC,{_clock(solution)},A,{_position(solution)},{motion},{date},,,{_MODES[solution.quality]}")


def _gst(solution: Solution) -> str:
    east, north = solution.sigma_east, solution.sigma_north
    mean, excess, covariance = (north**2 + east**2) / 2, (north**2 - east**2) / 2, solution.correlation * east * north
    spread = math.hypot(excess, covariance)
    bearing = round(math.degrees(math.atan2(covariance, excess)) / 2, 1) % 180  # of the major axis
    form = ".3f" if solution.quality in CARRIER_PHASE else ".2f"
    axes = ",".join(_field(math.sqrt(abs(mean + side * spread)), form) for side in (1, -1))
    sigmas = ",".join(_field(sigma, form) for sigma in (north, east, solution.sigma_up))
    return _sentence(f"GPGST,{_clock(solution)},,{axes},{_field(bearing, '.1f')},{sigmas}")


def _clock(solution: Solution) -> str:
    minutes, within_minute = divmod(round(solution.time * 1000) % (DAY * 1000), 60_000)
    return f"{minutes // 60:02}{minutes % 60:02}{within_minute / 1000:06.3f}"


def _position(solution: Solution) -> str:
    return f"{_angle(solution.lat, 2, 'NS')},{_angle(solution.lon, 3, 'EW')}"


def _field(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else ""


def _angle(degrees: float, width: int, sides: str) -> str:
    whole, micro_minutes = divmod(round(abs(degrees) * 60e6), 60_000_000)
    return f"{whole:0{width}}{micro_minutes / 1e6:09.6f},{sides[bool(degrees < 0)]}"


def _sentence(body: str) -> str:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"
