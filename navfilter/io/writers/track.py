"""Tracks and fixes in the formats that maps and evaluation tools open. Only time, lat and lon are needed."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from navfilter.core.dates import iso_text
from navfilter.core.errors import InputError
from navfilter.core.files import atomic_path, open_descriptor
from navfilter.core.tables import Quality
from navfilter.io.cleaning.trips import first_rows, split_trips
from navfilter.io.tabular.column_names import SIGMA_PER_ACCURACY
from navfilter.io.writers import nmea, rtklib
from navfilter.io.writers.solution import solutions
from navfilter.io.writers.table import write_table

SOLUTION_FORMATS = (".pos", ".nmea")  # these tell more of a row's fix than the track does
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_CREEP = 0.1  # m/s; the sign of a lower speed is noise
_CORRECTED = (Quality.DIFFERENTIAL, Quality.RTK_FIXED, Quality.RTK_FLOAT)


def check_track_path(path: str | os.PathLike[str]) -> None:
    """Refuse an output whose format is not known, before any work is done."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file, such as {path / 'track.csv'}")
    is_stream = path.exists() and not path.is_file() or open_descriptor(path) is not None
    if path.suffix.lower() not in (".csv", *_WRITERS) and not is_stream:
        raise InputError(f"{path}: the extension sets the format and must be one of .csv, {', '.join(_WRITERS)}")


def write_track(track: pd.DataFrame, path: str | os.PathLike[str], trip_starts: Sequence[float] = ()) -> None:
    """A new trip begins at each of the times `trip_starts`, and after each long pause."""
    check_track_path(path)
    writer = _WRITERS.get(Path(path).suffix.lower())
    if writer is None:
        write_table(track, path)
        return
    with atomic_path(Path(path)) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.writelines(writer(track.dropna(subset=["time", "lat", "lon"]).reset_index(drop=True), trip_starts))


def _first_of(track: pd.DataFrame, *names: str) -> pd.Series:
    """The first of the columns that the track has, or NaN."""
    return next((track[name].astype(float) for name in names if name in track), pd.Series(np.nan, track.index))


def _elements(tag: str, values: pd.Series, decimals: int) -> list[str]:
    return ["" if np.isnan(value) else f"<{tag}>{value:.{decimals}f}</{tag}>" for value in values.tolist()]


def _course(track: pd.DataFrame) -> pd.Series:
    """The direction of travel, which in reverse is opposite to the heading. A stop keeps the last gear."""
    if "course" in track:
        return _first_of(track, "course")
    speed = _first_of(track, "speed")
    return _first_of(track, "heading") + 180 * (speed.where(speed.abs() > _CREEP).ffill() < 0)


def _gpx(track: pd.DataFrame, marked: Sequence[float]) -> Iterator[str]:
    yield _XML
    yield (
        '<gpx version="1.1" creator="navfilter" xmlns="http://www.topografix.com/GPX/1/1" '
        'xmlns:gpxtpx="http://www.garmin.com/xmlschemas/TrackPointExtension/v2" '
        'xmlns:navfilter="urn:navfilter:gpx:1">\n<trk><trkseg>\n'
    )
    kind = _first_of(track, "quality")
    is_3d = (kind == Quality.PLAIN) & _first_of(track, "height").notna()
    for is_first, lat, lon, time, height, fix, satellites, hdop, speed, course, quality, accuracy in zip(
        track.index.isin(first_rows(track, marked)),
        track["lat"],
        (track["lon"].round(9) + 180) % 360 - 180,  # the schema excludes +180
        track["time"],
        _elements("ele", _first_of(track, "height"), 3),
        np.select([kind.isin(_CORRECTED), is_3d], ["<fix>dgps</fix>", "<fix>3d</fix>"], "").tolist(),
        _elements("sat", _first_of(track, "satellites"), 0),
        _elements("hdop", _first_of(track, "hdop"), 2),
        _elements("gpxtpx:speed", _first_of(track, "speed").abs(), 3),
        _elements("gpxtpx:course", _course(track).round(2) % 360, 2),
        _elements("navfilter:quality", _first_of(track, "quality"), 0),
        _elements("navfilter:accuracy", _first_of(track, "sigma") / SIGMA_PER_ACCURACY, 4),
        strict=True,
    ):
        if is_first:
            yield "</trkseg>\n<trkseg>\n"
        motion = speed + course
        extras = (motion and f"<gpxtpx:TrackPointExtension>{motion}</gpxtpx:TrackPointExtension>") + quality + accuracy
        extensions = extras and f"<extensions>{extras}</extensions>"
        yield (
            f'<trkpt lat="{lat:.9f}" lon="{lon:.9f}">{height}<time>{iso_text(time)}</time>'
            f"{fix}{satellites}{hdop}{extensions}</trkpt>\n"
        )
    yield "</trkseg></trk>\n</gpx>\n"


def _positions(track: pd.DataFrame) -> pd.DataFrame:
    """Longitude, latitude and any height. A line cannot mix both kinds of position, so a row borrows a missing one."""
    positions, height = track[["lon", "lat"]].round(9), _first_of(track, "height")
    return positions.assign(height=height.ffill().bfill().round(3)) if height.notna().any() else positions


def _geojson(track: pd.DataFrame, marked: Sequence[float]) -> Iterator[str]:
    """A feature a trip, or a stretch of one: RFC 7946 wants lines cut at the antimeridian."""
    features, positions = [], _positions(track)
    for number, trip in enumerate(split_trips(track, marked), 1):
        for _, part in trip.groupby((trip["lon"].diff().abs() > 180).cumsum().to_numpy()):
            points = positions.loc[part.index].to_numpy().tolist()
            kind, coordinates = ("LineString", points) if len(points) > 1 else ("Point", points[0])
            properties = {"trip": number, "coordTimes": list(map(iso_text, part["time"]))}
            geometry = {"type": kind, "coordinates": coordinates}
            features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    yield json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def _kml(track: pd.DataFrame, marked: Sequence[float]) -> Iterator[str]:
    """A line a trip, which every viewer draws. A line has no times, so a hidden gx:Track repeats it with them."""
    yield _XML + '<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"><Document>\n'
    trips, positions = split_trips(track, marked), _positions(track)
    form = ",".join(["%.9f", "%.9f", "%.3f"][: positions.shape[1]])
    for number, trip in enumerate(trips, 1):
        name = "navfilter track" + f", trip {number}" * (len(trips) > 1)
        stamps = list(map(iso_text, trip["time"]))
        points = [form % row for row in positions.loc[trip.index].itertuples(index=False, name=None)]
        yield f"<Placemark><name>{name}</name>\n"
        yield f"<TimeSpan><begin>{stamps[0]}</begin><end>{stamps[-1]}</end></TimeSpan>\n"
        yield "<Style><LineStyle><color>ffb47800</color><width>3</width></LineStyle></Style>\n"
        # No altitudeMode, so viewers drape the line: drawn at its heights, half of it would lie under their terrain.
        yield "<Point><coordinates>\n" if len(trip) == 1 else "<LineString><tessellate>1</tessellate><coordinates>\n"
        yield from (f"{point}\n" for point in points)
        yield f"</coordinates></{'Point' if len(trip) == 1 else 'LineString'}>\n</Placemark>\n"
        yield f"<Placemark><name>{name}, with times</name><visibility>0</visibility><gx:Track>\n"
        yield from (f"<when>{stamp}</when>\n" for stamp in stamps)
        ground = " 0" * ("height" not in positions)
        yield from (f"<gx:coord>{point.replace(',', ' ')}{ground}</gx:coord>\n" for point in points)
        yield "</gx:Track></Placemark>\n"
    yield "</Document></kml>\n"


def with_plane(track: pd.DataFrame, origin: tuple[float, float] | None = None) -> pd.DataFrame:
    """The track with east and north metres from `origin`, or from its first position."""
    from navfilter.core.geodesy import LocalFrame

    points = LocalFrame(*(origin or track[["lat", "lon"]].iloc[0])).to_plane(track["lat"], track["lon"])
    return track.assign(east=points.real, north=points.imag)


def _tum(track: pd.DataFrame, _: Sequence[float]) -> Iterator[str]:
    """time x y z qx qy qz qw, on level ground. A row without a heading faces east."""
    yield "# time east north up qx qy qz qw\n"
    if track.empty:
        return
    track = track if "east" in track else with_plane(track)
    half_yaw = np.radians(90 - _first_of(track, "heading", "course").fillna(90)) / 2
    for row in zip(track["time"], track["east"], track["north"], np.sin(half_yaw), np.cos(half_yaw), strict=True):
        yield "{:.6f} {:.4f} {:.4f} 0 0 0 {:.9f} {:.9f}\n".format(*row)


def _pos(track: pd.DataFrame, _: Sequence[float]) -> Iterator[str]:
    return rtklib.lines(solutions(track))


def _nmea(track: pd.DataFrame, _: Sequence[float]) -> Iterator[str]:
    return map(nmea.sentences, solutions(track))


_WRITERS = {".gpx": _gpx, ".geojson": _geojson, ".kml": _kml, ".tum": _tum, ".pos": _pos, ".nmea": _nmea}
