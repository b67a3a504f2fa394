"""Charts as compact text for the page; page.js unpacks them.

A column is stored once however many charts use it, as the differences of rounded values, and the whole is gzipped.
"""

import base64
import gzip
import json
from dataclasses import fields
from typing import Any

import numpy as np

from navfilter.core.numerics.arrays import Floats, Integers
from navfilter.report.charts import Chart, Series
from navfilter.report.signals import Signals

MOST_POINTS = 90_000  # of a series: a whole day at 1 Hz
FEWEST_POINTS = 30_000  # the methods of a comparison share MOST_POINTS, down to this
MOST_CELLS = 400_000  # satellites times intervals, which the methods of a comparison share
TIME_DECIMALS = 2
CELL_DECIMALS = {"residual": 1, "east": 1, "north": 1}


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
        values = _shallow(series)
        return values | {
            name: stored(values[name][rows], places) for name, places in decimals.items() if values[name] is not None
        }

    layout = {
        method: {
            key: _shallow(chart) | {"floor": chart.floor, "series": [packed(series, chart) for series in chart.drawn]}
            for key, chart in charts.items()
        }
        for method, charts in views.items()
    }
    gathered = {
        method: _shallow(each)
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


def _shallow(instance: Chart | Series | Signals) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}
