"""device_gnss.csv of Google's Smartphone Decimeter Challenge: Android's Raw records, with derived columns after."""

import re

from navfilter.io.formats.android.raw import RawReader
from navfilter.io.log import Log
from navfilter.io.source import Source

_HEADER = re.compile("Nanos|nanos|NANOS")  # in any style of column names


def read(source: Source, log: Log) -> None:
    log.holds = "Android's raw measurements"
    if not log.wants_raw:
        return
    reader, separator = RawReader(log), ""
    for number, line in source.lines():
        if is_header := _HEADER.search(line):
            separator = max(",;\t", key=line.count)
        if not separator or line.startswith("#"):
            continue
        line = line.replace('"', "")
        if separator != ",":  # any commas are decimal ones
            line = line.replace(",", ".").replace(separator, ",")
        if is_header:
            reader.set_header(line)
        elif line.strip(", "):
            reader.add(number, line)
    reader.finish()
