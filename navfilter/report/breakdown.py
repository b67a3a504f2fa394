"""What `navfilter breakdown` says of a drive or a matrix. docs/reference/summary.md lists the keys of its `--json`."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandas as pd

import navfilter
from navfilter.core.numerics.arrays import Floats
from navfilter.estimation.integrity.average_case import Multipath, by_satellites, recommend, weigh_lengths
from navfilter.io.log import counted
from navfilter.report import wording
from navfilter.report.metrics import position_errors
from navfilter.report.outcome import Outcome, has_ranges, judged_signals, past_guarantee
from navfilter.report.summary import Summary, summarise
from navfilter.robust import Breakdown, error_gain
from navfilter.robust.gains import MAX_GAIN_ROWS

WINDOW_COLUMNS = ("time", "lat", "lon", "breakdown", "tolerated_fixes", "flagged_fixes", "heading_observable")
OPTIONAL_COLUMNS = ("protection", "satellite_breakdown", "tolerated_satellites")
MOST_LISTED = 24  # numbers on a line of the text


def window_table(track: pd.DataFrame) -> pd.DataFrame:
    windows = track[track["fix"] != "none"]
    columns = [*WINDOW_COLUMNS, *(name for name in OPTIONAL_COLUMNS if name in track)]
    return windows[columns].assign(past_tolerance=past_guarantee(windows).astype(int))


def summarise_drive(outcome: Outcome, given: Multipath | None, risk: float) -> Summary:
    result = outcome.results[0]
    windows = result.track[result.track["fix"] != "none"]
    flags, ranged = [(windows["fix"] == "outlier").to_numpy()], has_ranges(result)
    if ranged and result.satellites is not None:
        by_satellite = judged_signals(result.satellites).groupby(["system", "sat"], observed=True)["rejected"]
        flags = [rejected.to_numpy(bool) for _, rejected in by_satellite]
    multipath = given or Multipath.fitted(*flags)
    lengths = weigh_lengths(result.track, multipath, result.config.window, "odometry" in outcome.inputs)
    if ranged:
        lengths = by_satellites(lengths, result.track, multipath)
    best, exceeded = recommend(lengths, risk), None
    if outcome.truth is not None and "protection" in windows:
        exceeded = int((position_errors(windows, outcome.truth) > windows["protection"]).sum())
    return summarise(outcome) | {
        "windows_by_breakdown": _counts(windows["breakdown"]),
        "epochs_by_satellite_breakdown": _counts(result.track["satellite_breakdown"]) if ranged else None,
        "windows_without_heading": int((windows["heading_observable"] == 0).sum()),
        "protection_exceeded": exceeded,
        "multipath": asdict(multipath) | {"bad_share": multipath.bad_share, "fitted": given is None},
        "risk": risk,
        "lengths": [asdict(length) for length in lengths],
        "recommended_window": best and best.window,
    }


def _counts(points: pd.Series) -> dict[str, int]:
    return {str(point): int(count) for point, count in points.value_counts().sort_index().items()}


def drive_text(summary: Summary) -> Iterator[str]:
    (method,), multipath = summary["methods"], summary["multipath"]
    facts = wording.drive_facts(summary) | wording.method_facts(summary, method)
    facts = {name: fact for name, fact in facts.items() if name not in ("radius95", "sensors")}
    if summary["protection_exceeded"] is not None:
        facts["exceeded"] = f"the truth is outside the level in {counted(summary['protection_exceeded'], 'window')}"
    by_sky = summary["epochs_by_satellite_breakdown"]
    counts = by_sky or summary["windows_by_breakdown"]
    facts["epochs by T*" if by_sky else "windows by T*"] = ", ".join(f"{point}: {n:,}" for point, n in counts.items())
    if (held := summary["windows_without_heading"]) and not by_sky:
        facts["heading"] = f"held in {counted(held, 'window')} with too little movement; T* is of the other unknowns"
    source = "fitted to the flags" if multipath["fitted"] else "given"
    step, faults = ("an epoch for each satellite", "satellites") if by_sky else ("a fix", "fixes")
    facts["multipath"] = (
        f"starts with chance {multipath['enter']:.2g} {step} and ends with {multipath['leave']:.2g}, so "
        f"{wording.percent(multipath['bad_share'])} are bad ({source})"
    )
    yield f"Breakdown of {method} with a window of {summary['settings']['window']} {'epochs' if by_sky else 'fixes'}"
    yield from _listed(facts)
    if summary["lengths"]:
        yield from ("", f"  window  seconds  T*  tolerates  chance of more bad {faults}")
    for row in summary["lengths"]:
        point = row["satellite_breakdown" if by_sky else "breakdown"]
        tolerated = max(point - 1, 0) if by_sky else row["tolerated_fixes"]
        chance = f"{row['chance_past']:.1%}" if row["chance_past"] >= 1e-3 else "<0.1%"
        yield f"  {row['window']:6}  {row['seconds']:7.1f}  {point:2}  {tolerated:9}  {chance}"
    yield ""
    yield from _advice(summary, "satellite" if by_sky else "fix")


def _advice(summary: Summary, fault: str) -> Iterator[str]:
    window, risk = summary["recommended_window"], f"{100 * summary['risk']:g}%"
    chances = {row["window"]: row["chance_past"] for row in summary["lengths"]}
    if window is None:
        yield f"No window length can be recommended: on this drive none tolerates a bad {fault}."
        return
    if chances[window] <= summary["risk"]:
        yield f"Recommended: --window {window}, which keeps the chance within {risk}."
        if min(chances.values()) < chances[window]:
            yield "Other lengths lower it further, but longer ones follow bends worse and shorter ones are noisier."
    else:
        yield f"Recommended: --window {window}, which has the least chance. None keeps the chance within {risk}."
        if min(chances.values()) < chances[window]:
            yield f"The lengths with a lower chance do not tolerate a single bad {fault}."
        yield "A window past its tolerance has lost its guarantee, but breaks only if its faults are large and agree."
    if fault == "satellite":
        yield "The chance is of an average over the window. T* is that of each epoch's sky, whatever the window."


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
