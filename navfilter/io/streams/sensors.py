"""u-blox ESF-MEAS, put on the clock of the fixes as it arrives."""

from collections import deque
from math import isnan, nan

from navfilter.io.cleaning.alignment import LONGEST_HOLD, RECENT_FIXES
from navfilter.io.formats.ubx import ESF_TIMING, SENSORS, read_measurements, split_word
from navfilter.io.log import Log
from navfilter.io.streams.batches import Outbox

_TAG_PERIOD = 2**32 / 1e3  # s
_MOST_HELD = 600  # readings that wait for a first fix
_RESTART = 1.0  # s by which a sensor's clock goes back when the receiver has restarted


class _Sensor:
    def __init__(self, kinds: list[int]) -> None:
        self.values = dict.fromkeys(kinds, nan)
        self.ticks = self.offset = nan  # s: its own clock, and how far that of the fixes is ahead
        self.offsets: deque[float] = deque(maxlen=RECENT_FIXES)
        self.is_unseen = False


class SensorStream:
    def __init__(self, log: Log, out: Outbox) -> None:
        self._log, self._out = log, out
        wanted = [name for name in SENSORS if log.wants("odometry" if name == "speed" else "imu")]
        self._sensors = {name: _Sensor(list(SENSORS[name][0])) for name in wanted}
        self._sensor_of = {kind: name for name in wanted for kind in SENSORS[name][0]}
        self._held: deque[tuple[str, float, list[float]]] = deque()
        self._turn: tuple[float, list[float]] | None = None  # waits for an acceleration of the same time
        self._force: tuple[float, list[float]] = (nan, [])

    def add(self, payload: bytes) -> None:
        tags = {}
        for tag, word in read_measurements(payload):
            kind, value = split_word(word)
            if name := self._sensor_of.get(kind):
                self._sensors[name].values[kind], tags[name] = value * SENSORS[name][1], tag / 1e3
        for name, ticks in tags.items():
            sensor = self._sensors[name]
            if isnan(sum(values := list(sensor.values.values()))):
                continue
            if not isnan(sensor.ticks):
                ticks += _TAG_PERIOD * round((sensor.ticks - ticks) / _TAG_PERIOD)
                if abs(ticks - sensor.ticks) > _RESTART:
                    sensor.offsets.clear()
                if ticks < sensor.ticks - _RESTART and sensor.offset:
                    sensor.offset = nan
            sensor.ticks, sensor.is_unseen = ticks, True
            if not isnan(sensor.offset):
                self._pass_on(name, ticks + sensor.offset, values)
                continue
            self._held.append((name, ticks, values))
            if len(self._held) > _MOST_HELD:
                self._give_up(1)

    def fix_arrived(self, time: float) -> None:
        """A fix always arrives late, so the largest recent offset is the truest."""
        for sensor in self._sensors.values():
            if sensor.is_unseen:
                if isnan(sensor.offset):
                    self._log.notes.append(ESF_TIMING)
                elif time - sensor.ticks < sensor.offset - _RESTART:  # the clock of the fixes was set back
                    sensor.offsets.clear()
                sensor.offsets.append(time - sensor.ticks)
                sensor.offset, sensor.is_unseen = max(sensor.offsets), False
        self._release_held()
        self.idle()

    def idle(self) -> None:
        if self._turn:
            (time, rates), (since, forces), self._turn = self._turn, self._force, None
            if 0 <= time - since <= LONGEST_HOLD:
                self._out.add_sample("imu", [time, *forces, *rates])

    def finish(self) -> None:
        self._give_up(len(self._held))
        self.idle()

    def _give_up(self, count: int) -> None:
        """Stop waiting for a fix. A source of motion alone may keep its own clock."""
        if self._log.role == "gps":
            for _ in range(count):
                self._held.popleft()
                self._log.skipped["sensor reading with no fix to time it"] += 1
        else:
            for sensor in self._sensors.values():
                sensor.offset = 0.0 if isnan(sensor.offset) else sensor.offset
            self._release_held()

    def _release_held(self) -> None:
        while self._held:
            name, ticks, values = self._held.popleft()
            self._pass_on(name, ticks + self._sensors[name].offset, values)

    def _pass_on(self, name: str, time: float, values: list[float]) -> None:
        if name == "speed":
            self._out.add_sample("odometry", [time, *values, nan])
        elif name == "gyro":
            self.idle()
            self._turn = (time, values)
        else:
            if self._turn and time > self._turn[0]:
                self.idle()
            self._force = (time, values)
            if self._turn and time == self._turn[0]:
                self.idle()
