"""The figure: the tracks in plan view, beside the errors and T* over time."""

import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from navfilter.core.files import atomic_path
from navfilter.report.charts import Chart, Charts, Series
from navfilter.report.outcome import Outcome
from navfilter.report.wording import comparison_terms

SIZE, DPI = (12.0, 6.0), 130  # inches, dots an inch
LEGEND_COLUMNS, CAPTION_WIDTH = 4, 190
MOST_VECTOR_MARKS = 5000  # beyond it, an SVG or a PDF holds the marks as an image


def save_figure(outcome: Outcome, path: Path) -> None:
    figure = draw(outcome, Figure())
    with atomic_path(path) as scratch, matplotlib.rc_context({"agg.path.chunksize": 10_000}):
        figure.savefig(scratch, dpi=DPI)


def draw(outcome: Outcome, figure: Figure) -> Figure:
    charts = Charts(outcome, outcome.results[0]).all()
    side = [key for key in ("error", "breakdown", "satellite_breakdown", "protection") if key in charts]
    figure.set_size_inches(SIZE[0], SIZE[1] * max(len(side), 3) / 3)
    figure.set_layout_engine("constrained")
    layout: Any = [["plan", key] for key in side]
    panels = figure.subplot_mosaic(layout, width_ratios=[1, 1.15])
    for key, axes in panels.items():
        _draw_chart(axes, charts[str(key)])
    for key in side:
        panels[key].set_xlim(0, max(outcome.duration, 1.0))
    for key in side[:-1]:
        panels[key].sharex(panels[side[-1]])
        panels[key].set_xlabel("")
    configs = [result.config for result in outcome.results]
    if len(configs) > 1:
        caption = " ".join(comparison_terms(asdict(configs[0]), outcome.inputs, [each.method for each in configs]))
        figure.supxlabel(
            textwrap.fill(caption, CAPTION_WIDTH), x=0.01, ha="left", fontsize="small", color="0.3", parse_math=False
        )
    return figure


def _draw_chart(axes: Axes, chart: Chart) -> None:
    for series in chart.drawn:
        _draw_series(axes, series)
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    axes.tick_params(labelsize="small")
    if chart.log:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.set_ylim(chart.floor, max(axes.get_ylim()[1], 10 * chart.floor))
        axes.yaxis.set_minor_formatter(NullFormatter())
    elif chart.decimals == 0:
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set_ylim(bottom=0)
    if chart.view:
        axes.dataLim.set_points(np.reshape(chart.view, (2, 2)).T)
        axes.margins(0)
        axes.set_aspect("equal", adjustable="datalim")
    rows = -(-len(chart.drawn) // LEGEND_COLUMNS)
    axes.set_title(chart.title, loc="left", fontsize="medium", fontweight="bold", pad=8 + 13 * rows)
    if rows:
        spacing = {"borderaxespad": 0, "borderpad": 0.1, "columnspacing": 1.2, "handlelength": 1.5}
        axes.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=LEGEND_COLUMNS, frameon=False, fontsize="small", **spacing
        )


def _draw_series(axes: Axes, series: Series) -> None:
    x, y, colour, name = series.x, series.y, series.colour, series.name
    if series.style == "spans":
        spans, across = list(zip(x, y - x, strict=True)), axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=across, color=colour, alpha=0.15, linewidth=0, label=name)
    elif series.style == "filled":
        axes.fill_between(x, y, step="post", color=colour, alpha=0.6, linewidth=0, label=name)
    elif series.style in ("dots", "crosses"):
        marker, size = (".", 3) if series.style == "dots" else ("x", 4)
        axes.plot(x, y, marker, color=colour, markersize=size, label=name, rasterized=len(x) > MOST_VECTOR_MARKS)
    else:
        axes.plot(
            x,
            y,
            color=colour,
            label=name,
            alpha=0.75 if series.faint else 1,
            linestyle="--" if series.style == "dashed" else "-",
            drawstyle="steps-post" if series.style == "steps" else "default",
            linewidth=0.8 if series.faint or series.style == "dashed" else 1.6,
        )
