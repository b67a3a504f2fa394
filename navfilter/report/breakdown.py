"""What `navfilter breakdown` says of a drive or a matrix. docs/reference/summary.md lists the keys of its `--json`."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandas as pd

import navfilter
from navfilter.integrity.average_case import Multipath, recommend, weigh_lengths
from navfilter.logs.log import counted
from navfilter.numerics.arrays import Floats
from navfilter.report import wording
from navfilter.report.metrics import position_errors
from navfilter.report.outcome import Outcome, past_guarantee
from navfilter.report.summary import Summary, summarise
from navfilter.robust import Breakdown, error_gain
from navfilter.robust.gains import MAX_GAIN_ROWS

WINDOW_COLUMNS = ("time", "lat", "lon", "breakdown", "tolerated_fixes", "flagged_fixes", "heading_observable")
OPTIONAL_COLUMNS = ("protection", "satellite_breakdown")
MOST_LISTED = 24  # numbers on a line of the text


def window_table(track: pd.DataFrame) -> pd.DataFrame:
    windows = track[track["fix"] != "none"]
    columns = [*WINDOW_COLUMNS, *(name for name in OPTIONAL_COLUMNS if name in track)]
    return windows[columns].assign(past_tolerance=past_guarantee(windows).astype(int))


def summarise_drive(outcome: Outcome, given: Multipath | None, risk: float) -> Summary:
    result = outcome.results[0]
    windows = result.track[result.track["fix"] != "none"]
    multipath = given or Multipath.fitted((windows["fix"] == "outlier").to_numpy())
    lengths = weigh_lengths(result.track, multipath, result.config.window, "odometry" in outcome.inputs)
    best, exceeded = recommend(lengths, risk), None
    if outcome.truth is not None and "protection" in windows:
        exceeded = int((position_errors(windows, outcome.truth) > windows["protection"]).sum())
    return summarise(outcome) | {
        "windows_by_breakdown": {str(point): int(n) for point, n in windows.groupby("breakdown").size().items()},
        "windows_without_heading": int((windows["heading_observable"] == 0).sum()),
        "protection_exceeded": exceeded,
        "multipath": asdict(multipath) | {"bad_share": multipath.bad_share, "fitted": given is None},
        "risk": risk,
        "lengths": [asdict(length) for length in lengths],
        "recommended_window": best and best.window,
    }


def drive_text(summary: Summary) -> Iterator[str]:
    (method,), multipath = summary["methods"], summary["multipath"]
    facts = wording.drive_facts(summary) | wording.method_facts(summary, method)
    facts = {name: fact for name, fact in facts.items() if name not in ("radius95", "sensors")}
    if summary["protection_exceeded"] is not None:
        facts["exceeded"] = f"the truth is outside the level in {counted(summary['protection_exceeded'], 'window')}"
    facts["windows by T*"] = ", ".join(f"{point}: {n:,}" for point, n in summary["windows_by_breakdown"].items())
    if held := summary["windows_without_heading"]:
        facts["heading"] = f"held in {counted(held, 'window')} with too little movement; T* is of the other unknowns"
    source = "fitted to the flags" if multipath["fitted"] else "given"
    facts["multipath"] = (
        f"starts with chance {multipath['enter']:.2g} a fix and ends with {multipath['leave']:.2g}, so "
        f"{wording.percent(multipath['bad_share'])} are bad ({source})"
    )
    yield f"Breakdown of {method} with a window of {summary['settings']['window']} fixes"
    yield from _listed(facts)
    if summary["lengths"]:
        yield from ("", "  window  seconds  T*  tolerates  chance of more bad fixes")
    for row in summary["lengths"]:
        chance = _chance(row["chance_past"])
        yield "  {window:6}  {seconds:7.1f}  {breakdown:2}  {tolerated_fixes:9}  {0}".format(chance, **row)
    yield ""
    yield from _advice(summary)


def _advice(summary: Summary) -> Iterator[str]:
    window, risk = summary["recommended_window"], f"{100 * summary['risk']:g}%"
    if window is None:
        yield "No window length can be recommended: on this drive none tolerates a bad fix."
    elif any(row["window"] == window and row["chance_past"] <= summary["risk"] for row in summary["lengths"]):
        yield f"Recommended: --window {window}, which keeps the chance within {risk}."
    else:
        yield f"Recommended: --window {window}, the longest that suits this drive. None keeps the chance within {risk}."
        yield "A window past its tolerance has lost its guarantee, but breaks only if its bad fixes pull together."


def _chance(chance: float) -> str:
    return f"{chance:.1%}" if chance >= 1e-3 else "<0.1%"


def row_table(A: Floats, found: Breakdown) -> pd.DataFrame:
    rows = np.arange(len(A))
    return pd.DataFrame({"row": rows, "shift": A @ found.direction, "breaking": np.isin(rows, found.rows).astype(int)})


def summarise_matrix(A: Floats, found: Breakdown) -> Summary:
    has_gain = len(A) <= MAX_GAIN_ROWS and found.rank == A.shape[1] and found.exact
    return {
        "navfilter": navfilter.__version__,
        "rows": len(A),
        "columns": A.shape[1],
        "rank": found.rank,
        "breakdown": found.point,
        "lower": found.lower,
        "upper": found.upper,
        "direction": (found.direction + 0.0).tolist(),
        "breaking_rows": found.rows.tolist(),
        "error_gain": [error_gain(A, bad) for bad in range(found.lower)] if has_gain else None,
    }


def matrix_text(summary: Summary) -> Iterator[str]:
    yield f"Breakdown of a {summary['rows']:,} x {summary['columns']:,} matrix of rank {summary['rank']:,}"
    if not summary["rank"]:
        yield "  T* = 0: every entry is zero, so the rows measure nothing"
        return
    lower, upper = summary["lower"], summary["upper"]
    facts = {
        "T*": f"{lower} (exact)"
        if lower == upper
        else f"bounds only, as the search is too long: {lower:,} to {upper:,}",
        "it means": f"the L1 fit survives {counted(lower - 1, 'bad row')} of any size, and {upper:,} can carry it off",
        "worst direction" if lower == upper else "worst direction found": _numbers(summary["direction"], "z.4g"),
        "breaking rows, from 0": _numbers(summary["breaking_rows"], "d"),
    }
    if gains := summary["error_gain"]:
        facts["error gain"] = _numbers(gains, ".4g") + f" with 0 to {lower - 1} bad rows: |error| <= gain x |noise|"
    if lost := summary["columns"] - summary["rank"]:
        facts["lost rank"] = f"{counted(lost, 'direction')} of x cannot be observed; all this is of the rest"
    yield from _listed(facts)


def _numbers(values: list[float], form: str) -> str:
    more = f" and {len(values) - MOST_LISTED:,} more (see --json)" if len(values) > MOST_LISTED else ""
    return ", ".join(format(value, form) for value in values[:MOST_LISTED]) + more


def _listed(facts: dict[str, str]) -> Iterator[str]:
    return (f"  {name:<{max(map(len, facts))}}  {fact}" for name, fact in facts.items())
