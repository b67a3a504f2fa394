"""One drive's results beside its truth: all that a summary, a figure or a page is made from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from navfilter.core.geodesy import distance
from navfilter.core.numerics.arrays import Booleans, Floats
from navfilter.engine.replay import Run
from navfilter.estimation.frontend.reasons import reached_filter
from navfilter.io.cleaning.trips import marked_starts
from navfilter.report.metrics import position_errors

SHORTEST_OUTAGE, OUTAGE_INTERVALS = 3.0, 3.0  # s, and usual intervals between fixes; an outage exceeds both
SAME_SPELL = 3.0  # s between flagged fixes that count as one spell


@dataclass(frozen=True)
class Outcome:
    results: Sequence[Run]  # a method each, with otherwise equal settings; the first leads
    truth: pd.DataFrame | None = None
    inputs: dict[str, str] = field(default_factory=dict)  # role -> file name

    @cached_property
    def fixes(self) -> pd.DataFrame:
        """On the track's clock."""
        first = self.results[0]
        return first.fixes.assign(time=first.fixes["time"] - (first.config.gps_delay or 0.0))

    @property
    def start(self) -> float:
        return float(self.results[0].track["time"].iloc[0])

    @property
    def duration(self) -> float:
        return float(self.results[0].track["time"].iloc[-1]) - self.start

    @cached_property
    def longest_interval(self) -> float:
        """Between fixes, short of an outage."""
        intervals = np.diff(self.fixes["time"])
        return max(SHORTEST_OUTAGE, OUTAGE_INTERVALS * float(np.median(intervals)) if len(intervals) else 0.0)

    @cached_property
    def outages(self) -> Floats:
        """(N, 2): from the last fix before each to the next fix, or to the end of the track."""
        times = np.append(self.fixes["time"], self.start + self.duration)
        return np.column_stack([times[:-1], times[1:]])[np.diff(times) > self.longest_interval]

    @cached_property
    def warnings(self) -> list[str]:
        """A warning that only some of the methods give names them."""
        lines = []
        for line in (line for result in self.results for line in result.warnings):
            methods = [result.config.method for result in self.results if line in result.warnings]
            lines.append(line if len(methods) == len(self.results) else f"{line} (only with {', '.join(methods)})")
        if self.truth is not None:
            lines += self.truth.attrs.get("warnings", [])
            unscored = np.isnan(position_errors(self.results[0].track, self.truth))
            if unscored.mean() > 0.01:
                name = self.truth.attrs.get("name", "truth")
                lines.append(f"{name}: covers only {1 - unscored.mean():.0%} of the track; the rest is not scored")
        return list(dict.fromkeys(lines))

    def judged_fixes(self, result: Run) -> pd.DataFrame:
        """The fixes, with whether this method `flagged` each, and its `offset` in metres from the track."""
        rows = result.track[result.track["fix"] != "none"]
        offset = distance(self.fixes["lat"], self.fixes["lon"], rows["lat"], rows["lon"])
        return self.fixes.assign(flagged=(rows["fix"] == "outlier").to_numpy(), offset=offset)

    def flagged_spells(self, result: Run) -> pd.DataFrame:
        """A row a spell: `start`, `end`, the number of `fixes` and their largest `offset`."""
        flagged = self.judged_fixes(result).query("flagged")
        spells = flagged.groupby((flagged["time"].diff() > SAME_SPELL).cumsum())
        return spells.agg(start=("time", "min"), end=("time", "max"), fixes=("time", "size"), offset=("offset", "max"))


def trip_starts(result: Run) -> list[float]:
    """Those that the log marks, on the track's clock."""
    return [time - (result.config.gps_delay or 0.0) for time in marked_starts(result.fixes)]


def has_ranges(result: Run) -> bool:
    """Whether it ran on raw GNSS, where T* counts satellites."""
    return result.satellites is not None and bool(reached_filter(result.satellites).any())


def judged_signals(satellites: pd.DataFrame) -> pd.DataFrame:
    """Those that reached the filter. The others say nothing about multipath, so no count or chart includes them."""
    judged = reached_filter(satellites)
    return satellites if judged.all() else satellites[judged]


def stacks_ranges(result: Run) -> bool:
    """Whether the rows of its window, which T* counts, are ranges and rates rather than the two axes of each fix."""
    return result.config.method in ("msod", "lss") and "breakdown_exact" in result.track


def past_guarantee(track: pd.DataFrame) -> Booleans:
    """The rows whose window holds more flagged fixes than it tolerates."""
    return floats(track["flagged_fixes"]) > floats(track["tolerated_fixes"])


def floats(column: pd.Series) -> Floats:
    return column.to_numpy(float, na_value=np.nan)
