"""Garmin's Training Center XML."""

from array import array

import numpy as np
import pandas as pd

from navfilter.io.formats.markup import elements, leaves, plain_markup
from navfilter.io.log import Log, counted
from navfilter.io.source import Source, decode
from navfilter.io.tabular.date_text import has_zone, local_to_utc, stamp_seconds
from navfilter.io.tabular.numerals import to_numbers

_NUMBERS = {"LatitudeDegrees": "lat", "LongitudeDegrees": "lon", "AltitudeMeters": "height", "Speed": "speed"}
_TAGS = "|".join(["Time", *_NUMBERS])


def read(source: Source, log: Log) -> None:
    text = decode(plain_markup(source, "TrainingCenterDatabase", log))
    values, lines, zoned = array("d"), [], False
    for line, point, is_closed in elements(text, "Trackpoint"):
        if not is_closed:
            log.skip_damaged(line, "a track point is not closed")
            continue
        cells = dict(leaves(point, _TAGS))
        stamp = cells.get("Time", "")
        zoned = zoned or has_zone(stamp)
        values.extend([stamp_seconds(stamp), *to_numbers([cells.get(tag, "") for tag in _NUMBERS])])
        lines.append(line)
    columns = ["time", *_NUMBERS.values()]
    fixes = pd.DataFrame(np.reshape(values, (-1, len(columns))), pd.Index(lines, name="place"), columns)
    log.tables["gps"] = fixes if zoned else fixes.assign(time=local_to_utc(fixes["time"].to_numpy(), log))
    log.holds = counted(len(lines), "track point")
