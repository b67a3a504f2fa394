"""Delays in the ionosphere and the troposphere, in metres. Angles are in radians."""

import numpy as np

from navfilter.core.geodesy import LIGHT_SPEED
from navfilter.core.numerics.arrays import Floats

# As broadcast on 2004-01-01, midway between a solar maximum and a minimum.
USUAL_KLOBUCHAR = np.array([1.118e-8, -7.451e-9, -5.961e-8, 1.192e-7, 1.167e5, -2.294e5, -1.311e5, 1.049e6])
_HUMIDITY = 0.7
# Niell's continued fractions, as yearly means at 45° of latitude.
_DRY_MAPPING = (1.2465397e-3, 2.9288445e-3, 63.721774e-3)
_WET_MAPPING = (5.8118019e-4, 1.4572752e-3, 4.3908931e-2)


def ionosphere(
    coefficients: Floats | None, time: Floats, lat: Floats, lon: Floats, azimuth: Floats, elevation: Floats
) -> Floats:
    """The delay on L1 by Klobuchar's model (IS-GPS-200), which counts angles in semicircles."""
    if coefficients is None or not (np.isfinite(coefficients).all() and 0 < abs(coefficients[:4]).max() < 1e-4):
        coefficients = USUAL_KLOBUCHAR
    rise = elevation / np.pi
    earth_angle = 0.0137 / (rise + 0.11) - 0.022
    pierce_lat = np.clip(lat / np.pi + earth_angle * np.cos(azimuth), -0.416, 0.416)
    pierce_lon = lon / np.pi + earth_angle * np.sin(azimuth) / np.cos(np.pi * pierce_lat)
    magnetic_lat = pierce_lat + 0.064 * np.cos(np.pi * (pierce_lon - 1.617))
    amplitude = np.maximum(np.polyval(coefficients[3::-1], magnetic_lat), 0)
    period = np.maximum(np.polyval(coefficients[:3:-1], magnetic_lat), 72000)
    square = (2 * np.pi * ((43200 * pierce_lon + time) % 86400 - 50400) / period) ** 2
    by_day = np.where(square < 1.57**2, amplitude * (1 - square / 2 + square**2 / 24), 0)
    return LIGHT_SPEED * (1 + 16 * (0.53 - rise) ** 2 * (0.53 - rise)) * (5e-9 + by_day)


def zenith_delays(lat: Floats, height: Floats) -> Floats:
    """Saastamoinen's dry and wet delays, (2, N), in a standard atmosphere."""
    height = np.clip(height, -500, 40000)
    pressure = 1013.25 * (1 - 2.2557e-5 * height) ** 5.2568  # hPa
    kelvin = 288.15 - 6.5e-3 * np.minimum(height, 11000)
    vapour = 6.108 * _HUMIDITY * np.exp((17.15 * kelvin - 4684) / (kelvin - 38.45))
    dry = 0.0022768 * pressure / (1 - 0.00266 * np.cos(2 * lat) - 2.8e-7 * height)
    return np.array([dry, 0.002277 * (1255 / kelvin + 0.05) * vapour])


def troposphere(zenith: Floats, sine: Floats) -> Floats:
    """The slant delay, from the zenith delays and the sine of the elevation."""
    dry, wet = (
        (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c))) for a, b, c in (_DRY_MAPPING, _WET_MAPPING)
    )
    return zenith[0] * dry + zenith[1] * wet
