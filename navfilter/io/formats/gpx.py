"""GPX 1.0 and 1.1 track points.

Each point is parsed by itself, so a damaged one costs no others.

Points without a time or with `<fix>none</fix>`, routes and waypoints are not fixes. OsmAnd's `<hdop>` is an accuracy in
metres.
"""

import re
from array import array
from math import inf, isfinite, nan
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from navfilter.io.cleaning.fix_kinds import network_sigma, quality_of, with_network_sigma
from navfilter.io.formats.markup import plain_markup
from navfilter.io.log import NO_FIX, Log, counted
from navfilter.io.source import Source, decode
from navfilter.io.tabular.column_names import SIGMA_PER_ACCURACY
from navfilter.io.tabular.date_text import stamp_seconds
from navfilter.io.tabular.numerals import to_numbers

_NUMBERS = ("lat", "lon", "height", "hdop", "satellites", "speed", "course", "sigma")
_COLUMNS = ("time", *_NUMBERS, "quality", "provider")
# Elements of a point, or of the extensions that Garmin and phone apps write. All are in SI units and degrees.
_ELEMENTS = {
    "ele": "height",
    "hdop": "hdop",
    "sat": "satellites",
    "speed": "speed",
    "course": "course",
    "bearing": "course",
    "accuracy": "sigma",
    "hacc": "sigma",
    "accuracy_horizontal": "sigma",
    "fix": "fix",
    "quality": "quality",  # ours, since <fix> has no word for RTK or dead reckoning
    "src": "provider",
    "provider": "provider",
}
_POINT_END = re.compile(rb"\A[^<>]*/>|</trkpt\s*>")


def read(source: Source, log: Log) -> None:
    text = plain_markup(source, "gpx", log)
    opening, *points = re.split(rb"<trkpt\b", text)
    values = array("d")
    line = 1 + opening.count(b"\n")
    lines = []
    opens_segment = False
    for point in points:
        try:
            if row := _point(point, line, log):
                values.extend(row)
                lines.append(line)
                if opens_segment and isfinite(row[0]):
                    log.trip_starts.append(row[0])
                    opens_segment = False
        except ElementTree.ParseError:
            log.skip_damaged(line, "a track point is not well-formed XML")
        line += point.count(b"\n")
        opens_segment |= b"<trkseg" in point
    fixes = pd.DataFrame(np.reshape(values, (-1, len(_COLUMNS))), pd.Index(lines, name="place"), _COLUMNS)
    if re.search(rb"creator\s*=\s*[\"']OsmAnd", opening):  # it writes the accuracy in metres as <hdop>
        fixes = fixes.assign(sigma=fixes["sigma"].fillna(fixes["hdop"]), hdop=nan)
    log.tables["gps"] = with_network_sigma(fixes.assign(sigma=fixes["sigma"] * SIGMA_PER_ACCURACY), log)
    kinds = {b"<trkpt": "track point", b"<rtept": "route point", b"<wpt": "waypoint"}
    log.holds = ", ".join(counted(text.count(tag), kind) for tag, kind in kinds.items())


def _point(text: bytes, line: int, log: Log) -> list[float] | None:
    end = _POINT_END.search(text)
    markup = decode(b"<trkpt" + text[: end.end() if end else 0])
    point = ElementTree.fromstring(re.sub(r"&(?!#)", "&amp;", markup))  # loggers leave bare ampersands in names
    cells = {"lat": point.get("lat", "?"), "lon": point.get("lon", "?")}
    time = nan
    for element in point.iter():
        tag, content = element.tag.rpartition("}")[2].lower(), (element.text or "").strip()
        if tag == "fix" and content == "none":
            log.skipped[NO_FIX] += 1
            return None
        if tag == "time" and time is nan and (time := stamp_seconds(content)) == inf:
            log.skip_damaged(line, f"{content[:40]!r} is not a time")
            return None
        if tag in _ELEMENTS:
            cells.setdefault(_ELEMENTS[tag], content)
    qualities = (quality_of(cells.get(name, "")) for name in ("quality", "fix"))
    quality = next((quality for quality in qualities if 0 < quality < inf), nan)
    numbers = to_numbers([cells.get(column, "") for column in _NUMBERS])
    return [time, *numbers, quality, network_sigma(cells.get("provider", ""))]
