"""Carrier frequencies, and the group delays in a satellite. Bands are numbered as in `records.OBSERVATION`."""

import numpy as np

from navfilter.core.numerics.arrays import Floats, Integers, Records
from navfilter.gnss.records import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SYSTEMS

L1 = 1575.42e6  # Hz
_LAST_BEIDOU_2 = 18  # BeiDou-3 sends B2b on band 7, and TGD2 is not its delay

_CARRIER = np.full((len(SYSTEMS), 256), np.nan)
_CARRIER[np.ix_([GPS, QZSS], [1, 2, 5])] = L1, 1227.60e6, 1176.45e6
_CARRIER[GALILEO, [1, 5, 7]] = L1, 1176.45e6, 1207.14e6
_CARRIER[BEIDOU, [1, 2, 5, 6, 7]] = L1, 1561.098e6, 1176.45e6, 1268.52e6, 1207.14e6
_CARRIER[GLONASS, [1, 2]] = 1602e6, 1246e6
_CHANNEL_SPACING = 562.5e3 / 1602e6  # as a share of the carrier, on both of GLONASS's bands


def frequency(system: Integers, band: Integers, channel: Integers) -> Floats:
    """Hz, or NaN for an unknown band. `channel` is GLONASS's frequency number, and otherwise 0."""
    return _CARRIER[system, band] * (1 + _CHANNEL_SPACING * channel)


def group_delay(ephemeris: Records, band: Integers) -> Floats:
    """Seconds by which a signal leaves later than the broadcast clock says. NaN where the ephemeris cannot tell.

    L5 is scaled from TGD as L2 is, and B1C takes the delay of B1I: their own terms are only in the newer messages.
    """
    system, (first, second) = ephemeris["system"], ephemeris["tgd"].T
    ratio = (L1 / _CARRIER[system, band]) ** 2
    galileo = np.where(ephemeris["fnav"], first, second) + (ratio - 1) * np.where(band == 7, second, first)
    # BeiDou-3 has taken over some low numbers. It has no B2I, and sends TGD1 again in place of TGD2.
    is_b2i = (band == 7) & (ephemeris["sat"] <= _LAST_BEIDOU_2) & (first != second)
    beidou = np.select([band <= 2, is_b2i, band == 6], [first, second, 0.0], np.nan)
    return np.select([system == GALILEO, system == BEIDOU], [galileo, beidou], ratio * first)
