"""A live base station: its epochs wait for the rover's, and what keeps them from being used is put into words.

No fault of the base stops the rover's rows.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import dist, inf, isfinite, isnan, nan

import numpy as np
import pandas as pd

from navfilter.core.dates import GPS_EPOCH, iso_text
from navfilter.core.geodesy import to_ecef
from navfilter.core.numerics.arrays import Floats, Records
from navfilter.core.numerics.records import joined
from navfilter.engine.loading.base_station import ABSURD_ERROR, FARTHEST, position_fault
from navfilter.estimation.models.tuning import default_tuning
from navfilter.gnss.corrections import Corrector
from navfilter.gnss.records import Navigation, second_bands
from navfilter.gnss.rtk.base import SAME_EPOCH, Base
from navfilter.gnss.rtk.solver import Solver, improved
from navfilter.gnss.selection import Selector
from navfilter.io.log import Log
from navfilter.io.streams.raw import RawCorrector, RawEpoch

_MOST_WAITING = 2000  # epochs that are ahead of the rover
_CHECKED_EPOCHS = 20  # whose ranges test the stated position
_MOVED = 0.01  # m
_TIMEOUT = 60.0  # s of the rover's epochs, after which a base that has been of no use is worth a warning
_ALONE = "so the track rests on the rover alone"


class BaseStream:
    """The corrector of the base's decoder. The rover's calls `prepare` before each epoch, and `improve` after it."""

    def __init__(self, position: Floats | None = None, *, uses_phase: bool = True) -> None:
        """`position` overrides the one that the base states."""
        self.selector = Selector()
        self.catch_up: Callable[[float], None] = lambda _: None  # decodes what the base has up to a GPS time
        self.newest = -inf  # the GPS time of the base's latest epoch
        self.rover_time = self._rover_start = nan
        self._given, self._uses_phase = position, uses_phase
        self._waiting: deque[tuple[Records, Sequence[float] | None]] = deque(maxlen=_MOST_WAITING)
        self._base = Base()
        self._station: Floats | None = None
        self._solver: Solver | None = None
        self._unchecked: list[Records] | None = []
        self._is_plausible = self._was_used = self._is_explained = False

    @property
    def age(self) -> float:
        """Seconds by which the base's latest epoch is behind the rover's, or no finite number."""
        return max(self.rover_time - self._base.newest, 0.0)

    def serve(self, rover: RawCorrector, rover_log: Log) -> None:
        self._rover, self._rover_log = rover, rover_log

    def attach(self, log: Log, _: Sequence[Navigation]) -> "BaseStream":
        self._log = log
        return self

    def navigation(self) -> Sequence[Navigation]:
        return self._rover.navigation()

    def date(self) -> float | None:
        return None if isnan(self.rover_time) else self.rover_time

    def hear(self, new: Navigation) -> None:
        self._rover.hear(new)

    def add_ranges(self, ranges: pd.DataFrame) -> Iterator[RawEpoch]:
        raise self._log.error("is a table of corrected ranges, but --base needs raw observations")

    def add_epoch(self, block: Records) -> None:
        self.newest = float(block["time"][0])
        self._waiting.append((block, self._log.station))
        _prefer(self._rover_log, block)

    def prepare(self, block: Records, corrector: Corrector) -> None:
        """Give the corrector the base's epochs up to this one of the rover."""
        self.rover_time = time = float(block["time"][0])
        self._rover_start = min(time, self._rover_start)
        _prefer(self._log, block)
        self.catch_up(time - SAME_EPOCH)
        # Looking at the newest too keeps one stamp from the future from holding up the rest.
        while self._waiting and min(self._waiting[0][0]["time"][0], self.newest) <= time + SAME_EPOCH:
            epoch, stated = self._waiting.popleft()
            if time - default_tuning().rtk.oldest_base <= epoch["time"][0] <= time + SAME_EPOCH:
                self._take(epoch, stated or self._log.station, corrector)
        self._base.forget(time)
        corrector.base = self._base

    def improve(self, fixes: dict[str, Floats], corrector: Corrector) -> dict[str, Floats]:
        """The epoch's fix, or its carrier-phase solution."""
        differences = corrector.take_differences()
        if self._solver and len(differences):
            fixes = improved(fixes, self._solver.solve(differences))
        if len(fixes["time"]) and isfinite(fixes["lat"][0]):
            self._check_use(fixes)
        return fixes

    def conclude(self) -> None:
        """Say why the base has been of no use, if so."""
        if self._was_used or self._is_explained or isnan(self.rover_time):
            return
        if self.newest == -inf:
            cause = "has sent no raw GNSS observations"
        elif self._base.newest == -inf:
            base, rover = (iso_text(GPS_EPOCH + round(time))[:-1] for time in (self.newest, self.rover_time))
            cause = f"the base is at {base} GPS time, but the rover at another time, {rover}"
        elif self._station is None:
            cause = "states no position for the base, in RTCM 1005 or 1006, and there is no --base-position"
        else:
            cause = "the base has too few satellites and signals in common with the rover"
        self._log.notes.append(f"{cause}, {_ALONE}")
        self._is_explained = True

    def _take(self, epoch: Records, stated: Sequence[float] | None, corrector: Corrector) -> None:
        position = self._given if self._given is not None else None if stated is None else np.array(stated)
        if position is not None and (self._station is None or dist(position, self._station) > _MOVED):
            if self._station is not None:
                self._log.note_raw("the base's stated position has changed, so the ambiguities start again")
            self._station, self._base, self._solver, self._unchecked = position, Base(), None, []
            self._is_plausible = False
        self._base.add(epoch)
        if self._station is not None and self._unchecked is not None and len(corrector.ephemerides.toe):
            self._unchecked.append(epoch)
            if not self._is_plausible or len(self._unchecked) >= _CHECKED_EPOCHS:
                self._check_position(self._station, self._unchecked, corrector)

    def _check_position(self, station: Floats, epochs: list[Records], corrector: Corrector) -> None:
        """One epoch shows a position to be absurd, and more show a lesser error."""
        error, line = position_fault(joined(*epochs), station, corrector.ephemerides)
        if error > ABSURD_ERROR and line:
            self._refuse(f"the base's own ranges put it {error:,.0f} m from its stated position")
        elif self._is_plausible:
            self._log.notes += [line] * bool(line)
            self._unchecked = None
        elif error:
            self._is_plausible, self._base.position = True, station
            self._solver = Solver(station) if self._uses_phase else None
        else:  # too few ephemerides yet
            epochs.clear()

    def _check_use(self, fixes: dict[str, Floats]) -> None:
        tuning, is_used = default_tuning().rtk, isfinite(fixes["age"][0])
        if self._base.position is not None:
            baseline = dist(to_ecef(fixes["lat"], fixes["lon"], fixes["height"])[0], self._base.position)
            if baseline > FARTHEST and fixes["sigma"][0] < 100:
                self._refuse(f"the base is {baseline / 1000:,.0f} km from the rover, too far away to correct it")
            elif baseline > tuning.longest_baseline and is_used:
                limit = tuning.longest_baseline / 1000
                self._log.note_raw(f"the base is over {limit:.0f} km from the rover, too far away for fixed solutions")
        if is_used:
            self._was_used = True
        elif self._was_used and self.rover_time - self._base.newest > tuning.oldest_base:
            self._log.note_raw(f"the base has had no data for {tuning.oldest_base:.0f} s, {_ALONE} until it resumes")
        elif self.rover_time > self._rover_start + _TIMEOUT:
            self.conclude()

    def _refuse(self, cause: str) -> None:
        """Until the base states another position."""
        self._log.notes.append(f"{cause}, {_ALONE}")
        self._is_explained, self._base.position, self._solver, self._unchecked = True, None, None, None


def _prefer(log: Log, other_end: Records) -> None:
    """Have the log's reader choose the second signals that the other end of the baseline has."""
    if not (bands := second_bands([other_end])) <= log.options.shared_bands:
        log.options = replace(log.options, shared_bands=bands | log.options.shared_bands)
