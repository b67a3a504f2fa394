"""Small RINEX files, laid out by the format's tables, and the means to read them back."""

from datetime import datetime, timedelta

import numpy as np

from navfilter.io import ReadOptions
from navfilter.io.registry import read_log

START = datetime(2021, 5, 17, 2, 30)
START_SECONDS = 2158 * 604800 + 86400 + 9000  # a Monday
TYPES_2 = "L1 L2 C1 P1 P2 D1 D2 S1 S2 C5 L5"
TYPES_3 = {
    "G": "X1 C1W S1W C2W L2W D2W S2W C5Q L5Q D5Q S5Q C1C L1C D1C S1C",
    "E": "C1C L1C D1C S1C C7Q L7Q D7Q S7Q",
    "C": "C2I L2I D2I S2I C7I L7I D7I S7I",
    "R": "C1C L1C D1C S1C C2P L2P D2P S2P",
    "J": "C1C L1C D1C S1C C2L L2L D2L S2L",
}


def read(path, role="gps"):
    return read_log(path, role, ReadOptions())


def rows(log):
    return np.concatenate(log.observations)


def record(content, label):
    return f"{content:60}{label}\n"


def header(version, kind, system, records=""):
    first = record(f"{version:>9}{'':11}{kind:20}{system}", "RINEX VERSION / TYPE")
    return first + records + record("", "END OF HEADER")


def type_records(types):
    """From a string for RINEX 2, or a string a system."""
    text = ""
    for system, names in ({"": types} if isinstance(types, str) else types).items():
        names, count = names.split(), 13 if system else 9
        for first in range(0, len(names), count):
            lead = "" if first else f"{system:1}{len(names):5}"
            cells = "".join(f" {name:3}" if system else f"{name:>6}" for name in names[first : first + count])
            text += record(f"{lead:6}{cells}", "SYS / # / OBS TYPES" if system else "# / TYPES OF OBSERV")
    return text


def first_observation(time_system):
    return record(f"  2021     5    17     2    30    0.0000000     {time_system}", "TIME OF FIRST OBS")


def cell(value):
    """From None, a number, or a number and its two indicators."""
    value, indicators = value if isinstance(value, tuple) else (value, "  ")
    return " " * 16 if value is None else f"{value:14.3f}{indicators}"


def epoch_3(second, satellites, flag=0, start=START):
    when = start + timedelta(seconds=second)
    lines = [f"> {when:%Y %m %d %H %M}{when.second + second % 1:11.7f}  {flag}{len(satellites):3}{'':6}{1e-4:15.12f}"]
    lines += [(name + "".join(map(cell, values))).rstrip() for name, values in satellites.items()]
    return "\n".join(lines) + "\n"


def epoch_2(second, satellites, flag=0, start=START):
    when, names = start + timedelta(seconds=second), list(satellites)
    stamp = f" {when:%y}{when.month:3}{when.day:3}{when.hour:3}{when.minute:3}{when.second + second % 1:11.7f}"
    lines = [f"{stamp}  {flag}{len(names):3}{''.join(names[:12]):36}{-1e-4:12.9f}"]
    lines += [" " * 32 + "".join(names[first : first + 12]) for first in range(12, len(names), 12)]
    for values in satellites.values():
        lines += ["".join(map(cell, values[first : first + 5])).rstrip() for first in range(0, len(values), 5)]
    return "\n".join(lines) + "\n"


def observation_file(version, epochs=4):
    """Fifteen satellites with random values."""
    rng = np.random.default_rng(0)
    old = float(version) < 3
    spans = {"C": (2e7, 3e7), "P": (2e7, 3e7), "L": (-1e8, 2e8), "D": (-4e3, 4e3), "S": (20, 50), "X": (1, 60)}
    names = [f"{system}{sat:02}" for system in ("GGGRR" if old else "GECRJ") for sat in (1, 2, 3)]
    names = [f"{name[0]}{place + 1:02}" for place, name in enumerate(names)] if old else names
    text = header(
        version, "OBSERVATION DATA", "M", type_records(TYPES_2 if old else TYPES_3) + first_observation("GPS")
    )
    for second in range(epochs):
        satellites = {}
        for name in names:
            types = (TYPES_2 if old else TYPES_3[name[0]]).split()
            satellites[name] = [None if old and "5" in kind else rng.uniform(*spans[kind[0]]) for kind in types]
        text += (epoch_2 if old else epoch_3)(second + 0.005, satellites)
    return text


def ephemeris(name, version=3, when=START, **changes):
    if name[0] in "RS":
        values = {"bias": -2.1e-5, "drift": 9.1e-13, "frame": 95400}
        values |= {"x": 11987.25, "vx": -1.25, "ax": 9.3e-10, "health": 0}
        values |= {"y": -9876.5, "vy": 2.5, "ay": -1.9e-9, "channel": -4}
        values |= {"z": 20234.75, "vz": 1.75, "az": -2.8e-9, "age": 0}
        values |= {"flags": 179, "delay": 0, "urai": 2, "more": 0} if version >= 3.05 and name[0] == "R" else {}
    else:
        values = {"af0": 7.9e-5, "af1": -7.5e-12, "af2": 1e-19}
        values |= {"iode": 56, "crs": 66.3, "delta_n": 3.8e-9, "m0": -2.84}
        values |= {"cuc": 3.4e-6, "e": 0.0021, "cus": 1.02e-5, "sqrt_a": 5153.58}
        values |= {"toe": 95400, "cic": 3.5e-8, "omega0": 0.709, "cis": -3.1e-8}
        values |= {"i0": 0.98, "crc": 190.5, "omega": -1.05, "omega_dot": -7.7e-9}
        values |= {"idot": 2.1e-10, "sources": 517, "week": 802 if name[0] == "C" else 2158, "spare": 0}
        values |= {"accuracy": 2, "health": 0, "tgd": 3.7e-9, "second_tgd": 4.2e-9 if name[0] in "EC" else 56}
        values |= {"sent": 90000, "fit": 4}
    if version < 3:
        stamp = f"{int(name[1:]):2} {when:%y}{when.month:3}{when.day:3}{when.hour:3}{when.minute:3}{when.second:5.1f}"
    else:
        stamp = f"{name} {when:%Y %m %d %H %M %S}"
    cells = [" " * 19 if value is None else f"{value:19.12E}" for value in (values | changes).values()]
    lines = [stamp + "".join(cells[:3])]
    lines += [" " * (len(stamp) - 19) + "".join(cells[first : first + 4]) for first in range(3, len(cells), 4)]
    return "\n".join(line[:3] + line[3:].replace("E", "D" if version < 3 else "e") for line in lines) + "\n"


KLOBUCHAR = [1.1e-8, 2.2e-8, -6e-8, -1.2e-7, 9.6e4, 1.3e5, -6.6e4, -5.9e5]
MESSAGES = {"G05": "LNAV", "E11": "INAV", "C03": "D2", "C21": "D1", "J02": "LNAV", "R07": "FDMA"}


def navigation_file(version):
    alpha, beta = ("".join(f"{value:12.4E}" for value in half) for half in (KLOBUCHAR[:4], KLOBUCHAR[4:]))
    if version < 3:
        records = record(f"  {alpha}".replace("E", "D"), "ION ALPHA") + record(f"  {beta}", "ION BETA")
        return header("2", "NAVIGATION DATA", "", records) + ephemeris("G05", 2) + ephemeris("G23", 2)
    if version < 4:
        records = record(f"GPSA {alpha}", "IONOSPHERIC CORR") + record(f"GPSB {beta}", "IONOSPHERIC CORR")
        return header(version, "N: GNSS NAV DATA", "M", records) + "".join(ephemeris(n, version) for n in MESSAGES)
    cells = [f"{value:19.12E}" for value in KLOBUCHAR]
    text = header("4.00", "N: GNSS NAV DATA", "M")
    text += "".join(f"> EPH {name} {kind}\n{ephemeris(name, version)}" for name, kind in MESSAGES.items())
    text += f"> STO G05 LNAV\n    2021 05 17 02 30 00 GPUT\n    {''.join(cells[:4])}\n"
    text += f"> ION G05 LNAV\n    2021 05 17 02 30 00{''.join(cells[:3])}\n    {''.join(cells[3:7])}\n    {cells[7]}\n"
    return text  # with these two last, since RTKLIB loses the ephemeris that follows them
