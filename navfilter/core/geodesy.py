"""WGS 84 positions as points of a plane. A point is the complex number east + i·north, in metres."""

import cmath
import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Geod, Transformer

from navfilter.core.numerics.arrays import Complexes, Floats

EARTH_RADIUS = 6371008.8  # m, mean
EARTH_ROTATION = 7.2921151467e-5  # rad/s
LIGHT_SPEED = 299792458.0  # m/s
GRAVITY = 9.80665  # m/s²

_DEGREE = math.pi / 180
_ELLIPSOID = Geod(ellps="WGS84")


def _columns(*values: ArrayLike) -> list[Floats]:
    return [np.array(value, dtype=float, ndmin=1) for value in np.broadcast_arrays(*values)]


def _lists_if_single(columns: list[Floats]) -> list[Floats] | list[list[float]]:
    # pyproj tries a one-element array as a scalar first, which NumPy deprecates.
    return [column.tolist() for column in columns] if columns[0].size == 1 else columns


def _plain(values: ArrayLike) -> Any:
    """A single value as a Python number, with which pyproj and arithmetic are many times quicker than with an array."""
    array = np.asarray(values)
    return array.item() if array.size == 1 else array


def _alike(*values: Any) -> tuple[Any, ...] | list[Floats]:
    return _columns(*values) if np.ndarray in map(type, values) else values


def distance(lat: ArrayLike, lon: ArrayLike, other_lat: ArrayLike, other_lon: ArrayLike) -> Floats:
    """Metres along the ellipsoid between positions in degrees."""
    return np.asarray(_ELLIPSOID.inv(*_lists_if_single(_columns(lon, lat, other_lon, other_lat)))[2])


@dataclass(frozen=True)
class LocalFrame:
    """An azimuthal equidistant map that touches the ellipsoid at (lat, lon). It is valid at the poles too."""

    lat: float
    lon: float
    centre: complex = 0j  # the point of the plane where it touches
    east_yaw: float = 0.0  # rad, the direction of east there, counter-clockwise from the plane's first axis

    def to_plane(self, lat: ArrayLike, lon: ArrayLike) -> Complexes:
        return self.locate(lat, lon)[0]

    def locate(self, lat: ArrayLike, lon: ArrayLike) -> tuple[Complexes, Floats]:
        """The points of positions, and the plane's yaw (rad) of east at each."""
        points, east_yaw = self._project(_plain(lat), _plain(lon))
        return np.array(points, ndmin=1), np.array(east_yaw, ndmin=1)

    def to_globe(self, points: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Latitude and longitude of points, and the plane's yaw (rad) of east at each."""
        lat, lon, east_yaw = self._unproject(_plain(points))
        return np.array(lat, ndmin=1), np.array(lon, ndmin=1), np.array(east_yaw, ndmin=1)

    def _project(self, lat: Any, lon: Any) -> tuple[Any, Any]:
        """`locate`, from numbers to numbers or from arrays to arrays."""
        azimuth, back, reach = _ELLIPSOID.inv(*_alike(self.lon, self.lat, lon, lat))
        turn = 1j * (self.east_yaw + (90 - azimuth) * _DEGREE)
        points = self.centre + reach * (cmath.exp if type(turn) is complex else np.exp)(turn)
        return points, self._east_yaw(azimuth, back)

    def _unproject(self, points: Any) -> tuple[Any, Any, Any]:
        """`to_globe`, likewise."""
        offset = points - self.centre
        azimuth = 90 - ((cmath.phase if type(offset) is complex else np.angle)(offset) - self.east_yaw) / _DEGREE
        lon, lat, back = _ELLIPSOID.fwd(*_alike(self.lon, self.lat, azimuth, abs(offset)))
        return lat, lon, self._east_yaw(azimuth, back)

    def _east_yaw(self, azimuth: Any, back: Any) -> Any:
        """From the azimuths, in degrees, at the two ends of the geodesic from the anchor."""
        return self.east_yaw + ((back - azimuth) % 360 - 180) * _DEGREE

    def rolled_to(self, point: complex) -> "LocalFrame":
        """Roll the plane along the ellipsoid until it touches at `point`.

        Positions and directions there keep their coordinates, so a filter never notices the new anchor.
        """
        lat, lon, east_yaw = self.to_globe(point)
        return LocalFrame(float(lat[0]), float(lon[0]), point, float(east_yaw[0]))

    def to_tangent(self, ecef: Floats) -> tuple[Complexes, Floats]:
        """ECEF positions (N, 3) in the plane's Cartesian axes: points, and metres above the plane."""
        east, north, up = enu_axes(self.lat, self.lon) @ (ecef - to_ecef(self.lat, self.lon, 0.0)).T
        return self.centre + (east + 1j * north) * np.exp(1j * self.east_yaw), up


@cache
def _geocentric() -> Transformer:
    return Transformer.from_pipeline("+proj=cart +ellps=WGS84")


def to_ecef(lat: ArrayLike, lon: ArrayLike, height: ArrayLike) -> Floats:
    """(N, 3) ECEF metres from degrees and metres above the ellipsoid."""
    return np.column_stack(_geocentric().transform(*_lists_if_single(_columns(lon, lat, height))))


def from_ecef(ecef: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude, longitude and height from (N, 3) ECEF metres."""
    x, y, z = _lists_if_single(_columns(*ecef.T))
    lon, lat, height = _geocentric().transform(x, y, z, direction="INVERSE")
    return np.asarray(lat), np.asarray(lon), np.asarray(height)


def enu_axes(lat: float, lon: float) -> Floats:
    """The east, north and up unit vectors in ECEF, as rows."""
    phi, lam = np.radians([lat, lon])
    east = np.array([-np.sin(lam), np.cos(lam), 0.0])
    up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    return np.array([east, np.cross(up, east), up])


def compass(yaw: ArrayLike) -> Floats:
    """Degrees clockwise from north, in [0, 360), from radians counter-clockwise from east."""
    return (90 - np.degrees(yaw)) % 360 % 360  # the first % rounds a tiny negative up to 360
