"""What the decoders of RTCM 3, SBF and NovAtel's messages share."""

import struct
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from navfilter.core.dates import WEEK
from navfilter.gnss.messages.bit_fields import Fields, as_records, nearest
from navfilter.gnss.messages.lnav import qzss_health
from navfilter.gnss.records import HIGHEST_SAT, KEPLER, QZSS, STATE_VECTOR, Navigation
from navfilter.io.formats.receivers.epochs import EpochCollector
from navfilter.io.formats.ubx.subframes import IDENTITY
from navfilter.io.log import Log


class Structure:
    """Little-endian fields, each written NAME:CODE with a code of `struct`, or as a number of bytes to pass over."""

    def __init__(self, text: str) -> None:
        entries = [entry.partition(":") for entry in text.split()]
        self._names = [name for name, _, code in entries if code]
        self._struct = struct.Struct("<" + "".join(code or f"{name}x" for name, _, code in entries))

    def read(self, data: bytes) -> Fields:
        return dict(zip(self._names, self._struct.unpack_from(data), strict=True))


class MessageReader(ABC):
    """Takes the intact frames of one family."""

    def __init__(self, log: Log) -> None:
        self.log, self.epochs = log, EpochCollector(log)
        self._ephemerides: dict[tuple[Any, ...], Fields] = {}
        self._klobuchar: list[float] | None = None

    @staticmethod
    @abstractmethod
    def name_of(frame: bytes) -> str: ...

    @abstractmethod
    def _decode(self, frame: bytes) -> bool: ...

    def add(self, offset: int, frame: bytes) -> bool:
        """Returns whether the frame is known to be the last of its epoch."""
        try:
            return self._decode(frame)
        except (struct.error, ValueError, OverflowError):
            self.log.skip_damaged_raw(offset, f"message {self.name_of(frame)} is too short or has an impossible value")
            return False

    def take_navigation(self) -> Navigation | None:
        """What has come since the last call."""
        heard, klobuchar = list(self._ephemerides.values()), self._klobuchar
        if not (heard or klobuchar):
            return None
        self._ephemerides, self._klobuchar = {}, None
        return Navigation(
            as_records((fields for fields in heard if "system" in fields), KEPLER),
            as_records((fields for fields in heard if "system" not in fields), STATE_VECTOR),
            np.array(klobuchar) if klobuchar else None,
        )

    def _keep(self, fields: Fields) -> None:
        """The fields of KEPLER or STATE_VECTOR. Of repeats the first is kept, which tells when it began to apply."""
        highest = HIGHEST_SAT[fields["system"]] if "system" in fields else HIGHEST_SAT.max()
        if not (0 < fields["sat"] <= highest and -7 <= fields.get("channel", 0) <= 6):
            raise ValueError(fields["sat"])
        if "iode" in fields:
            fields["iode"] &= 0x3FF
        self._ephemerides.setdefault(tuple(map(fields.get, IDENTITY)), fields)

    def _keep_klobuchar(self, coefficients: tuple[float, ...]) -> None:
        if any(coefficients) and np.isfinite(coefficients).all():
            self._klobuchar = list(coefficients)


def lnav_health(system: int, word: int) -> Fields:
    healthy, bands = qzss_health(word) if system == QZSS else (word == 0, 0)
    return {"system": system, "healthy": healthy, "unhealthy_bands": bands}


def dated(fields: Fields, near: float, behind_gps: float = 0.0) -> Fields:
    """An ephemeris whose times of week become GPS time. `near` is a GPS time within half a week of them."""
    times = {name: nearest(fields[name] + behind_gps, WEEK, near) for name in ("toc", "toe")}
    return {"fnav": False, "unhealthy_bands": 0} | fields | times


def state_vector(fields: Fields, unit: float) -> Fields:
    """From x, vx, ax and so on, in `unit` metres, and from τ and γ."""
    vectors = {
        name: [unit * fields[prefix + axis] for axis in "xyz"]
        for name, prefix in (("position", ""), ("velocity", "v"), ("acceleration", "a"))
    }
    return fields | vectors | {"clock_bias": -fields["tau"], "clock_drift": fields["gamma"]}
