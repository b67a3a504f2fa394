"""Hold what was read against RTKLIB's reading of the same plain file."""

import pyrtklib5 as rtk
import pytest

from navfilter.core.dates import GPS_EPOCH
from navfilter.gnss.records import SYSTEMS

_NAMES = {"af0": "f0", "af1": "f1", "af2": "f2", "m0": "M0", "delta_n": "deln", "omega0": "OMG0", "omega": "omg"}
_NAMES |= {"omega_dot": "OMGd"} | {name: name for name in ("e", "i0", "idot", "cuc", "cus", "crc", "crs", "cic", "cis")}
_SYSTEMS = (rtk.SYS_GPS, rtk.SYS_GAL, rtk.SYS_CMP, rtk.SYS_GLO, rtk.SYS_QZS)


def _read(path):
    observations, navigation = rtk.obs_t(), rtk.nav_t()
    assert rtk.readrnx(str(path), 1, "", observations, navigation, rtk.sta_t()) == 1
    return observations, navigation


def _seconds(time):
    return time.time - GPS_EPOCH + time.sec


def _number(system, sat):
    return rtk.satno(_SYSTEMS[system], int(sat) + 192 * (SYSTEMS[system] == "J"))


def signals(path, rows):
    """Pairs of our code, phase, Doppler and C/N0, and RTKLIB's for the same satellite, epoch and pseudorange."""
    observations, _ = _read(path)
    theirs = {}
    for place in range(observations.n):
        row = observations.data[place]
        for slot in range(rtk.NFREQ + rtk.NEXOBS):
            key = (round(_seconds(row.time), 4), row.sat, round(row.P[slot], 3))
            theirs[key] = (row.P[slot], row.L[slot], row.D[slot], row.SNR[slot])
    for row in rows:
        for slot in (0, 1):
            if row["code"][slot] > 0:
                key = (round(float(row["time"]), 4), _number(row["system"], row["sat"]), float(row["code"][slot]))
                yield [row[name][slot] for name in ("code", "phase", "doppler", "cn0")], theirs.get(key)


def check_navigation(path, ours):
    _, navigation = _read(path)
    assert (len(ours.kepler), len(ours.glonass)) == (navigation.n, navigation.ng)
    theirs = sorted((navigation.eph[place] for place in range(navigation.n)), key=lambda row: row.sat)
    for row, other in zip(sorted(ours.kepler, key=lambda row: _number(row["system"], row["sat"])), theirs, strict=True):
        assert _number(row["system"], row["sat"]) == other.sat
        assert (row["toc"], row["toe"], row["iode"]) == (_seconds(other.toc), _seconds(other.toe), other.iode)
        assert [row[name] for name in _NAMES] == [getattr(other, name) for name in _NAMES.values()]
        assert row["sqrt_a"] ** 2 == pytest.approx(other.A, abs=1e-6)
        assert list(row["tgd"]) == [other.tgd[0], other.tgd[1]]
    for place, row in enumerate(ours.glonass):
        other = navigation.geph[place]
        assert (row["toe"], row["channel"]) == (_seconds(other.toe), other.frq)
        assert (row["clock_bias"], row["clock_drift"]) == (-other.taun, other.gamn)
        for name, vector in (("position", other.pos), ("velocity", other.vel), ("acceleration", other.acc)):
            assert list(row[name]) == [vector[axis] for axis in range(3)]
