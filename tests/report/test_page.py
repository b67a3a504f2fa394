from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from navfilter.core.config import Config
from navfilter.core.settings_file import updated
from navfilter.engine.replay import replay_drive
from navfilter.estimation.frontend.reasons import REASONS
from navfilter.report.charts import Chart, Series
from navfilter.report.outcome import Outcome
from navfilter.report.page import kept_rows, write_page
from navfilter.simulation import load_scenario, simulate

MARKUP = '<img src=x onerror="document.title=1">{{7*7}}&amp;<!--<script>'


@pytest.fixture(scope="module")
def run():
    changes = {"duration": 80, "gps": {"sigma": 2, "outages": [[50, 60]]}, "satellites": {}}
    return simulate(updated(load_scenario("paper"), changes), seed=1)


def settled(page):
    page.wait_for_selector("body[aria-busy=false]")
    return page


def trace(page, frame, name):
    found = page.eval_on_selector(f"#{frame} .plot", "plot => plot.data.map(({name, x, y}) => [name, x, y])")
    return next(np.array([x, y], float) for each, x, y in found if each == name)


def ranges(page, frame):
    return np.array(
        page.eval_on_selector(f"#{frame} .plot", "plot => [plot.layout.xaxis.range, plot.layout.yaxis.range]")
    )


def test_a_comparison_draws_the_data_zooms_together_and_changes_method(visit, run, tmp_path):
    drive = replace(run.drive, pseudoranges=None)
    results = [replay_drive(drive, Config(method=method)) for method in ("adaptive", "msod")]
    write_page(Outcome(results, run.truth, {"gps": "gps.csv"}), tmp_path / "r.html")
    page = visit(tmp_path / "r.html")
    assert page.locator("#comparison tbody th").all_inner_texts() == ["raw fixes", "adaptive", "msod"]
    assert "geometry" in page.inner_text("#breakdown h3")

    page.select_option("#method", "msod")
    track = results[1].track
    assert "guarantee" in settled(page).inner_text("#breakdown h3")
    assert page.locator("#plan .point").count() == len(drive.fixes)
    assert trace(page, "offset", "flagged outliers")[0].tolist() == track.time[track.fix == "outlier"].tolist() != []
    assert trace(page, "breakdown", "T*")[1].tolist() == track.breakdown.tolist()
    np.testing.assert_allclose(trace(page, "plan", "msod"), [track.east, track.north], atol=0.006)
    area, whole = page.locator("#plan .nsewdrag").bounding_box(), np.diff(ranges(page, "plan")).ravel()
    assert whole[0] / whole[1] == pytest.approx(area["width"] / area["height"], rel=0.01)

    page.locator("tr:visible", has_text="outage").get_by_text("Show").click()
    assert ranges(settled(page), "error")[0].tolist() == ranges(page, "breakdown")[0].tolist() == [39, 70]
    assert np.diff(ranges(page, "plan"))[0] < whole[0]


def test_log_text_stays_text_and_a_phone_needs_no_sideways_scroll(visit, run, tmp_path):
    ranges = run.drive.pseudoranges.assign(system=run.drive.pseudoranges.system.replace("G", "<b>G"))
    drive = replace(run.drive, pseudoranges=ranges, warnings=[f"</script>{MARKUP}"])
    result = replay_drive(drive, Config(protection=True))
    write_page(Outcome([result], None, {"gps": MARKUP}), tmp_path / "r.html")
    page = visit(tmp_path / "r.html", width=360)
    assert (page.inner_text("h1"), page.inner_text(".warnings li")) == (MARKUP, f"</script>{MARKUP}")
    assert page.locator("img").count() == 0
    assert page.locator("#satellites .ytick").first.text_content().startswith("<b>G")
    assert any(text.startswith("<b>G") for text in page.locator("#sky .textpoint").all_text_contents())
    assert "at most one faulty satellite" in page.inner_text("#protection")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_day_stays_small_and_keeps_every_outlier(visit, run, tmp_path):
    short, rng, rows = replay_drive(replace(run.drive, pseudoranges=None), Config()), np.random.default_rng(0), 100_000
    lat, lon = 40 + np.cumsum(rng.normal(0, 1e-4, (2, rows)), axis=1)
    bad = rng.random(rows) < 0.2
    track = short.track.sample(rows, replace=True, random_state=0, ignore_index=True).assign(
        time=np.arange(rows) * 0.864, lat=lat, lon=lon, fix=np.where(bad, "outlier", "used")
    )
    fixes = pd.DataFrame({"time": track.time, "lat": lat + rng.normal(0, 1e-5 + 1e-3 * bad), "lon": lon})
    fixes.loc[np.flatnonzero(bad)[5000], "lat"] += 1
    write_page(Outcome([replace(short, track=track, fixes=fixes)], None, {"gps": "day.csv"}), tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 15e6

    page = visit(tmp_path / "r.html")
    held = page.evaluate("state.views.adaptive.plan.series.find(each => each.style == 'crosses').x.length")
    assert held == bad.sum()
    assert page.locator(".point").count() < 20_000
    assert trace(page, "offset", "flagged outliers")[1].max() == pytest.approx(111_000, rel=0.01)
    assert np.diff(ranges(page, "plan"))[1] < 20_000


def test_the_sky_and_the_residuals_show_each_methods_signals_in_the_span(visit, run, tmp_path):
    short = replay_drive(run.drive, Config())
    time = np.arange(81.0)
    steady = pd.DataFrame({"time": time, "system": "G", "sat": 7, "azimuth": 90, "elevation": 30, "excess": -2.0})
    reflected = steady.assign(system="E", azimuth=180, elevation=70, excess=np.where(time < 10, 45.0, np.nan))
    signals = pd.concat([steady, reflected]).assign(rejected=lambda rows: (rows.excess > 0).astype(int))
    signals["reason"] = pd.Categorical(np.where(signals.rejected, "too long", None), dtype=REASONS)
    masked = steady.assign(sat=9, elevation=2, excess=np.nan, rejected=1, reason="below the mask")
    signals = pd.concat([signals, masked.astype({"reason": REASONS})])  # which neither chart may show
    results = [
        replace(short, satellites=signals, fixes_from_ranges=True),
        replace(short, satellites=signals.assign(rejected=0), config=Config(method="ekf"), fixes_from_ranges=True),
    ]
    write_page(Outcome(results, run.truth, {"gps": "rover.obs"}), tmp_path / "r.html")
    page = visit(tmp_path / "r.html")
    assert "single-point fixes" in page.inner_text("#comparison") and "raw fixes" not in page.inner_text("main")
    np.testing.assert_allclose(trace(page, "sky", "used").T, [[0, -20], [60, 0]])
    np.testing.assert_allclose(trace(page, "sky", "rejected").T, [[0, -20]])
    lanes = "plot => plot.data.map(({customdata}) => customdata.filter((_, row) => row % 2 == 0))"
    residuals, rejected = np.array(page.eval_on_selector("#satellites .plot", lanes), float)
    np.testing.assert_allclose(residuals, [reflected.excess, steady.excess])
    np.testing.assert_array_equal(rejected, [time < 10, 0 * time])

    page.select_option("#method", "ekf")
    assert trace(settled(page), "sky", "rejected").size == 0
    page.select_option("#method", "adaptive")
    page.locator("nav").get_by_label("Zoom in").click()
    assert trace(settled(page), "sky", "rejected").size == 0 and ranges(page, "satellites")[0].tolist() == [20, 60]

    page.emulate_media(color_scheme="dark")
    page.wait_for_selector('#plan .js-line[style*="stroke: rgb(230, 234, 240)"]', state="attached")  # the truth


def test_thinning_keeps_peaks_and_gaps():
    values = np.random.default_rng(0).normal(size=10_001)
    values[[1234, 8765]], values[5001] = [50, -50], np.nan
    series = Series("error", "line", "", np.arange(10_001.0), values)
    rows = kept_rows(series, Chart("", "", [series]), budget=200)
    assert len(rows) < 210
    assert {0, 1234, 5000, 5001, 5002, 8765, 10_000} <= set(rows)
