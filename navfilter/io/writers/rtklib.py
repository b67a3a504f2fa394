"""Solutions in RTKLIB's .pos format, as latitude, longitude and height in GPS time."""

import math
from collections.abc import Iterable, Iterator
from datetime import timedelta

import numpy as np

from navfilter.core.dates import UNIX_EPOCH, leap_seconds
from navfilter.core.tables import Quality
from navfilter.io.writers.solution import Solution

_CODES = {Quality.RTK_FIXED: 1, Quality.RTK_FLOAT: 2, Quality.DIFFERENTIAL: 4, Quality.PLAIN: 5}
_DEAD_RECKONED = 7
# RTKLIB finds the time system, the frame and the separator in the last of these lines.
_HEADER = (
    "% program   : navfilter\n"
    "% (Q=1:fix,2:float,4:dgps,5:single,7:dead reckoning; ns=satellites used; 0=not known)\n"
    "%  GPST                  latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)   sde(m)   sdu(m)  sdne(m)"
    "  sdeu(m)  sdun(m) age(s)  ratio\n"
)


def lines(solutions: Iterable[Solution]) -> Iterator[str]:
    yield _HEADER
    for given in solutions:
        row = Solution._make(value if math.isfinite(value) else 0.0 for value in given)
        moment = UNIX_EPOCH + timedelta(milliseconds=round(1000 * (row.time + int(leap_seconds(np.array(row.time))))))
        covariance = row.correlation * row.sigma_east * row.sigma_north
        errors = row.sigma_north, row.sigma_east, row.sigma_up, math.copysign(abs(covariance) ** 0.5, covariance), 0, 0
        yield (
            f"{moment:%Y/%m/%d %H:%M:%S}.{moment.microsecond // 1000:03} {row.lat:14.9f} {row.lon:14.9f} "
            f"{row.height:10.4f} {_CODES.get(row.quality, _DEAD_RECKONED):3} {row.satellites:3.0f} "
            f"{' '.join(f'{error:8.4f}' for error in errors)} {row.age:6.2f}    0.0\n"
        )
