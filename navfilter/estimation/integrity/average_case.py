"""The average case: how often a window holds more faults than it tolerates, and which length makes that rare."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from navfilter.core.config import Config
from navfilter.core.numerics.arrays import Booleans, Floats, Integers
from navfilter.estimation.integrity.guarantees import shape_matrices, tolerated_fixes
from navfilter.estimation.models.tuning import default_tuning
from navfilter.estimation.models.window_matrix import curve_matrix, is_recent
from navfilter.robust import breakdown_points

LENGTHS = (10, 15, 20, 30, 40, 60, 80, 100)  # fixes
SAMPLED_WINDOWS = 50  # of each length


@dataclass(frozen=True)
class Multipath:
    """A two-state Markov chain in its steady state, of the fixes or of one satellite's ranges."""

    enter: float  # the chance that a good fix is followed by a bad one
    leave: float  # and a bad one by a good one

    @classmethod
    def fitted(cls, *series: Booleans) -> "Multipath":
        """By counting transitions. Half a count is added to each kind, as a short clean log does not rule any out."""
        transitions = np.concatenate([2 * bad[:-1] + bad[1:] for bad in series])
        (stay_good, enter), (leave, stay_bad) = np.bincount(transitions, minlength=4).reshape(2, 2) + 0.5
        return cls(float(enter / (stay_good + enter)), float(leave / (leave + stay_bad)))

    @property
    def bad_share(self) -> float:
        return self.enter / (self.enter + self.leave)

    def counts(self, longest: int) -> Floats:
        """Row n holds the chance of each number of bad steps among n consecutive ones."""
        good, bad = np.zeros((2, longest + 2))  # by the count so far, with the latest step good and with it bad
        good[0], bad[1] = 1 - self.bad_share, self.bad_share
        chances = np.eye(longest + 1, longest + 2)
        for row in chances[1:]:
            row[:] = good + bad
            goes_bad = good * self.enter + bad * (1 - self.leave)
            good, bad = good + bad - goes_bad, np.roll(goes_bad, 1)
        return chances

    def chance_of_more(self, fixes: Integers, tolerated: Integers) -> Floats:
        """The exact chance that more than `tolerated` of so many consecutive `fixes` are bad, element by element."""
        longest = int(np.max(fixes))
        at_least = np.cumsum(self.counts(longest)[:, ::-1], axis=1)[:, ::-1]
        return at_least[fixes, np.minimum(tolerated, longest) + 1].clip(0, 1)

    def chance_of_more_satellites(self, epochs: int, satellites: Integers, tolerated: Integers) -> Floats:
        """The same for independent satellites: that more than `tolerated` are bad on average over the epochs."""
        one, totals = self.counts(epochs)[-1], [np.ones(1)]
        for _ in range(int(np.max(satellites))):
            totals.append(np.convolve(totals[-1], one))
        pairs = zip(satellites, tolerated, strict=True)
        return np.array([totals[count][most * epochs + 1 :].sum() for count, most in pairs]).clip(0, 1)


@dataclass(frozen=True)
class Length:
    """What one window length would do on a drive. All but the chance are medians over its windows."""

    window: int
    seconds: float
    breakdown: int
    tolerated_fixes: int
    chance_past: float  # that a window holds more bad fixes than it tolerates, or on raw GNSS more bad satellites
    satellite_breakdown: int | None = None


def weigh_lengths(track: pd.DataFrame, multipath: Multipath, current: int, has_odometry: bool) -> list[Length]:
    """For the current length, and the usual ones that fit the drive and the time for which dead reckoning holds."""
    tuning = default_tuning()
    times, speed, at_fix = track["time"].to_numpy(), track["speed"].to_numpy(), (track["fix"] != "none").to_numpy()
    sweep = np.exp(-1j * np.radians(track["heading"].to_numpy() - 90)) * np.diff(times, prepend=times[0])
    sweep *= abs(speed) > tuning.odometry_check.still_speed
    path, sweep, times = np.cumsum(sweep * speed)[at_fix], np.cumsum(sweep)[at_fix], times[at_fix]
    lengths, longest = [], tuning.paper.oldest_fix if has_odometry else tuning.integrity.longest_curve
    for window in sorted({*LENGTHS, current}):
        if window > len(times):
            break
        starts = np.unique(np.linspace(0, len(times) - window, SAMPLED_WINDOWS).astype(int))
        fixes = starts[:, None] + np.arange(window)
        ages = times[fixes] - times[fixes[:, -1:]]
        if (seconds := float(np.median(-ages[:, 0]))) > longest and window > current:
            break
        recent = is_recent(ages, tuning)
        if has_odometry:
            breakdown = breakdown_points(shape_matrices(path[fixes], sweep[fixes], recent, tuning))
        else:
            breakdown = breakdown_points(curve_matrix(ages, tuning) * recent[:, :, None])
        tolerated = tolerated_fixes(breakdown)
        chance = multipath.chance_of_more(recent.sum(axis=1), tolerated).mean()
        median = np.argsort(breakdown)[(len(breakdown) - 1) // 2]
        lengths.append(Length(window, seconds, int(breakdown[median]), int(tolerated[median]), float(chance)))
    return lengths


def by_satellites(lengths: Sequence[Length], track: pd.DataFrame, multipath: Multipath) -> list[Length]:
    """The same lengths on raw GNSS, where satellites go bad one by one, and T* is that of each epoch's sky."""
    epochs = track[track["satellites"] > 0]
    in_view, breakdown = (epochs[name].to_numpy(int) for name in ("satellites", "satellite_breakdown"))
    (satellites, tolerated), repeats = np.unique([in_view, (breakdown - 1).clip(0)], axis=1, return_counts=True)
    median = int(np.sort(breakdown)[(len(breakdown) - 1) // 2])
    chances = (multipath.chance_of_more_satellites(length.window, satellites, tolerated) for length in lengths)
    return [
        replace(length, chance_past=float(np.average(chance, weights=repeats)), satellite_breakdown=median)
        for length, chance in zip(lengths, chances, strict=True)
    ]


def recommend(lengths: Sequence[Length], risk: float) -> Length | None:
    """The shortest that keeps the chance within `risk`, or else the one with the least chance.

    It must tolerate a fault. A short window is noisy, so a length below the default is never preferred for being short.
    """
    useful = [
        length
        for length in lengths
        if (length.tolerated_fixes if length.satellite_breakdown is None else length.satellite_breakdown > 1)
    ]
    safe = (length for length in useful if length.chance_past <= risk and length.window >= Config.window)
    return next(safe, min(reversed(useful), key=lambda length: length.chance_past, default=None))
