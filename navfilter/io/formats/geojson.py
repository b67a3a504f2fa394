"""GeoJSON: lines with a time for each position, or failing that points with a time among their properties.

A line's times are `coordTimes`, `times`, `coordinateProperties.times` or a fourth coordinate. Points' properties are
read as CSV columns. A file may have a feature a line.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from navfilter.io.cleaning.trips import mark_parts
from navfilter.io.formats.csv import read_table
from navfilter.io.log import DAMAGED, Log, counted, listed
from navfilter.io.source import Source, decode
from navfilter.io.tabular.column_names import meanings
from navfilter.io.tabular.dataframes import FrameTable
from navfilter.io.tabular.json_lines import MOST_KEYS
from navfilter.io.tabular.vehicles import id_rank

Row = dict[str, Any]

_TIME_LISTS = ("coordTimes", "times", "timestamps", "time", "timestamp", "datetimes")
_AXES = ("lon", "lat", "height", "time")  # some writers put the time fourth
_GAP = re.compile(r"[\s\x1e]*")  # RFC 8142 starts each text of a sequence with a record separator
_id_rank = lru_cache(maxsize=MOST_KEYS)(id_rank)
_meanings = lru_cache(maxsize=MOST_KEYS)(meanings)


def read(source: Source, log: Log) -> None:
    lines: list[Row] = []
    points: list[Row] = []
    parts: list[int] = []  # which trip each row of `lines` belongs to
    trip = None
    kinds: Counter[str] = Counter()
    named = {rule.target.lstrip("-").split(":")[0].lower() for rule in log.options.column_rules()}
    for feature in _features(decode(source.whole()), log):
        geometry, properties = _object(feature.get("geometry")), _object(feature.get("properties"))
        kinds[kind := str(geometry.get("type", "without geometry"))[:20]] += 1
        stretches = _stretches(kind, geometry.get("coordinates"))
        rows = [row for stretch in stretches for row in stretch]
        times = _times(properties)
        if times is None and kind == "Point":
            points += [_known(properties, row, named) | row for row in rows]
        elif times is not None and len(times) != len(rows):
            log.skipped[DAMAGED] += len(rows)
            log.blame(len(lines) + 1, f"a line has {counted(len(rows), 'position')} and {counted(len(times), 'time')}")
        elif times or (rows and "time" in rows[0]):
            lines += [row | {"time": time} for row, time in zip(rows, times, strict=True)] if times else rows
            is_cut = trip is not None and properties.get("trip") == trip  # at the antimeridian, by our own writer
            first, trip = parts[-1] + (not is_cut) if parts else 0, properties.get("trip")
            parts += [number for number, stretch in enumerate(stretches, first) for _ in stretch]
    rows = lines or points
    keys = list(dict.fromkeys(key for row in rows for key in row))[:MOST_KEYS]
    if rows and (named or any("time" in _meanings(key) for key in keys)):
        cells = [["?" if isinstance(cell := row.get(key), list | dict) else cell for key in keys] for row in rows]
        read_table(FrameTable(pd.DataFrame(cells, columns=keys, dtype=object), log), log)
        if lines and (fixes := log.tables.get("gps")) is not None:
            mark_parts(fixes["time"].to_numpy(), np.array(parts)[fixes.index - 1], log)
    else:
        log.holds = f"{listed(kinds) or 'no features'}, with no times such as coordTimes"
    log.place = "position"


def _features(text: str, log: Log) -> Iterator[Row]:
    """Of a collection, a list, one feature, or a sequence of any of them."""
    decoder, place, is_first = json.JSONDecoder(parse_int=str), 0, True
    while (gap := _GAP.match(text, place)) and gap.end() < len(text):
        try:
            value, place = decoder.raw_decode(text, gap.end())
        except RecursionError:
            raise log.error("is JSON that is nested too deeply") from None
        except json.JSONDecodeError as error:
            fault = f"line {error.lineno}, column {error.colno}: the JSON is cut short or damaged"
            if is_first:
                raise log.error(fault) from None
            log.notes.append(f"{fault}, so the rest is not read")
            return
        is_first, value = False, _object(value).get("features", value)
        yield from map(_object, value if isinstance(value, list) else [value])


def _object(value: Any) -> Row:
    return value if isinstance(value, dict) else {}


def _stretches(kind: str, coordinates: Any) -> list[list[Row]]:
    """The positions of each line of a geometry. A point is a line of one, and an area has none."""
    shapes = {"Point": [[coordinates]], "MultiPoint": [coordinates], "LineString": [coordinates]}
    lines = coordinates if kind == "MultiLineString" else shapes.get(kind)
    return [[dict(zip(_AXES, _items(place), strict=False)) for place in _items(line)] for line in _items(lines)]


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _times(properties: Row) -> list[Any] | None:
    """One for each position, through all the lines of a feature."""
    properties = properties | _object(properties.get("coordinateProperties"))
    lists = next((properties[key] for key in _TIME_LISTS if isinstance(properties.get(key), list)), None)
    return lists and [time for line in lists for time in (line if isinstance(line, list) else [line])]


def _known(properties: Row, position: Row, named: set[str]) -> Row:
    """The properties that name a vehicle, or a field which the geometry does not give."""
    return {
        key: value
        for key, value in properties.items()
        if key.lower() in named or _id_rank(key) or (_meanings(key) and not _meanings(key).keys() & position.keys())
    }
