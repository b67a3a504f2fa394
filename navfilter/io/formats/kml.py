"""KML and KMZ: `gx:Track`, or failing that points with a time stamp.

Arrays of speed, bearing and accuracy are read. A line has no times, and gives no fixes.
"""

import re
from math import inf

import numpy as np
import pandas as pd

from navfilter.io.cleaning.trips import mark_parts
from navfilter.io.formats.markup import elements, leaves, plain_markup
from navfilter.io.log import DAMAGED, Log, counted
from navfilter.io.source import Source, decode
from navfilter.io.tabular.column_names import SIGMA_PER_ACCURACY, squash
from navfilter.io.tabular.date_text import has_zone, local_to_utc, stamp_seconds
from navfilter.io.tabular.numerals import to_numbers

Row = dict[str, str | int]

# The arrays that phone apps add to a track.
_ARRAYS = {
    "speed": "speed",
    "bearing": "course",
    "course": "course",
    "accuracy": "sigma",
    "accuracyhorizontal": "sigma",
    "hdop": "hdop",
    "satellites": "satellites",
    "quality": "quality",
}


def read(source: Source, log: Log) -> None:
    text = decode(plain_markup(_document(source, log) if source.path.is_dir() else source, "kml", log))
    tracks = [_track(*track, log) for track in elements(text, "Track")]
    rows = [row for track in tracks for row in track] or _stamped_points(text)
    counts = {kind: len(re.findall(rf"<{tag}\b", text)) for tag, kind in (("Track", "track"), ("Point", "point"))}
    log.holds = ", ".join(counted(count, kind) for kind, count in counts.items())
    if lines := text.count("<LineString"):
        log.holds += f", {counted(lines, 'line without times')}"
    if not rows:
        return
    cells = pd.DataFrame(rows).set_index("place").fillna("")
    stamps = cells.pop("time").tolist()
    fixes = cells.apply(lambda column: to_numbers(column.tolist())).assign(time=list(map(stamp_seconds, stamps)))
    if not any(map(has_zone, stamps)):
        fixes["time"] = local_to_utc(fixes["time"].to_numpy(), log)
    if "height" in fixes and not fixes["height"].fillna(0).any():  # which is how a track on the ground is written
        del fixes["height"]
    if "sigma" in fixes:
        fixes["sigma"] *= SIGMA_PER_ACCURACY
    if any(tracks):
        mark_parts(fixes["time"].to_numpy(), np.repeat(np.arange(len(tracks)), list(map(len, tracks))), log)
    log.speed_unit_assumed = True
    log.tables["gps"] = fixes


def _document(folder: Source, log: Log) -> Source:
    """Of an unpacked KMZ."""
    first, *others = sorted(folder.path.glob("*.[kK][mM][lL]"), key=lambda path: (path.name != "doc.kml", path.name))
    if others:
        log.notes.append(f"holds several KML files, of which {first.name} is read")
    return folder.member(first)


def _row(line: int, stamp: str, position: str) -> Row:
    parts = position.split() if re.search(r"\d\s+[-+\d]", position) else position.split(",")
    parts = parts if len(parts) <= 3 else [str(inf)] * 2
    return {"place": line, "time": stamp, **dict(zip(("lon", "lat", "height"), [*parts, ""], strict=False))}


def _track(line: int, track: str, is_closed: bool, log: Log) -> list[Row]:
    """The n-th time belongs to the n-th position, so a lost element spoils all unless the two alternate."""
    found = leaves(track, "when|coord")
    stamps, positions = ([text for tag, text in found if tag == kind] for kind in ("when", "coord"))
    pairs = list(zip(stamps, positions, strict=False))
    if len(stamps) != len(positions):
        log.blame(line, f"a track has {counted(len(stamps), 'time')} and {counted(len(positions), 'position')}")
        adjacent = [(a[1], b[1]) for a, b in zip(found, found[1:], strict=False) if (a[0], b[0]) == ("when", "coord")]
        if len(adjacent) > 1:
            pairs = adjacent
        elif is_closed:
            pairs = []
        log.skipped[DAMAGED] += max(len(stamps), len(positions)) - len(pairs)
    rows = [_row(line, *pair) for pair in pairs]
    for _, array, _ in elements(track, "SimpleArrayData"):
        name, values = re.match(r"\s*name\s*=\s*[\"']([^\"']*)", array), leaves(array, "value")
        if name and (column := _ARRAYS.get(squash(name[1]))) and len(values) == len(rows):
            for row, (_, value) in zip(rows, values, strict=True):
                row[column] = value
    return rows


def _stamped_points(text: str) -> list[Row]:
    rows = []
    for line, placemark, _ in elements(text, "Placemark"):
        cells = dict(leaves(placemark, "when|begin|coordinates"))
        stamp = cells.get("when", cells.get("begin"))
        if stamp and "<Point" in placemark and "<LineString" not in placemark:
            rows.append(_row(line, stamp, cells.get("coordinates", "")))
    return rows
