"""RINEX 2, 3 and 4 observation and navigation files.

Files of one type and version may be joined end to end. SBAS and NavIC are passed over, with a warning.
"""

from navfilter.io.formats.rinex.header import read_header
from navfilter.io.formats.rinex.navigation import read_navigation
from navfilter.io.formats.rinex.observations import read_observations
from navfilter.io.log import Log
from navfilter.io.source import Source

_OTHER_KINDS = {"M": "meteorological", "C": "clock"}


def read(source: Source, log: Log) -> None:
    header, body = read_header(source, log)
    if header.kind == "O":
        if log.role == "nav":
            raise log.error("is a RINEX observation file, but --nav needs a navigation file; give this one as the log")
        log.holds, log.station = "RINEX observations", header.antenna_position
        if log.role in ("gps", "pseudoranges"):
            read_observations(header, body, log)
    elif header.is_navigation:
        if log.role != "nav":
            raise log.error("is a RINEX navigation file; give it with --nav, and the observation file as the log")
        read_navigation(header, body, log)
    else:
        kind = _OTHER_KINDS.get(header.kind, f"type {header.kind!r}")
        raise log.error(f"is a RINEX {kind} file, which holds neither observations nor ephemerides")
