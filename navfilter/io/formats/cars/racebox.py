"""RaceBox's CSV exports, whose units follow the app's settings.

A speed with no unit is in km/h, mph or m/s, whichever fits the fixes. Beside mph, an altitude with no unit is taken as
feet, with a warning. Motorcycle exports lack `GForceY`, and give no IMU.
"""

from navfilter.io.cleaning.unstated_units import speed_unit
from navfilter.io.formats.cars import Channels, axes, find_channels, needed, store_fixes, store_motion
from navfilter.io.formats.csv import read_fields
from navfilter.io.log import Log
from navfilter.io.source import Source
from navfilter.io.tabular.column_names import LENGTH
from navfilter.io.tabular.delimited import DelimitedFile

_CHANNELS: Channels = {
    "time": ("time", ""),
    "lat": ("latitude", ""),
    "lon": ("longitude", ""),
    "height": ("altitude", ""),
    "speed": ("speed kph mph", ""),
    "course": ("heading", ""),
    "satellites": ("satellites", ""),
    **axes("a", "gforce# #", "g"),
    **axes("g", "gyro#", "deg/s"),
}


def read(source: Source, log: Log) -> None:
    table = DelimitedFile(source, log)
    found = find_channels(table, _CHANNELS, log)
    values = read_fields(table, found, needed(log), log)
    if log.main_table == "gps" and "speed" in values and not found["speed"].unit:
        unit, scale = speed_unit(values)
        values["speed"] *= scale
        if unit != "km/h":
            log.notes.append(f"its speed states no unit and is read as {unit}, which fits the fixes")
        if unit == "mph" and "height" in values and not found["height"].unit:
            values["height"] *= LENGTH["ft"]
            log.notes.append("its altitude is taken to be in feet, beside mph; --columns height=:m says otherwise")
    store_fixes(values, log)
    store_motion(values, log)
