"""The report: one HTML file that needs no network, but for the tiles of a base map if one is asked for."""

import json
from dataclasses import asdict
from pathlib import Path, PurePath
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from navfilter.core.files import atomic_path
from navfilter.engine.replay import Run
from navfilter.report import wording
from navfilter.report.charts import METHOD_COLOURS, Charts, plan_frame
from navfilter.report.outcome import Outcome, has_ranges, judged_signals
from navfilter.report.packing import MOST_CELLS, pack, point_budget
from navfilter.report.signals import gather_signals
from navfilter.report.stanford import stanford_diagrams
from navfilter.report.summary import Summary, summarise
from navfilter.report.tiles import TileSource

MOST_SPELLS = 8  # of each kind, in the table


def write_page(outcome: Outcome, path: Path, tiles: TileSource | None = None) -> None:
    summary = summarise(outcome)
    views = {str(result.config.method): Charts(outcome, result).all() for result in outcome.results}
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
