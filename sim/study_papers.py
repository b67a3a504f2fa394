"""Repeat the papers' experiments, and write docs/method/papers.md with its figures: python -m sim.study_papers"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sim.papers.lines import forty_points, ten_points, two_hundred_points
from sim.papers.vehicle import SEEDS, vehicle_run

HERE = Path(__file__).parent


def write_page(docs=HERE.parent / "docs", seeds=SEEDS):
    experiments = {
        "line": forty_points,
        "vehicle": lambda figure: vehicle_run(figure, seeds),
        "note": two_hundred_points,
        "lss": ten_points,
    }
    for folder in ("img", "method"):
        (docs / folder).mkdir(parents=True, exist_ok=True)
    found = {}
    for name, experiment in experiments.items():
        figure = Figure(figsize=(11, 3.8), layout="constrained")
        found |= experiment(figure)
        figure.savefig(docs / "img" / f"papers-{name}.png", dpi=90)
    template = (HERE / "papers" / "page.md").read_text(encoding="utf-8")
    page = template.format(**{name: _markdown(value) for name, value in found.items()})
    (docs / "method" / "papers.md").write_text(page, encoding="utf-8")


def _markdown(value):
    if isinstance(value, pd.DataFrame):
        rows = [value.columns, ["---"] * value.shape[1], *value.itertuples(index=False)]
        return "\n".join(f"| {' | '.join(map(_cell, row))} |" for row in rows)
    return ", ".join(map(_cell, value)) if isinstance(value, np.ndarray) else value


def _cell(value):
    if pd.isna(value):
        return "–"
    return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}" if isinstance(value, float) else str(value)


if __name__ == "__main__":
    write_page()
    print("Wrote docs/method/papers.md")
