"""Puts live samples on one steady time, whatever their sensors' clocks do.

A sample that fits the steady time passes at once. One that does not is held until those after it show what it was: a
lone bad stamp, a backlog, the end of a pause, or the first on a new clock.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

LATENESS = 2.0  # s, beyond the GPS delay, for which a sample can still take its place
SETTLE_EVERY = 1.0  # s
FAR = 10.0  # s; a stamp that leaps further needs others to bear it out
SLOWEST = 120.0  # s between the samples of a sensor
CONFIRMATIONS = 3  # samples that must agree before such a leap is believed
TIMEOUT = 3.0  # s of samples for which the other sensors' evidence is awaited
LONGEST_BACKLOG, LONGEST_PAUSE = 86_400.0, 30 * 86_400.0  # s
MOST_HELD = 10_000  # samples of a sensor
STEERING_TIME, FASTEST_DRIFT = 100.0, 1e-3  # s and s/s, with which a clock of its own is kept to the fixes'


class Held(NamedTuple):
    stamp: float
    sample: Any
    now: float  # the steady time at which it came
    timed: bool  # `now` is from its arrival, and not just from the samples before it


@dataclass
class _Clock:
    offset: float = 0.0  # steady time less its stamps
    drift: float = 0.0
    last: float = -math.inf  # steady time of its newest sample
    arrival: float | None = None  # of that sample
    interval: float = 0.0
    held: list[Held] = field(default_factory=list)


class Clocks:
    def __init__(
        self,
        slack: float,
        accept: Callable[[str, float, Any], None],
        drove_on: Callable[[list[Held], float], bool],
    ) -> None:
        """`accept` gets each sample with its clock's offset; `slack` adds to LATENESS.

        `drove_on` says whether held fixes, at an offset, continue the track as though no time had been skipped.
        """
        self._slack, self._accept, self._drove_on = slack, accept, drove_on
        self._clocks: dict[str, _Clock] = {}
        self.newest = self.settled = -math.inf
        self._arrival: float | None = None  # of the newest sample
        self._in_real_time = True  # not so a log that is sent as fast as it is read
        self._paced: tuple[float, float | None] = -math.inf, None  # the newest time and its arrival, a second ago
        self._late: Counter[str] = Counter()
        self._stray: Counter[str] = Counter()
        self._changes: dict[str, tuple[int, float]] = {}  # how often each clock was set, and by how much at last
        self._tied: dict[str, float] = {}

    @property
    def offset(self) -> float:
        """Of the clock that the track is given in: the receiver's."""
        clock = self._clocks.get("fixes") or self._clocks.get("pseudoranges")
        return clock.offset if clock else 0.0

    def add(self, sensor: str, stamp: float, sample: Any, arrival: float | None) -> None:
        clock = self._clocks.get(sensor) or self._clocks.setdefault(sensor, _Clock(self.offset))
        now, time = self.newest, stamp + clock.offset
        if arrival is not None and self._arrival is not None and arrival > self._arrival:
            now += arrival - self._arrival
        # What is settled moves in jumps, so a sensor that is steadily just too late would else pass now and then.
        still_late = clock.held and self.settled < time <= self.newest - LATENESS - self._slack
        if not still_late and (self.settled < time <= now + FAR or self._fits(sensor, stamp, now)):
            if clock.held:
                self._drop(sensor)
            self._pass(sensor, stamp, sample, arrival)
        elif math.isfinite(stamp):
            timed = arrival is not None and self._arrival is not None and self._in_real_time
            self._hold(sensor, Held(stamp, sample, now if timed else self.newest, timed), arrival)
        else:
            self._stray[sensor] += 1

    def after_pause(self) -> list[tuple[str, float, Held]]:
        """The held samples with their offsets, in order, if so far they look like the end of a pause."""
        fixes = self._clocks.get("fixes") or self._clocks.get("pseudoranges")
        if fixes and fixes.held and self._is_all_ahead(fixes) and not self._was_set_forward(fixes):
            return self._ahead()
        return []

    def end_pause(self) -> None:
        """No more samples will come to bear the held ones out."""
        if self.after_pause():
            self._resume(None)

    def warnings(self) -> Iterator[str]:
        late = self._late.copy()
        for sensor, clock in self._clocks.items():
            if count := sum(-FAR < held.stamp + clock.offset - held.now < 0 for held in clock.held):
                late[sensor] += count
        for sensor, count in late.items():
            yield f"{sensor}: left out {count} samples that came over {LATENESS:g} s late"
        for sensor, count in self._stray.items():
            yield f"{sensor}: left out {count} samples stamped far from those around them"
        for sensor, (count, step) in self._changes.items():
            times = f" {count} times, last" if count > 1 else ""
            way = "forward" if step > 0 else "back"
            yield f"{sensor}: the clock was set{times} {way} by {abs(step):,.1f} s; the track follows it"
        for sensor, lead in self._tied.items():
            side = "ahead of" if lead > 0 else "behind"
            yield f"{sensor}: its clock is {abs(lead):,.1f} s {side} the other sensors'; tied to them by arrival"

    def _fits(self, sensor: str, stamp: float, now: float) -> bool:
        """As the very first sample, as one of a slow sensor, or on another's clock, which its own is then set to."""
        clock = self._clocks[sensor]
        if now == -math.inf:
            return math.isfinite(stamp)
        if self.settled < stamp + clock.offset <= now + 3 * min(clock.interval, SLOWEST):
            return True
        for other in self._clocks.values():  # the sensors of one computer change clocks together
            if self.settled < stamp + other.offset <= now + LATENESS:
                self._set(sensor, other.offset, stamp)
                return True
        return False

    def _pass(self, sensor: str, stamp: float, sample: Any, arrival: float | None) -> None:
        clock = self._clocks[sensor]
        time = stamp + clock.offset
        if time <= self.settled:
            self._late[sensor] += 1
            return
        self._accept(sensor, clock.offset, sample)
        if time > clock.last:
            clock.interval = time - clock.last if clock.last > -math.inf else 0.0
            clock.last, clock.arrival = time, arrival
            if clock.drift:
                clock.offset += clock.drift * min(clock.interval, 1.0)
            if (self._tied or self._changes) and clock.offset == self.offset and sensor in ("fixes", "pseudoranges"):
                self._steer(clock)
        if time > self.newest:
            self.newest, self._arrival = time, arrival
            if (horizon := time - LATENESS - self._slack) > self.settled + SETTLE_EVERY:
                self.settled, (then, arrived), self._paced = horizon, self._paced, (time, arrival)
                self._in_real_time = arrival is None or arrived is None or arrival - arrived > (time - then) / 2

    def _steer(self, receiver: _Clock) -> None:
        """Crystals differ by seconds a day, so a clock that is tied by arrival has to be kept so."""
        for sensor in ("odometry", "imu"):
            if (clock := self._clocks.get(sensor)) and clock.offset != receiver.offset:
                since = clock.interval / 2
                if receiver.arrival is not None and clock.arrival is not None:
                    since = receiver.arrival - clock.arrival
                error = receiver.last - clock.last - since
                clock.drift = max(min(error / STEERING_TIME, FASTEST_DRIFT), -FASTEST_DRIFT) * (abs(error) < FAR)

    def _hold(self, sensor: str, new: Held, arrival: float | None) -> None:
        clock = self._clocks[sensor]
        if clock.held:
            last = clock.held[-1]
            if new.stamp == last.stamp:
                return
            turned = (new.stamp + clock.offset > new.now) != (last.stamp + clock.offset > last.now)
            if turned or new.stamp < last.stamp - LATENESS or len(clock.held) >= MOST_HELD:
                self._drop(sensor)
        run = clock.held
        run.append(new)
        if len(run) < CONFIRMATIONS:
            return
        lead, span, passed = run[0].stamp + clock.offset - run[0].now, new.stamp - run[0].stamp, new.now - run[0].now
        if lead < 0:
            went_back = run[0].stamp + clock.offset < clock.last - LATENESS - self._slack - SETTLE_EVERY
            foreign = lead < -LONGEST_BACKLOG and (passed > 0 or span >= TIMEOUT)
            # A backlog catches up, and a clock that is behind keeps pace.
            if went_back or foreign or (passed >= TIMEOUT and abs(span - passed) < passed / 2):
                self._follow(sensor, arrival)
            elif passed >= TIMEOUT:
                self._drop(sensor)
        elif not self._is_all_ahead(clock):
            self._follow(sensor, arrival)
        elif sensor == "fixes" or span >= TIMEOUT:
            if self._was_set_forward(clock):
                self._follow(sensor, arrival)
            else:
                self._resume(arrival)

    def _is_all_ahead(self, clock: _Clock) -> bool:
        """Whether the held samples leap ahead, and neither their arrival nor another sensor tells the time."""
        first = clock.held[0]
        return first.stamp + clock.offset > first.now and not first.timed and self.newest == first.now

    def _was_set_forward(self, clock: _Clock) -> bool:
        """Else all sensors have paused, which is also how `replay` takes a gap."""
        if clock.held[0].stamp + clock.offset - self.newest > LONGEST_PAUSE:
            return True
        fixes = self._clocks.get("fixes")
        if not (fixes and fixes.held and self._is_all_ahead(fixes)):
            return False
        return self._drove_on(fixes.held, self._offset_of_held(fixes))

    def _offset_of_held(self, clock: _Clock) -> float:
        """By the sensor's own rhythm if it never stopped, and else by the sample that was delayed least."""
        run = clock.held
        offsets = [held.now - held.stamp for held in run]
        by_arrival = min(offsets) if run[0].timed else max(offsets)
        by_rhythm = clock.last + clock.interval - run[0].stamp
        tolerance = LATENESS / 4 + (0.0 if run[0].timed else clock.interval)
        return by_rhythm if abs(by_rhythm - by_arrival) <= tolerance else by_arrival

    def _follow(self, sensor: str, arrival: float | None) -> None:
        offset = self._offset_of_held(self._clocks[sensor])
        released = []
        for name, clock in self._clocks.items():
            if name == sensor or (clock.held and abs(self._offset_of_held(clock) - offset) < LATENESS):
                self._set(name, offset, clock.held[0].stamp)
                released += [(name, offset, held) for held in clock.held]
                clock.held = []
        self._release(released, arrival)

    def _set(self, sensor: str, offset: float, stamp: float) -> None:
        """`stamp` is the first at the new offset."""
        clock = self._clocks[sensor]
        unbroken = 0 < stamp + clock.offset - clock.last < FAR
        step, clock.offset, clock.drift = clock.offset - offset, offset, 0.0
        if clock.last == -math.inf or unbroken:
            self._tied[sensor] = step
        else:
            self._changes[sensor] = self._changes.get(sensor, (0, 0.0))[0] + 1, step

    def _ahead(self) -> list[tuple[str, float, Held]]:
        """The held samples that leap ahead with the earliest of them."""
        runs = {name: clock for name, clock in self._clocks.items() if clock.held and self._is_all_ahead(clock)}
        found = [(name, clock.offset, held) for name, clock in runs.items() for held in clock.held]
        longest = max(runs.values(), key=lambda clock: len(clock.held))
        end = longest.held[-1].stamp + longest.offset + FAR
        return sorted((one for one in found if one[1] + one[2].stamp <= end), key=lambda one: one[1] + one[2].stamp)

    def _resume(self, arrival: float | None) -> None:
        released = self._ahead()
        for sensor, count in Counter(sensor for sensor, _, _ in released).items():
            del self._clocks[sensor].held[:count]
        self._release(released, arrival)

    def _release(self, released: list[tuple[str, float, Held]], arrival: float | None) -> None:
        for sensor, _, held in sorted(released, key=lambda one: one[1] + one[2].stamp):
            self._pass(sensor, held.stamp, held.sample, arrival)

    def _drop(self, sensor: str) -> None:
        clock = self._clocks[sensor]
        for held in clock.held:
            (self._late if -FAR < held.stamp + clock.offset - held.now < 0 else self._stray)[sensor] += 1
        clock.held = []
