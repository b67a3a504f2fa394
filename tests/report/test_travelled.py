import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from navfilter.core.geodesy import LocalFrame
from navfilter.report.travelled import distance_travelled


def track(points, radius95=10.0, speed_scale=np.nan, interval=1.0):
    lat, lon, _ = LocalFrame(48, 11).to_globe(points)
    columns = {"lat": lat, "lon": lon, "east": points.real, "north": points.imag}
    columns |= {"speed": abs(np.diff(points, prepend=points[0])) / interval, "radius95": radius95}
    return pd.DataFrame(columns).assign(time=np.arange(len(points)) * interval, speed_scale=speed_scale)


@pytest.mark.parametrize("interval", [1, 10])
def test_an_hour_parked_adds_nothing(interval):
    kept = np.exp(-1 / 60)
    wander = lfilter([3 * np.sqrt(1 - kept**2)], [1, -kept], np.random.default_rng(0).normal(size=(2, 3801)))
    road = np.cumsum(np.repeat([0, 10, 0, 10j], [1, 100, 3600, 100]))
    points = (road + wander[0] + 1j * wander[1])[::interval]
    assert distance_travelled(track(points, interval=interval)) == pytest.approx(2000, rel=0.02)


@pytest.mark.parametrize(
    ("speed", "block", "settings"),
    [(10, 50, {}), (1, 20, {}), (0.3, 30, {"radius95": 0.1}), (0.1, 3, {"speed_scale": 1.0}), (7, 14, {})],
    ids=["car", "walk", "crawl on RTK", "crawl on wheels", "tight circles"],
)
def test_laps_of_a_block_keep_their_length(speed, block, settings):
    steps = np.tile(np.repeat(speed * 1j ** np.arange(4), round(block / speed)), 10)
    assert distance_travelled(track(np.cumsum([0, *steps]), **settings)) == pytest.approx(40 * block, rel=0.015)


def test_a_crawl_on_fixes_alone_keeps_its_length():
    bend = 100 * np.exp(0.2j * np.arange(3001) / 100)
    assert distance_travelled(track(bend)) == pytest.approx(600, rel=0.01)


def test_one_row():
    assert distance_travelled(track(np.zeros(1, complex))) == 0
