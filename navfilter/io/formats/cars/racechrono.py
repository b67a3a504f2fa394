"""RaceChrono's CSV. Version 3 has rows of names, units and sources; earlier ones write `Name (unit) *source`.

Every row with a position is a fix, with a warning where the app has interpolated most. `fix_type` and `calc` channels
are not used.
"""

import re
from itertools import islice, zip_longest

import pandas as pd

from navfilter.io.formats import cars
from navfilter.io.formats.csv import plan_fields
from navfilter.io.log import Log
from navfilter.io.source import Edited, Source
from navfilter.io.tabular.column_names import squash
from navfilter.io.tabular.delimited import SAMPLE_LINES, DelimitedFile, common_separator, is_data, split_line

_CHANNELS: cars.Channels = {
    "time": ("timestamp time", ""),
    "lat": ("latitude(gps)?", ""),
    "lon": ("longitude(gps)?", ""),
    "height": ("altitude(gps)?", ""),
    "speed": ("speed(gps)?", ""),
    "course": ("bearing(gps)?", ""),
    "accuracy": ("accuracy(gps)?", ""),
    "hdop": ("coordinateprecision(gps)?", ""),
    "satellites": ("(locked)?satellites(gps)?", ""),
    "wheel_speed": ("speed(obd|canbus|can)", ""),
    **cars.axes("a", "#acc(eleration)?(acc)?", "g"),
    **cars.axes("g", "#rateofrotation(gyro)?", "deg/s"),
}


def read(source: Source, log: Log) -> None:
    table = DelimitedFile(_with_one_header(source, log), log)
    plan = plan_fields(table, cars.find_channels(table, _CHANNELS, log), cars.needed(log), log)
    values = cars.read_channels(table, plan, {"fix_rate": ("deviceupdaterategps", None)})
    if "fix_rate" in values and "lat" in values:
        _note_interpolation(values.dropna(subset=["lat", "fix_rate"]), log)
    cars.store_fixes(values, log)
    cars.store_motion(values, log)


def _note_interpolation(fixes: pd.DataFrame, log: Log) -> None:
    if len(fixes) > 2 and 0 < (step := fixes["time"].diff().median()) * (rate := fixes["fix_rate"].median()) < 0.7:
        log.notes.append(
            f"has {1 / step:.0f} positions a second from a receiver that gave {rate:.0f}, so most are interpolated "
            "and their errors are not independent"
        )


def _with_one_header(source: Source, log: Log) -> Source:
    lines = dict(islice(source.lines(), SAMPLE_LINES))
    header = next((n for n, line in lines.items() if re.search(r"(?i)(^|[,;\t])\W?time(stamp\b| \(s\))", line)), None)
    if header is None:
        raise log.error("is a RaceChrono export with no row of column names")
    separator = common_separator([lines[header]])
    rows = {n: split_line(line, separator) for n, line in lines.items() if n >= header}
    first_data = next((n for n, row in rows.items() if is_data(row)), max(rows) + 1)
    headings = (row for n, row in rows.items() if n < first_data and any(row))
    names, units, devices = (next(headings, []) for _ in range(3))
    if any(":" in cell for cell in units):  # of a file without units
        units, devices = [], units
    devices = [""] * (len(names) - len(devices)) + devices if separator == "\t" else devices  # lines come stripped
    columns = separator.join(_name(*cells) for cells in zip_longest(names, units, devices, fillvalue=""))
    return Edited(source, lambda number, line: columns if number == header else line * (number >= first_data))


def _name(name: str, unit: str, device: str) -> str:
    unit = f" ({unit})" if squash(unit) not in ("", "unixtime") else ""
    device = f" *{device.rpartition(':')[2].strip()}" if device else ""
    return re.sub(r'[,;\t"]', " ", name + unit + device)
