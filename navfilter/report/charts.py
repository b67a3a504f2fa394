"""What each chart shows. `figure` draws these with matplotlib, and `page` hands them to the browser."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from navfilter.core import geodesy
from navfilter.core.numerics.arrays import Booleans, Floats
from navfilter.engine.replay import Run
from navfilter.io.cleaning.trips import first_rows
from navfilter.report.metrics import position_errors
from navfilter.report.outcome import Outcome, floats, has_ranges, past_guarantee, trip_starts
from navfilter.report.wording import fixes_name, percent

# Okabe and Ito's palette, whose colours stay apart for colour-blind readers.
METHOD_COLOURS = {"adaptive": "#0072B2", "msod": "#009E73", "lss": "#56B4E9", "ekf": "#E69F00", "ekf-gated": "#CC79A7"}
SOLUTION_COLOURS = {  # fixed and float are green and orange, as RTKLIB's users expect
    "fixed": "#009E73",
    "float": "#E69F00",
    "dgnss": "#56B4E9",
    "single": "#0072B2",
    "receiver": "#0072B2",
    "dead-reckoned": "#CC79A7",
}
BAD, INK, GREY = "#D55E00", "#222222", "#999999"
SMALLEST_ERROR = 0.01  # m; a logarithmic axis needs a floor
LEAST_MARGIN = 400.0  # m around the track, within which fixes widen the plan view

Style = Literal["line", "dashed", "steps", "filled", "dots", "crosses", "spans"]


@dataclass(frozen=True)
class Series:
    """Lines break at NaN. Crosses are never thinned. Spans shade the times from each x to its y."""

    name: str
    style: Style
    colour: str
    x: Floats
    y: Floats
    time: Floats | None = None  # in the plan view
    faint: bool = False  # a method other than the one in focus


@dataclass(frozen=True)
class Chart:
    title: str
    y_label: str
    series: list[Series]
    kind: Literal["time", "plan", "cdf"] = "time"
    x_label: str = "Time from the start (s)"
    decimals: int = 2  # of y that matter
    log: bool = False  # the axis of metres
    view: list[float] | None = None  # left, right, bottom, top

    @property
    def drawn(self) -> list[Series]:
        """The series that have something to show."""
        return [series for series in self.series if np.isfinite(series.y).any()]

    @property
    def floor(self) -> float:
        """Where a logarithmic axis starts, so that a few chance near-zeros do not squash the rest."""
        lows = [
            np.nanpercentile(series.x if self.kind == "cdf" else series.y, 0 if series.style == "crosses" else 5)
            for series in self.drawn
            if series.style != "spans"
        ]
        return float(min(lows, default=1.0)) / 1.5


def plan_frame(outcome: Outcome) -> geodesy.LocalFrame:
    """The plane of the plan view, which touches the Earth at the first fix."""
    return geodesy.LocalFrame(*outcome.fixes[["lat", "lon"]].iloc[0])


class Charts:
    """The charts of one method, set against the others where there are any."""

    def __init__(self, outcome: Outcome, focus: Run, *, by_solution: bool = False) -> None:
        self._shows_solutions = by_solution and len(outcome.results) == 1  # otherwise colour tells the methods apart
        self._outcome, self._focus, self._track = outcome, focus, focus.track
        self._colour = METHOD_COLOURS[focus.config.method]
        self._fixes_name = fixes_name(True) if focus.fixes_from_ranges else "fixes"
        self._others = [result for result in outcome.results if result is not focus]
        self._plane = plan_frame(outcome)

    def all(self) -> dict[str, Chart]:
        """Those that this drive has data for."""
        charts = {
            "plan": self._plan(),
            "error": self._error(),
            "cdf": self._cdf(),
            "offset": self._offset(),
            "breakdown": self._breakdown(),
            "satellite_breakdown": self._satellite_breakdown(),
            "protection": self._protection(),
            "gyro_bias": self._estimate("Gyro bias", "°/s", np.degrees(floats(self._track["gyro_bias"]))),
            "speed_scale": self._estimate("Speed scale", "read / true", floats(self._track["speed_scale"])),
            "gps_delay": self._estimate("GPS delay", "s", floats(self._track["gps_delay"])),
        }
        return {key: chart for key, chart in charts.items() if chart}

    def _plan(self) -> Chart:
        def place(name: str, style: Style, colour: str, table: pd.DataFrame, faint: bool = False) -> Series:
            points, times = self._plane.to_plane(table["lat"], table["lon"]), self._elapsed(table)
            columns = [points.real, points.imag, times]
            x, y, times = self._broken(times, *columns) if style in ("line", "dashed") else columns
            return Series(name, style, colour, x, y, times, faint)

        flagged, truth = self._fixes["flagged"], self._outcome.truth
        fixes = [
            place(self._fixes_name, "dots", GREY, self._fixes[~flagged]),
            place("flagged outliers", "crosses", BAD, self._fixes[flagged]),
        ]
        lines = [
            place(each.config.method, "line", METHOD_COLOURS[each.config.method], each.track, each is not self._focus)
            for each in (*self._others, self._focus)
        ]
        view = _view(lines[-1], fixes)
        if self._shows_solutions:
            lines = self._by_solution(lines[0])
        if truth is not None:
            during = truth["time"].between(*self._track["time"].iloc[[0, -1]])
            lines.append(place("truth", "dashed", INK, truth[during]))
        return Chart("Plan view", "North (m)", fixes + lines, "plan", "East (m)", view=view)

    def _by_solution(self, whole: Series) -> list[Series]:
        """A line for each kind of solution, with its share. A stretch has the colour of the row at which it ends."""
        kinds, times = self._track["solution"].to_numpy(), self._elapsed(self._track)
        lines = []
        for kind, colour in reversed(SOLUTION_COLOURS.items()):
            if (own := kinds == kind).any():
                is_end = self._broken(times, own.astype(float))[0] == 1
                drawn = is_end | np.append(is_end[1:], False)
                kept = drawn | np.append(False, drawn[:-1])  # one NaN after each stretch breaks the line
                x, y = (np.where(drawn, values, np.nan)[kept] for values in (whole.x, whole.y))
                time = None if whole.time is None else whole.time[kept]
                lines.append(Series(f"{kind} ({percent(own.mean())})", "line", colour, x, y, time))
        return lines

    def _error(self) -> Chart:
        name = f"radius95 of {self._focus.config.method}" if self._others else "radius95"
        radius = self._over_time(name, "dashed", INK, _floored(floats(self._track["radius95"])))
        if self._outcome.truth is None:
            series = [self._outages, replace(radius, style="line", colour=self._colour)]
            return Chart("The filter's own 95% radius", "Radius (m)", series, log=True)
        errors = [
            self._over_time(method, "line", METHOD_COLOURS[method], values, faint=method != self._focus.config.method)
            for method, values in self._errors.items()
        ]
        return Chart("Error, and the filter's own 95% radius", "Error (m)", [self._outages, *errors, radius], log=True)

    def _cdf(self) -> Chart | None:
        if self._outcome.truth is None:
            return None
        levels = np.linspace(0, 100, 501)
        raw = _floored(position_errors(self._outcome.fixes, self._outcome.truth))
        name = fixes_name(self._focus.fixes_from_ranges)
        series = [Series(name, "dashed", GREY, np.nanpercentile(raw, levels), levels)] + [
            Series(method, "line", METHOD_COLOURS[method], np.nanpercentile(values, levels), levels)
            for method, values in self._errors.items()
        ]
        return Chart("Distribution of errors", "% within", series, "cdf", "Error (m)", decimals=1, log=True)

    def _offset(self) -> Chart:
        times, flagged = self._elapsed(self._fixes), self._fixes["flagged"]
        offsets = _floored(floats(self._fixes["offset"]))
        used = Series(self._fixes_name, "dots", GREY, times[~flagged], offsets[~flagged])
        outliers = Series("flagged outliers", "crosses", BAD, times[flagged], offsets[flagged])
        return Chart("Distance of each fix from the track", "Distance (m)", [self._outages, used, outliers], log=True)

    def _breakdown(self) -> Chart | None:
        if has_ranges(self._focus):
            return None
        is_guarantee = self._focus.config.method == "msod"
        limit = "the guarantee" if is_guarantee else "T*"
        series = [
            self._spans(f"past {limit}", past_guarantee(self._track)),
            self._over_time("flagged rows", "filled", BAD, 2 * floats(self._track["flagged_fixes"])),
            self._over_time("T*", "steps", self._colour, floats(self._track["breakdown"])),
        ]
        against = " against T*, " + ("the guarantee" if is_guarantee else "the window's geometry")
        title = "Flagged rows" + (against if self._focus.config.breakdown else " in each window")
        return Chart(title, "Rows (2 a fix)", series, decimals=0)

    def _satellite_breakdown(self) -> Chart | None:
        if not has_ranges(self._focus):
            return None
        series = [
            self._spans("nothing promised", floats(self._track["tolerated_satellites"]) == 0),
            self._over_time("in view", "steps", GREY, floats(self._track["satellites"])),
            self._over_time("rejected", "filled", BAD, floats(self._track["rejected_satellites"])),
            self._over_time("tolerated", "steps", self._colour, floats(self._track["tolerated_satellites"])),
        ]
        return Chart("Satellites in view, rejected, and tolerated at any size", "Satellites", series, decimals=0)

    def _protection(self) -> Chart | None:
        if "protection" not in self._track:
            return None
        level, method = floats(self._track["protection"]), self._focus.config.method
        crowded = floats(self._track["flagged_fixes"]) > self._focus.config.protected_fixes
        series = [
            self._spans("more fixes flagged than it allows for", crowded),
            self._over_time("protection level", "line", INK, _floored(level)),
        ]
        if self._errors:
            series.append(self._over_time(f"error of {method}", "line", self._colour, self._errors[method]))
        return Chart("Protection level", "Radius (m)", series, log=True)

    def _estimate(self, title: str, unit: str, values: Floats) -> Chart | None:
        # A constant was not estimated by this method, or from these sensors.
        if len(np.unique(values[np.isfinite(values)].round(4))) < 2:
            return None
        return Chart(title, unit, [self._over_time(title, "line", self._colour, values)], decimals=4)

    @cached_property
    def _fixes(self) -> pd.DataFrame:
        return self._outcome.judged_fixes(self._focus)

    @cached_property
    def _trip_starts(self) -> Floats:
        return self._elapsed(self._track)[first_rows(self._track, trip_starts(self._focus))]

    @cached_property
    def _errors(self) -> dict[str, Floats]:
        if (truth := self._outcome.truth) is None:
            return {}
        return {
            each.config.method: _floored(position_errors(each.track, truth)) for each in (*self._others, self._focus)
        }

    @property
    def _outages(self) -> Series:
        starts, ends = self._outcome.outages.T - self._outcome.start
        return Series("outage", "spans", GREY, starts, ends)

    def _elapsed(self, table: pd.DataFrame) -> Floats:
        return floats(table["time"]) - self._outcome.start

    def _over_time(self, name: str, style: Style, colour: str, values: Floats, faint: bool = False) -> Series:
        times = self._elapsed(self._track)
        x, y = self._broken(times, times, values)
        return Series(name, style, colour, x, y, faint=faint)

    def _broken(self, times: Floats, *columns: Floats) -> list[Floats]:
        """With NaN in each gap of the rows and between trips, so that no line is drawn across."""
        changes_trip = np.diff(np.searchsorted(self._trip_starts, times, "right")) > 0
        gaps = np.flatnonzero((np.diff(times) > self._outcome.longest_interval) | changes_trip) + 1
        return [np.insert(column, gaps, column[gaps - 1] if column is times else np.nan) for column in columns]

    def _spans(self, name: str, rows: Booleans) -> Series:
        marked = self._over_time(name, "spans", BAD, rows.astype(float))
        times = marked.x
        starts, ends = np.flatnonzero(np.diff(marked.y == 1, prepend=False, append=False)).reshape(-1, 2).T
        return replace(marked, x=times[starts], y=times[np.minimum(ends, len(times) - 1)])


def _floored(metres: Floats) -> Floats:
    return np.maximum(metres, SMALLEST_ERROR)


def _view(track: Series, fixes: list[Series]) -> list[float]:
    """The track and the fixes near it: one fix on another continent must not shrink the drive to a dot."""
    path = np.column_stack([track.x, track.y])
    low, high = np.nanmin(path, axis=0), np.nanmax(path, axis=0)
    margin = max(LEAST_MARGIN, (high - low).max() / 4)
    points = np.vstack([low, high, *(np.column_stack([each.x, each.y]) for each in fixes)])
    near = points[((points >= low - margin) & (points <= high + margin)).all(axis=1)]
    pad = max(np.ptp(near, axis=0).max() * 0.04, 2.0)
    return np.column_stack([near.min(axis=0) - pad, near.max(axis=0) + pad]).ravel().tolist()
