"""The protection level on raw GNSS."""

import numpy as np
import pytest
from scipy.stats import chi2

import navfilter
from navfilter.estimation.integrity.separation import SolutionSeparation
from navfilter.estimation.models.steps import ESTIMATE, RANGE, STEP
from navfilter.estimation.models.tuning import Tuning
from tests.drives import during, errors
from tests.estimation.integrity.test_guard import drive, names


@pytest.mark.parametrize("seed", range(3))
def test_one_epoch_gives_the_levels_of_least_squares_without_each_satellite(seed):
    rng, count = np.random.default_rng(seed), 11
    across, up = np.exp(2j * np.pi * rng.random(count)), rng.uniform(0.2, 1, count)
    across *= np.sqrt(1 - up**2)
    steps, ranges, error, sigma = (
        np.zeros(1, STEP),
        np.zeros(count, RANGE),
        rng.normal(0, 4, count),
        rng.uniform(1, 4, count),
    )
    steps["range_count"], ranges["sat"], ranges["system"] = count, np.arange(count), np.arange(count) % 2
    ranges["point"], ranges["up"], ranges["pseudorange"] = 2e7 * across, 2e7 * up, 2e7 + error + 900 * ranges["system"]
    ranges["used_sigma"], ranges["weight"], ranges["rate"] = sigma, 1, np.nan
    tuning = Tuning({"protection.shared_error": 0})
    found = SolutionSeparation(tuning).levels(steps, ranges, np.zeros(1, ESTIMATE), np.zeros(1))[0]

    A = np.column_stack([-across.real, -across.imag, -up, np.eye(2)[ranges["system"]]]) / sigma[:, None]
    expected = []
    for out in range(count):
        rows = np.arange(count) != out
        x, P = np.linalg.lstsq(A[rows], (error / sigma)[rows])[0], np.linalg.inv(A[rows].T @ A[rows])
        spreads = np.sqrt(chi2.isf(tuning.protection.risk, [2, 1]) * [np.linalg.eigvalsh(P[:2, :2])[1], P[2, 2]])
        expected.append([np.hypot(*x[:2]), abs(x[2])] + spreads)
    assert found == pytest.approx(np.max(expected, axis=0), rel=1e-3)


@pytest.mark.parametrize(
    ("method", "smooth"), [("adaptive", False), ("adaptive", True), ("msod", False), ("ekf", False)]
)
def test_the_levels_hold_while_one_satellite_drifts_away(method, smooth):
    run = drive(duration=150)
    ranges = run.drive.pseudoranges
    bad = names(ranges) == names(ranges)[ranges.elevation.idxmin()]
    since = (ranges.time - 40).clip(0) * bad
    ranges = ranges.assign(pseudorange=ranges.pseudorange - 2 * since, rate=ranges.rate - 2 * (since > 0))
    track = navfilter.replay(ranges, method=method, smooth=smooth, protection=True).track
    assert (errors(track, run, 0) < track.protection).all()
    assert (abs(track.height - run.scenario.start.height) < track.vertical_protection).all()
    assert method == "ekf" or track.protection.median() < 30


def test_the_level_grows_through_an_outage_and_ends():
    run = drive(duration=200)
    ranges = run.drive.pseudoranges[~during(run.drive.pseudoranges, 60, 160)]
    level = navfilter.replay(ranges, odometry=run.drive.odometry, protection=True).track.set_index("time").protection
    assert level[59] < level[65] < level[75] and np.isnan(level[150]) and level[190] < 2 * level[59]


def test_a_live_filter_gives_the_same_levels():
    ranges = drive(duration=20).drive.pseudoranges
    navigator = navfilter.Navigator(protection=True)
    for _, epoch in ranges.groupby("time"):
        navigator.add_pseudoranges(epoch)
    last, live = navfilter.replay(ranges, protection=True).track.iloc[-1], navigator.estimate()
    assert (live.protection, live.vertical_protection) == pytest.approx((last.protection, last.vertical_protection))
