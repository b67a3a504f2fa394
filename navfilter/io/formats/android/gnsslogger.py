"""Android GnssLogger text logs. Comment lines name the fields of each kind of record.

`Fix` records of the GPS provider are fixes, with satellites and C/N0 from `Status`. A `MockLocation` is marked as
simulated. `Accel` and `Gyro`, or their `Uncal` forms, are put on the fixes' clock by `elapsedRealtimeNanos`.
"""

from array import array
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from navfilter.core.tables import Quality
from navfilter.io.cleaning.alignment import join_streams
from navfilter.io.formats.android.raw import RawReader
from navfilter.io.log import NEEDS_NAV, Log, listed
from navfilter.io.source import Source
from navfilter.io.tabular.column_names import SIGMA_PER_ACCURACY, squash

# Our columns of each record, with the ways in which the field's name starts in different versions.
_FIX: dict[str, tuple[str, ...]] = {
    "time": ("unixtimemillis", "utctime"),
    "lat": ("latitude",),
    "lon": ("longitude",),
    "height": ("altitude",),
    "speed": ("speed",),
    "sigma": ("accuracy",),
    "course": ("bearing",),
    "uptime": ("elapsedrealtime",),
    "mock": ("mocklocation",),
}
_RECORDS: dict[str, dict[str, tuple[str, ...]]] = {
    "Fix": _FIX,
    "Status": {
        "time": ("unixtimemillis",),
        "cn0": ("cn0",),
        "satellites": ("usedinfix",),
        "id": ("svid",),
        "system": ("constellation",),
    },
    **{
        kind: {"time": ("utctime",), "uptime": ("elapsedrealtime",)}
        | {letter + axis: (kind.lower() + axis,) for axis in "xyz"}
        for kind, letter in (("Accel", "a"), ("UncalAccel", "a"), ("Gyro", "g"), ("UncalGyro", "g"))
    },
}
_WORDS = {"": "nan", "false": "0", "true": "1"}
_RECENT_FIXES = 15  # whose median ties the two clocks
_NOTABLE_OFFSET = 0.1  # s
# For a log whose header is lost.
_FIRST_FIX_LAYOUT = "Fix,Provider,Latitude,Longitude,Altitude,Speed,Accuracy,UtcTime"
_LATER_FIX_LAYOUT = "Fix,Provider,Latitude,Longitude,Altitude,Speed,Accuracy,Bearing,UtcTime"


def read(source: Source, log: Log) -> None:
    kinds: Counter[str] = Counter()
    places: dict[str, list[int | None]] = {}
    values: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
    for number, line in source.lines():
        kind = line.partition(",")[0].lstrip("# ")
        if line[0] == "#":
            if kind in _RECORDS:
                places[kind] = _places(kind, line)
            continue
        kinds[kind[:20]] += 1
        if kind not in _RECORDS:
            continue
        cells = line.split(",")
        if kind == "Fix" and kind not in places:
            places[kind] = _places(kind, _FIRST_FIX_LAYOUT if len(cells) == 8 else _LATER_FIX_LAYOUT)
        try:
            if kind == "Fix" and cells[1].strip().lower() not in ("gps", "gnss"):
                log.skipped["fix with a provider other than GPS"] += 1
            elif kind in places:
                values[kind].extend(_row(cells, places[kind]))
        except (ValueError, IndexError):
            log.skip_damaged(number, f"{kind} is cut short or not numeric")
    log.holds = f"the GnssLogger records {listed(kinds)}" if kinds else "a GnssLogger header and no records"
    found = {
        kind: pd.DataFrame(np.reshape(rows, (-1, len(_RECORDS[kind]))), columns=list(_RECORDS[kind]))
        for kind, rows in values.items()
        if rows
    }
    if "Fix" in found:
        fixes = found["Fix"].assign(sigma=found["Fix"]["sigma"] * SIGMA_PER_ACCURACY)
        fixes["quality"] = np.where(fixes["mock"] == 1, Quality.SIMULATED, np.nan)
        log.tables["gps"] = _with_status(fixes, found["Status"]) if "Status" in found else fixes
    gyro, accelerometer = (found.get(kind, found.get("Uncal" + kind)) for kind in ("Gyro", "Accel"))
    if gyro is not None and accelerometer is not None and log.wants("imu"):
        log.tables["imu"] = join_streams(*_on_fix_clock([gyro, accelerometer], found.get("Fix"), log))
    # Raw records are of no use without a navigation file, and take several times as long to read as the rest.
    fixes_serve = "Fix" in found and log.role == "gps" and log.options.gnss == "auto" and "nav" not in log.given_apart
    if kinds["Raw"] and fixes_serve and "pseudoranges" not in log.given_apart:
        log.notes.append(f"only its fixes are used: {NEEDS_NAV}")
    elif kinds["Raw"] and log.wants_raw and not fixes_serve:
        _read_raw(source, log)


def _on_fix_clock(sensors: list[pd.DataFrame], fixes: pd.DataFrame | None, log: Log) -> list[pd.DataFrame]:
    """Sensors are stamped by the phone's clock and fixes by GPS, but both also have the nanoseconds since boot."""
    ties = pd.DataFrame() if fixes is None else fixes[(fixes["uptime"] > 0) & np.isfinite(fixes["time"])]
    if ties.empty or (ties["uptime"].diff() < -1e9).any() or not all((rows["uptime"] > 0).any() for rows in sensors):
        log.notes.append("elapsedRealtimeNanos does not tie its IMU to GPS time, so the phone's clock is trusted")
        return [rows.drop(columns="uptime") for rows in sensors]
    offsets = (ties["time"] - ties["uptime"] / 1e9).rolling(_RECENT_FIXES, min_periods=1).median().to_numpy()
    moved = []
    for rows in sensors:
        latest = np.maximum(np.searchsorted(ties["uptime"], rows["uptime"], side="right") - 1, 0)
        moved.append(rows.drop(columns="uptime").assign(time=(rows["uptime"] / 1e9 + offsets[latest]).round(6)))
    ahead = (sensors[0]["time"] - moved[0]["time"]).median()
    if abs(ahead) > _NOTABLE_OFFSET:
        log.notes.append(
            f"the phone's clock is {abs(ahead):.2f} s {'ahead of' if ahead > 0 else 'behind'} the fixes', "
            "so the IMU is timed by elapsedRealtimeNanos"
        )
    return moved


def _read_raw(source: Source, log: Log) -> None:
    reader = RawReader(log)
    for number, line in source.lines():
        if line.startswith("Raw,"):
            reader.add(number, line)
        elif line[0] == "#" and line.lstrip("# ").startswith("Raw,"):
            reader.set_header(line)
    reader.finish()


def _places(kind: str, header: str) -> list[int | None]:
    names = [squash(name) for name in header.split(",")]
    return [
        next((place for place, name in enumerate(names) if name.startswith(starts)), None)
        for starts in _RECORDS[kind].values()
    ]


def _row(cells: list[str], places: list[int | None]) -> list[float]:
    row = [np.nan if place is None else float(_WORDS.get(cell := cells[place].strip(), cell)) for place in places]
    if 0 < row[0] < 1e12:  # milliseconds have had 13 digits since 2001
        raise ValueError(cells)
    row[0] /= 1e3
    return row


def _with_status(fixes: pd.DataFrame, status: pd.DataFrame) -> pd.DataFrame:
    """Add the latest satellite status, which has a row a signal."""
    status = status[np.isfinite(status["time"]) & (status["cn0"] > 0)]
    used = status[status["satellites"] > 0].drop_duplicates(["time", "system", "id"]).groupby("time").size()
    sky = status.groupby("time")[["cn0"]].mean().assign(satellites=used).reset_index()
    timed = np.isfinite(fixes["time"])
    joined = pd.merge_asof(fixes[timed].sort_values("time", kind="stable"), sky, on="time", tolerance=1.5)
    return pd.concat([joined, fixes[~timed]])
