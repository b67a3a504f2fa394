"""The report: one HTML file that needs no network, but for the tiles of a base map if one is asked for.

Its charts are packed as compact text, which page.js unpacks. A column is stored once however many charts use it, as the
differences of rounded values, and the whole is gzipped.
"""

import base64
import gzip
import json
from dataclasses import asdict
from pathlib import Path, PurePath
from typing import Any

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from navfilter.core.files import atomic_path
from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.engine.replay import Run
from navfilter.report import wording
from navfilter.report.charts import METHOD_COLOURS, Chart, Charts, Series, plan_frame
from navfilter.report.outcome import Outcome, has_ranges, judged_signals
from navfilter.report.sky_plot import Signals, gather_signals
from navfilter.report.stanford import stanford_diagrams
from navfilter.report.summary import Summary, summarise
from navfilter.report.tiles import TileSource

MOST_SPELLS = 8  # of each kind, in the table
MOST_POINTS = 90_000  # of a series: a whole day at 1 Hz
FEWEST_POINTS = 30_000  # the methods of a comparison share MOST_POINTS, down to this
MOST_CELLS = 400_000  # satellites times intervals, which the methods of a comparison share
TIME_DECIMALS = 2
CELL_DECIMALS = {"residual": 1, "east": 1, "north": 1}


def write_page(outcome: Outcome, path: Path, tiles: TileSource | None = None) -> None:
    summary = summarise(outcome)
    views = {str(result.config.method): Charts(outcome, result, by_solution=True).all() for result in outcome.results}
    signals = {
        str(result.config.method): gather_signals(
            judged_signals(result.satellites), outcome.start, MOST_CELLS // len(views)
        )
        for result in outcome.results
        if result.satellites is not None and has_ranges(result)
    }
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("navfilter.report", "assets"),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("page.html").render(
        summary=summary,
        name=PurePath(outcome.inputs["gps"]).name or outcome.inputs["gps"],
        words=wording,
        colours=METHOD_COLOURS,
        spells={result.config.method: _spells(outcome, result) for result in outcome.results},
        settings=_settings(summary["settings"]),
        charts=pack(views, signals),
        stanford={result.config.method: _stanford(outcome, result) for result in outcome.results},
        point_budget=point_budget(len(views)),
        tiles=tiles,
        plane=plan_frame(outcome),
        plotly=get_plotlyjs(),
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _stanford(outcome: Outcome, result: Run) -> dict[str, Any]:
    return {axis: asdict(diagram) for axis, diagram in stanford_diagrams(result.track, outcome.truth).items()}


def _spells(outcome: Outcome, result: Run) -> list[dict[str, Any]]:
    """The longest outages and spells of flagged fixes, in order of time."""
    flagged = outcome.flagged_spells(result).nlargest(MOST_SPELLS, ["fixes", "offset"])
    outages = sorted(outcome.outages.tolist(), key=lambda span: span[0] - span[1])[:MOST_SPELLS]
    spells = flagged.to_dict("records") + [{"start": start, "end": end, "fixes": 0} for start, end in outages]
    return sorted(spells, key=lambda spell: spell["start"])


def _settings(settings: Summary, section: str = "") -> dict[str, str]:
    """As a config file spells them."""
    flat: dict[str, str] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= _settings(value, f"{section}{key}.")
        else:
            flat[section + key] = "automatic" if value is None else json.dumps(value)
    return flat


def point_budget(methods: int) -> int:
    return max(MOST_POINTS // methods, FEWEST_POINTS)


def pack(views: dict[str, dict[str, Chart]], signals: dict[str, Signals]) -> str:
    """From the charts of each method, and its signals if there were pseudoranges."""
    budget = point_budget(len(views))
    columns: dict[str, int] = {}

    def stored(values: Floats, decimals: int) -> int:
        return columns.setdefault(_column(values, decimals), len(columns))

    def packed(series: Series, chart: Chart) -> dict[str, Any]:
        rows = kept_rows(series, chart, budget)
        decimals = {
            "x": TIME_DECIMALS if chart.kind == "time" else 2,
            "y": TIME_DECIMALS if series.style == "spans" else chart.decimals,
            "time": TIME_DECIMALS,
        }
        values = vars(series)
        return values | {
            name: stored(values[name][rows], places) for name, places in decimals.items() if values[name] is not None
        }

    layout = {
        method: {
            key: vars(chart) | {"floor": chart.floor, "series": [packed(series, chart) for series in chart.drawn]}
            for key, chart in charts.items()
        }
        for method, charts in views.items()
    }
    gathered = {
        method: vars(each)
        | {"cells": {name: stored(values, CELL_DECIMALS.get(name, 0)) for name, values in each.cells.items()}}
        for method, each in signals.items()
    }
    text = f'{{"views":{json.dumps(layout)},"signals":{json.dumps(gathered)},"columns":[{",".join(columns)}]}}'
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


def kept_rows(series: Series, chart: Chart, budget: int) -> Integers:
    """About `budget` rows, with every gap and, over time, every peak. Crosses and spans stay whole."""
    count = len(series.x)
    if count <= budget or series.style in ("crosses", "spans"):
        return np.arange(count)
    missing = np.isnan(series.y)
    edges = np.flatnonzero(np.diff(missing))
    kept = [np.array([0, count - 1]), edges, edges + 1]
    if chart.kind == "plan":
        kept.append(np.arange(0, count, -(-count // budget)))
    else:
        size = -(-2 * count // budget)
        for signed in (series.y, -series.y):
            buckets = np.pad(np.where(missing, -np.inf, signed), (0, -count % size), constant_values=-np.inf)
            kept.append(np.arange(0, count, size) + buckets.reshape(-1, size).argmax(axis=1))
    return np.unique(np.concatenate(kept))


def _column(values: Floats, decimals: int) -> str:
    known = np.isfinite(values)
    steps = np.full(len(values), None)
    steps[known] = np.diff(np.rint(np.clip(values[known], -1e11, 1e11) * 10**decimals).astype(np.int64), prepend=0)
    return json.dumps({"scale": 10**decimals, "steps": steps.tolist()}, separators=(",", ":"))
