import json
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from navfilter.core.config import Config
from navfilter.core.settings_file import updated
from navfilter.engine.loading.drive import read_truth
from navfilter.engine.replay import replay_drive
from navfilter.report.outcome import Outcome
from navfilter.report.page import write_page
from navfilter.report.stanford import stanford_diagrams
from navfilter.simulation import load_scenario, simulate


def total(cells):
    return sum(count for *_, count in cells)


def still(rows):
    truth = pd.DataFrame({"time": np.arange(float(rows)), "lat": 48.0, "lon": 11.0, "height": 500.0})
    return truth.assign(lat=48 + 3 / 111_200, height=492.0, protection=10.0, vertical_protection=20.0), truth


def test_each_row_that_the_truth_covers_is_bounded_exceeded_or_unavailable():
    track, truth = still(100)
    track.loc[:4, "protection"], track.loc[5:6, "protection"] = 2.99, [np.nan, np.inf]
    track.loc[:2, "vertical_protection"], truth.loc[50:59, "height"] = 7.0, np.nan
    horizontal, vertical = stanford_diagrams(track, read_truth(truth[:90])).values()
    assert (horizontal.rows, total(horizontal.bounded), total(horizontal.exceeded)) == (90, 83, 5)
    assert (horizontal.unavailable, vertical.rows, total(vertical.exceeded)) == (2, 80, 3)
    ((error, level, _),), edges = vertical.bounded, vertical.edges
    assert edges[error] <= 8 < edges[error + 1] and edges[level] <= 20 < edges[level + 1]


def test_a_diagram_needs_its_level_and_a_truth_to_test_it():
    track, truth = still(10)
    assert stanford_diagrams(track, None) == stanford_diagrams(truth, truth) == {}
    assert list(stanford_diagrams(track, truth.drop(columns="height"))) == ["horizontal"]
    assert list(stanford_diagrams(track, truth.assign(height=np.nan))) == ["horizontal"]
    assert stanford_diagrams(track.assign(protection=np.nan), truth)["horizontal"].unavailable == 10


def test_a_day_stays_small():
    track, truth = still(86_400)
    random = np.random.default_rng(0)
    track["lat"], track["protection"] = 48 + random.lognormal(-11, 2, 86_400), random.lognormal(3, 2, 86_400)
    diagram = stanford_diagrams(track, truth)["horizontal"]
    assert total(diagram.bounded + diagram.exceeded) == 86_400 and len(json.dumps(asdict(diagram))) < 50_000


def test_the_page_draws_both_diagrams_and_gives_reasons(visit, tmp_path):
    run = simulate(updated(load_scenario("paper"), {"duration": 40, "satellites": {}}), seed=1)
    result = replay_drive(run.drive, Config(breakdown=False))
    levels = np.r_[np.nan, 0.0, 0.0, np.full(len(result.track) - 3, 500.0)]
    result = replace(result, track=result.track.assign(height=1.0, protection=levels, vertical_protection=5.0))
    write_page(Outcome([result], run.truth.assign(height=0.0), {"gps": "gps.csv"}), tmp_path / "r.html")
    page = visit(tmp_path / "r.html", width=360)
    horizontal, vertical = (page.text_content(f"#stanford_{axis} .plot") for axis in ("horizontal", "vertical"))
    assert "Unavailable: 1 (" in horizontal and "Exceeded: 2 (" in horizontal and "Exceeded: 0 (" in vertical
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    labels = page.eval_on_selector("#satellites .plot", "plot => plot.data[0].text.flat()")
    assert sum("too long" in (label or "") for label in labels) == (result.satellites.reason == "too long").sum() > 0
