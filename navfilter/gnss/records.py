"""What the raw readers produce, and how a receiver's rows of signals are paired into it.

Every time is GPS time, in seconds since 1980-01-06, whatever the constellation.
"""

from dataclasses import dataclass, field

import numpy as np

from navfilter.core.numerics.arrays import Floats, Integers, Records

SYSTEMS = "GECRJ"  # GPS, Galileo, BeiDou, GLONASS and QZSS; a record's `system` is a place in this
GPS, GALILEO, BEIDOU, GLONASS, QZSS = range(len(SYSTEMS))
SYSTEM_NAMES = ("GPS", "Galileo", "BeiDou", "GLONASS", "QZSS")
Bands = frozenset[tuple[int, int]]  # pairs of a system and a band
LATEST = 2.0**32  # s of GPS time, the year 2116

# A row a satellite and epoch, with two of its signals. The first is L1, E1, G1 or B1I (else B1C). The second is L5
# else L2, E5a else E5b, G2, or B2I else B3I else B2a. What was not measured is NaN.
OBSERVATION = np.dtype(
    [
        ("time", "f8"),  # by the receiver's clock: the one that the pseudoranges were measured against
        ("code", "f8", 2),  # pseudorange, m
        ("phase", "f8", 2),  # carrier phase, cycles, growing with the range
        ("doppler", "f4", 2),  # Hz, positive while the satellite approaches
        ("cn0", "f4", 2),  # dB-Hz
        ("system", "u1"),
        ("sat", "u1"),  # as RINEX numbers it: the PRN, GLONASS's slot, or QZSS's PRN less 192
        ("band", "u1", 2),  # as RINEX 3.04 numbers it, so B1I is 2 and B1C is 1; 0 for no signal
        ("slip", "?", 2),  # the phase may have lost count since the previous epoch, or has a half-cycle ambiguity
        ("half_cycle", "?", 2),  # it has that ambiguity, and has not lost count
    ],
    align=True,
)

# The Keplerian ephemeris of GPS, Galileo, BeiDou and QZSS, with the names of IS-GPS-200, in m, s and rad.
KEPLER = np.dtype(
    [
        ("system", "u1"),
        ("sat", "u1"),
        ("healthy", "?"),  # for the first signal
        ("unhealthy_bands", "u1"),  # bit n flags the second signal on band n
        ("fnav", "?"),  # Galileo: the clock is that of E1 with E5a, and not with E5b
        ("iode", "i4"),
        ("sent", "f8"),  # when it was first heard; 0 if unknown
        *((name, "f8") for name in ("toc", "af0", "af1", "af2", "toe", "sqrt_a", "e", "m0", "delta_n")),
        *((name, "f8") for name in ("omega0", "omega_dot", "omega", "i0", "idot")),
        *((name, "f8") for name in ("cuc", "cus", "crc", "crs", "cic", "cis")),
        ("tgd", "f8", 2),  # s: TGD and 0; Galileo's BGD E5a/E1 and E5b/E1; BeiDou's TGD1 and TGD2
        ("accuracy", "f8"),  # m, URA or SISA; NaN where none is predicted
    ],
    align=True,
)

# GLONASS broadcasts a state vector in PZ-90, in m and s.
STATE_VECTOR = np.dtype(
    [
        ("sat", "u1"),
        ("healthy", "?"),
        ("channel", "i1"),  # the frequency number, -7 to 6
        ("toe", "f8"),
        ("clock_bias", "f8"),  # -τn
        ("clock_drift", "f8"),  # +γn
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("acceleration", "f8", 3),  # by the Sun and the Moon
    ],
    align=True,
)
# The fields of OBSERVATION, for one signal. `epoch` counts up through the file.
SIGNAL = np.dtype([("epoch", "i8"), *((name, OBSERVATION[name].base) for name in OBSERVATION.names or ())])
HIGHEST_SAT = np.array([32, 36, 63, 32, 10])  # by system

# The bands that may be a satellite's first signal, and those that may be its second, the best first.
_CHOICES = {
    GPS: ((1,), (5, 2)),
    GALILEO: ((1,), (5, 7)),
    BEIDOU: ((2, 1), (7, 6, 5)),  # the legacy message has no group delay for B2a
    GLONASS: ((1,), (2,)),
    QZSS: ((1,), (5, 2)),
}


@dataclass
class Navigation:
    """Broadcast data, in any order, and perhaps with repeats."""

    kepler: Records = field(default_factory=lambda: np.empty(0, KEPLER))
    glonass: Records = field(default_factory=lambda: np.empty(0, STATE_VECTOR))
    klobuchar: Floats | None = None  # GPS's α0 to α3 and β0 to β3, or else QZSS's


def satellite_number(system: Integers | int, sat: Integers) -> Integers:
    """One number for a satellite of any constellation."""
    return np.asarray(system, np.int64) * 256 + sat


def blank_observations(count: int) -> Records:
    observations = np.zeros(count, OBSERVATION)
    for name in ("code", "phase", "doppler", "cn0"):
        observations[name] = np.nan
    return observations


def previous_rows(epoch: Integers, signal: Integers) -> Integers:
    """For each row, the row of the same signal in the epoch before, or -1."""
    order = np.lexsort((epoch, signal))
    follows = (np.diff(signal[order]) == 0) & (np.diff(epoch[order]) == 1)
    previous = np.full(len(epoch), -1)
    previous[order[1:][follows]] = order[:-1][follows]
    return previous


def second_bands(observations: list[Records]) -> Bands:
    """Those of the second signals that have a pseudorange."""
    found = [
        satellite_number(block["system"], block["band"][:, 1])[~np.isnan(block["code"][:, 1])] for block in observations
    ]
    return frozenset(divmod(number, 256) for part in found for number in np.unique(part).tolist())


def pair_signals(signals: Records, preferred: Bands = frozenset()) -> Records:
    """Observations from SIGNAL records. A signal with a pseudorange goes first, and then one that is `preferred`."""
    places, ranks = np.full((2, len(SYSTEMS), 10), -1)
    for system, choices in _CHOICES.items():
        for place, bands in enumerate(choices):
            places[system, bands], ranks[system, bands] = place, range(len(bands))
    for system, band in preferred:
        ranks[system, band] -= 10
    measured = np.isfinite(signals["code"]) | np.isfinite(signals["doppler"])
    signals = signals[measured & (places[signals["system"], signals["band"]] >= 0)]
    place, rank = (table[signals["system"], signals["band"]] for table in (places, ranks))
    satellites, row = np.unique((signals["epoch"] * 8 + signals["system"]) * 256 + signals["sat"], return_inverse=True)
    cell = 2 * row + place
    order = np.lexsort((rank, np.isnan(signals["code"]), cell))
    best = order[np.diff(cell[order], prepend=-1) > 0]
    observations = blank_observations(len(satellites))
    for name in ("time", "system", "sat"):
        observations[name][row[best]] = signals[name][best]
    for name in ("code", "phase", "doppler", "cn0", "band", "slip", "half_cycle"):
        observations[name][row[best], place[best]] = signals[name][best]
    return observations
