"""A run in numbers. These keys are what `--json` prints; docs/reference/summary.md lists them."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

import navfilter
from navfilter.engine.replay import Run
from navfilter.engine.track_columns import SOLUTIONS
from navfilter.io.cleaning.trips import split_trips
from navfilter.report.metrics import score_fixes, score_track
from navfilter.report.outcome import Outcome, floats, judged_signals, past_guarantee, stacks_ranges, trip_starts
from navfilter.report.travelled import distance_travelled

Summary = dict[str, Any]


def summarise(outcome: Outcome) -> Summary:
    lengths = np.diff(outcome.outages).ravel()
    settings = asdict(outcome.results[0].config)
    del settings["method"]
    return {
        "navfilter": navfilter.__version__,
        "inputs": outcome.inputs,
        "settings": settings,
        "start": outcome.start,
        "duration": outcome.duration,
        "fixes": len(outcome.fixes),
        "fixes_from_ranges": outcome.results[0].fixes_from_ranges,
        "outages": {"count": len(lengths), "total": float(lengths.sum()), "longest": float(lengths.max(initial=0))},
        "raw_score": None if outcome.truth is None else asdict(score_fixes(outcome.fixes, outcome.truth)),
        "methods": {result.config.method: _method(result, outcome.truth) for result in outcome.results},
        "warnings": outcome.warnings,
    }


def _method(result: Run, truth: pd.DataFrame | None) -> Summary:
    track, config = result.track, result.config
    if truth is not None and result.fixes_from_ranges:  # the labels are those of a receiver's fixes
        truth = truth.drop(columns="outlier", errors="ignore")
    trips = split_trips(track, trip_starts(result))
    delay_known = config.gps_delay is not None or track["gps_delay"].any()
    protection = None
    if (levels := track.get("protection")) is not None:
        protection = {"level": _spread(levels), "bounded": float(levels[track["fix"] != "none"].notna().mean())}
    return {
        "rows": len(track),
        "length": sum(map(distance_travelled, trips)),
        "trips": len(trips),
        "fixes_used": int((track["fix"] == "used").sum()),
        "fixes_flagged": int((track["fix"] == "outlier").sum()),
        "solutions": {name: float((track["solution"] == name).mean()) for name in SOLUTIONS},
        "radius95": _spread(track["radius95"]),
        "breakdown": _breakdown(result),
        "protection": protection,
        "satellites": None if result.satellites is None else _satellites(track, judged_signals(result.satellites)),
        "gyro_bias": _settled(track["gyro_bias"]),
        "speed_scale": _settled(track["speed_scale"]),
        "gps_delay": _settled(track["gps_delay"]) if delay_known else None,
        "score": None if truth is None else asdict(score_track(track, truth, config.gps_delay)),
        "seconds": result.seconds,
    }


def _breakdown(result: Run) -> Summary | None:
    windows = result.track[result.track["fix"] != "none"]
    if (spread := _spread(windows["breakdown"])) is None:
        return None
    return {
        "is_guarantee": result.config.method == "msod",
        "of_ranges": stacks_ranges(result),
        **spread,
        "lower_bounds": int((windows["breakdown_exact"] == 0).sum()) if stacks_ranges(result) else 0,
        "tolerated_fixes": _spread(windows["tolerated_fixes"]),
        "windows": len(windows),
        "windows_past": int(past_guarantee(windows).sum()),
    }


def _satellites(track: pd.DataFrame, ranges: pd.DataFrame) -> Summary:
    by_satellite = ranges.groupby(["system", "sat"], observed=True)["rejected"]
    counts = by_satellite.agg(ranges="size", rejected="sum").reset_index()
    is_past = floats(track["rejected_satellites"]) >= np.maximum(floats(track["satellite_breakdown"]), 1)
    return {
        "ranges": len(ranges),
        "rejected": int(ranges["rejected"].sum()),
        "epochs": int((track["satellites"] > 0).sum()),
        "epochs_past": int(is_past.sum()),
        "breakdown": _spread(track["satellite_breakdown"]),
        "tolerated": _spread(track["tolerated_satellites"]) if "tolerated_satellites" in track else None,
        "promised": float((floats(track["tolerated_satellites"]) > 0).mean()),
        "by_satellite": counts.sort_values("rejected", ascending=False, kind="stable").to_dict("records"),
    }


def _spread(column: pd.Series) -> Summary | None:
    """Of the finite values. The median is one of them, so that of a count is whole."""
    values = np.sort(floats(column)[np.isfinite(floats(column))])
    if not len(values):
        return None
    kind = float if column.dtype.kind == "f" else int
    return {"min": kind(values[0]), "median": kind(values[(len(values) - 1) // 2]), "max": kind(values[-1])}


def _settled(column: pd.Series) -> float | None:
    """The median of the later half: early estimates are poor, and a method without memory never stops jittering."""
    known = column[np.isfinite(column)]
    return float(known.iloc[len(known) // 2 :].median()) if len(known) else None
