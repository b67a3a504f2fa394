from dataclasses import replace
from pathlib import Path

import numpy as np

import navfilter as nf
from navfilter.report.charts import Charts
from navfilter.report.outcome import Outcome
from navfilter.report.summary import summarise
from navfilter.report.wording import method_facts


def test_the_track_is_coloured_by_solution_with_each_share():
    result = nf.replay(Path(__file__).parents[2] / "data" / "urban" / "gps.csv")
    track = result.track[:10].assign(solution=["float"] * 3 + ["fixed"] * 4 + ["float"] + ["fixed"] * 2)
    outcome = Outcome([result := replace(result, track=track, fixes=result.fixes[:10])])
    plan = Charts(outcome, result, by_solution=True).all()["plan"]
    lines = {series.name: series for series in plan.series if series.style == "line"}
    drawn = {name: line.time[np.isfinite(line.x)].round().tolist() for name, line in lines.items()}
    assert drawn == {"float (40%)": [0, 1, 2, 6, 7], "fixed (60%)": [2, 3, 4, 5, 6, 7, 8, 9]}
    assert np.isnan(lines["float (40%)"].x).any() and len({line.colour for line in lines.values()}) == 2
    assert method_facts(summarise(outcome), "adaptive")["solutions"] == "60% fixed, 40% float"
