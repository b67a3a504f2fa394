"""RTCM 3: MSM4 to MSM7, the legacy 1002, 1004, 1010 and 1012, the ephemerides, and the station's 1005 and 1006.

- Observations carry no week. It comes from the ephemerides, message 1013 or dated fixes in the same log, and failing
  those from `--nav` or, for a base, from the rover. A file with none of them is taken to be from the last seven days,
  with a warning.
- MSM4 and MSM6 do not name GLONASS's frequencies. Those come from other messages, from `--nav` or from the rover, and
  without them a phase is left out and counted.
- The station's position is that of the antenna reference point, so the height in 1006 is not added. A file's first
  position is used, and a base whose position changes gets a warning.
- MSM1 to MSM3, 1001, 1003, 1009 and 1011 lack the whole milliseconds of the range, and are counted as skipped.
- RTCM has no Klobuchar coefficients, so give `--nav` too for a rover with one frequency and no base.
"""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from math import dist, isfinite, isnan, nan
from statistics import median_low

import numpy as np

from navfilter.core.dates import BEIDOU_LAG, DAY, WEEK
from navfilter.gnss.messages.bit_fields import Bits, Layout, nearest
from navfilter.gnss.records import Navigation
from navfilter.io.formats.receivers.messages import MessageReader
from navfilter.io.formats.receivers.rtcm import ephemerides
from navfilter.io.formats.receivers.rtcm.observations import LEGACY, MSM_SYSTEMS, LegacyDecoder, Observed, read_msm
from navfilter.io.formats.station import is_on_earth
from navfilter.io.log import Log

_STATION = Layout("34 x:s38 2 y:s38 2 z:s38")
_DATE = Layout("24 day:u16 second:u17")
_FIRST_DAY = 44244  # the modified Julian date of 1980-01-06
_DATES = 50  # whose median dates the observations; a receiver may send a few stale ephemerides
_MOVED = 0.01  # m
_INCOMPLETE = (1001, 1003, 1009, 1011)


class RtcmReader(MessageReader):
    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self.near: float | None = None  # a GPS time within hours of the next message
        self.channels: dict[int, int] = {}  # GLONASS's frequency numbers, by slot
        self.station: tuple[float, float, float] | None = None  # the latest; the log keeps the first
        self.has_moved = self.lacks_channels = False
        self._dates: deque[float] = deque(maxlen=_DATES)
        self._legacy = LegacyDecoder(self.channels)
        self._previous = self._closing = 0  # the numbers of the last observation message, and of the last epoch's last

    @staticmethod
    def name_of(frame: bytes) -> str:
        return str(_number(frame))

    def survey(self, frame: bytes) -> None:
        """Look ahead in a file for the date and the channels."""
        number, payload = _number(frame), frame[3:-3]
        with suppress(ValueError):  # `add` will report it
            if number == ephemerides.GLONASS_EPHEMERIS:
                self._note_channel(payload)
            elif number in ephemerides.KEPLERIAN and len(self._dates) < _DATES:
                self._note_date(ephemerides.read_kepler(number, payload, None)["toe"])
            elif number == 1013 and len(self._dates) < _DATES:
                self._read_date(payload)

    def learn_from(self, sources: Iterable[Navigation]) -> None:
        """Take what its own messages have not told from other ephemerides."""
        for source in sources:
            for slot, channel in source.glonass[["sat", "channel"]].tolist():
                self.channels.setdefault(slot, channel)
            toe = np.concatenate([source.kepler["toe"], source.glonass["toe"]])
            if self.near is None and np.isfinite(toe).any():
                self.near = float(np.nanmedian(toe))

    def _decode(self, frame: bytes) -> bool:
        number, payload = _number(frame), frame[3:-3]
        is_msm = number // 10 in MSM_SYSTEMS and 1 <= number % 10 <= 7
        if number in ephemerides.KEPLERIAN:
            fields = ephemerides.read_kepler(number, payload, self.near)
            self._keep(fields | {"sent": 0.0 if isnan(self.epochs.time) else self.epochs.time})
            self._note_date(fields["toe"])
        elif number == ephemerides.GLONASS_EPHEMERIS:
            self._note_channel(payload)
            if self.near is None:
                self.log.skipped_raw["raw message without a GPS week"] += 1
            else:
                self._keep(ephemerides.read_state_vector(payload, self.near))
        elif number in (1005, 1006):
            self._read_station(payload)
        elif number == 1013:
            self._read_date(payload)
        elif number in _INCOMPLETE or (is_msm and number % 10 < 4):
            self.log.skipped_raw["RTCM message without whole ranges"] += 1
        elif is_msm:
            return self._observe(number, read_msm(number, payload, self.channels), resolution=number % 10)
        elif number in LEGACY:
            return self._observe(number, self._legacy.read(number, payload), resolution=0)
        return False

    def _observe(self, number: int, observed: Observed, resolution: int) -> bool:
        time = self._time(observed)
        if isfinite(time):
            self.near = time
        if time != self.epochs.time:
            self._closing = self._previous
        self._previous = number
        if observed.system == "R":
            unknown = sum(measured.sat not in self.channels for measured in observed.measurements)
            self.log.skipped_raw["GLONASS phase without a known frequency"] += unknown
            self.lacks_channels = unknown > 0
        self.epochs.add(time, observed.measurements, resolution)
        # Some stations clear the multiple message bit after each constellation, so the last epoch's end must agree.
        return not observed.more_follow and number == self._closing

    def _time(self, observed: Observed) -> float:
        weekday, stamp = divmod(observed.stamp, 1 << 27) if observed.system == "R" else (0, observed.stamp)
        if stamp >= 1000 * (DAY + 1 if observed.system == "R" else WEEK):
            raise ValueError(stamp)
        if self.near is None:
            return nan
        second, milliseconds = divmod(stamp, 1000)  # apart, so that every system's stamp rounds alike
        if observed.system == "R":
            whole = ephemerides.from_moscow(weekday % 7 * DAY + second, DAY if weekday == 7 else WEEK, self.near)
        else:
            whole = nearest(second + BEIDOU_LAG * (observed.system == "C"), WEEK, self.near)
        return whole + milliseconds / 1e3

    def _note_date(self, time: float) -> None:
        self._dates.append(time)
        self.near = median_low(self._dates)

    def _read_date(self, payload: bytes) -> None:
        fields = _DATE.read(Bits(int.from_bytes(payload), 8 * len(payload)))
        if fields["day"] > _FIRST_DAY + 7:  # a receiver that has no time yet counts from the start
            self._note_date((fields["day"] - _FIRST_DAY) * DAY + fields["second"])

    def _note_channel(self, payload: bytes) -> None:
        slot, channel = ephemerides.glonass_channel(payload)
        if channel <= 6:
            self.channels[slot] = channel

    def _read_station(self, payload: bytes) -> None:
        x, y, z = (value / 1e4 for value in _STATION.read(Bits(int.from_bytes(payload), 8 * len(payload))).values())
        if is_on_earth((x, y, z)):
            self.station, self.log.station = (x, y, z), self.log.station or (x, y, z)
            self.has_moved |= dist(self.station, self.log.station) > _MOVED


def _number(frame: bytes) -> int:
    return int.from_bytes(frame[3:5]) >> 4 if len(frame) >= 8 else 0
