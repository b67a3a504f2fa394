from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from navfilter import Navigator, breakdown_point
from navfilter.core.config import Config
from navfilter.engine import replay as replaying
from navfilter.engine.replay import replay_drive
from navfilter.estimation.paper import estimator
from tests.drives import during, errors, heading_errors, rms, simulated

both_methods = pytest.mark.parametrize("method", ["msod", "lss"])
RATES = ["rate", "sat_vx", "sat_vy", "sat_vz"]


def drive_of(duration=70, odometry=False, rates=True, reflections=False, **changes):
    """The fixes are 30 m off, so an accurate track owes nothing to them."""
    satellites = {"doppler": {}, "systems": ["G", "E", "C"]} | (
        {} if reflections else {"multipath": {"enter_probability": 0.0}}
    )
    run = simulated(duration=duration, gps__sigma=30, satellites=satellites, **changes)
    run.drive.odometry = run.drive.odometry if odometry else None
    if not rates:
        run.drive.pseudoranges = run.drive.pseudoranges.drop(columns=RATES)
    return run


def result_of(run, method="msod", **settings):
    return replay_drive(run.drive, Config(**{"method": method, "breakdown": False} | settings))


def error_of(run, start=20, **settings):
    return errors(result_of(run, **settings).track, run, start)


@pytest.mark.parametrize(
    ("method", "odometry", "rates", "most"),
    [
        ("msod", False, True, 1.5),
        ("lss", False, True, 1.5),
        ("msod", True, True, 2.0),
        ("lss", True, False, 2.5),
        ("msod", False, False, 4.0),
    ],
)
def test_it_follows_the_truth_through_reflections(method, odometry, rates, most):
    run = drive_of(odometry=odometry, rates=rates, reflections=True)
    result = result_of(run, method)
    error = errors(result.track, run, 20)
    assert rms(error) < most and np.mean(error < result.track.radius95[20:]) > 0.9
    assert np.median(heading_errors(result.track, run)) < (2 if odometry or rates else 6)
    verdicts = result.satellites.merge(run.satellite_truth).groupby("outlier")
    direct, reflected = verdicts["rejected"].mean()
    assert direct < 0.02 and reflected > 0.5 and verdicts["excess"].median().iloc[1] > 10


@pytest.mark.parametrize("odometry", [False, True])
def test_smoothing_helps_and_a_lever_arm_is_taken_off(odometry):
    run = drive_of(odometry=odometry, gps__lever_arm=[4, 1])
    live, smooth = (rms(error_of(run, 0, smooth=on, lever_arm=(4, 1))) for on in (False, True))
    assert smooth < min(live, 1.0)


@pytest.mark.parametrize("rates", [False, True])
def test_clock_jumps_and_constellations_biases_change_nothing(rates):
    run = drive_of(rates=rates)
    steady, ranges = error_of(run), run.drive.pseudoranges
    ranges["pseudorange"] += 299_792.458 * (ranges.time // 7 % 3) + 1145 * (ranges.system == "E")
    assert abs(error_of(run) - steady).max() < 0.05


def test_a_constellation_may_come_late():
    run = drive_of()
    ranges = run.drive.pseudoranges
    ranges["pseudorange"] += 1145 * (ranges.system == "C")
    run.drive.pseudoranges = ranges[(ranges.system != "C") | (ranges.time > 30)]
    result = result_of(run)
    assert errors(result.track, run, 20).max() < 2 and result.satellites.rejected.mean() < 0.01


@pytest.mark.parametrize(("method", "odometry", "smooth"), [("msod", False, False), ("lss", True, True)])
def test_rates_without_ranges_carry_the_track(method, odometry, smooth):
    run = drive_of(50, odometry)
    ranges = run.drive.pseudoranges
    ranges.loc[during(ranges, 30, 40) | (ranges.sat % 4 == 0), "pseudorange"] = np.nan
    result = result_of(run, method, breakdown=True, protection=True, smooth=smooth)
    assert errors(result.track, run, 20).max() < 2.5 and not result.track.satellite_breakdown[31:39].any()
    assert result.satellites.excess.isna().sum() == ranges.pseudorange.isna().sum()


@pytest.mark.parametrize(("odometry", "smooth"), [(False, True), (True, False)])
def test_gaps_and_epochs_with_few_satellites(odometry, smooth):
    run = drive_of(190, odometry, gps__outages=[[30, 38], [60, 130], [150, 160]])
    ranges = run.drive.pseudoranges
    few = during(ranges, 170, 173) & (ranges.groupby("time").cumcount() > 1)
    run.drive.pseudoranges = ranges[
        ~(during(ranges, 30, 38) | during(ranges, 60, 130) | during(ranges, 150, 160) | few)
    ]
    track = result_of(run, smooth=smooth, breakdown=True).track
    assert errors(track[track.satellites > 2], run, 20).max() < 8


@pytest.mark.parametrize(("rate", "duration"), [(10, 12), (1 / 30, 900)])
def test_fast_and_slow_epochs(rate, duration):
    run = drive_of(duration, gps__rate=rate)
    track = result_of(run, breakdown=True).track
    assert rms(errors(track, run, 3)) < 2.5 and track.tolerated_satellites.median() >= 1


def test_two_satellites_do_not_place_a_window():
    run = drive_of(odometry=True)
    ranges = run.drive.pseudoranges
    run.drive.pseudoranges = ranges[(ranges.time < 20) | (ranges.groupby("time").cumcount() < 2)]
    assert error_of(run).max() < 100


@pytest.mark.parametrize("method", ["msod", "ekf"])
def test_the_receivers_fixes_take_over_when_the_ranges_end(method):
    run = drive_of(odometry=True)
    run.drive.pseudoranges = run.drive.pseudoranges.query("time < 30")
    track = result_of(run, method, breakdown=True).track
    assert errors(track, run, 55).mean() < 30 and track.tolerated_satellites[:30].notna().all()
    assert (track.tolerated_satellites[35:] == 0).all() and track.breakdown_exact[35:].all()


@pytest.mark.parametrize("odometry", [False, True])
def test_the_tolerated_satellites_may_be_wrong_by_any_amount(odometry):
    run = drive_of(odometry=odometry)
    tolerated, ranges = result_of(run, breakdown=True).track.tolerated_satellites[30:].min(), run.drive.pseudoranges
    assert tolerated >= 1
    strongest = ranges.groupby(["system", "sat"]).cn0.transform("mean").rank(method="dense", ascending=False)
    for size in (1e3, 1e6):
        wrong = size * ((strongest <= tolerated) & (ranges.time >= 30))
        run.drive.pseudoranges = ranges.assign(pseudorange=ranges.pseudorange + wrong, rate=ranges.rate + wrong / 100)
        spoilt, run.drive.pseudoranges = error_of(run).max(), ranges[wrong == 0]
        assert spoilt < error_of(run).max() + 0.1


def test_t_star_is_that_of_the_matrix_solved_or_a_labelled_bound(monkeypatch):
    fits, limits = [], estimator.window_limits
    monkeypatch.setattr(estimator, "window_limits", lambda new, searches: fits.extend(new) or limits(new, searches))
    track = result_of(drive_of(5), breakdown=True, window=4).track
    points, exact = np.array([breakdown_point(fit.solved) for fit in fits]), track.breakdown_exact == 1
    assert exact.any() and not exact.all() and (track.breakdown == points)[exact].all()
    assert (track.breakdown <= points).all() and (track.breakdown > 0.4 * points).all()
    assert (track.tolerated_fixes < 2).all()  # of four epochs


def test_the_height_is_the_antennas(monkeypatch):
    solutions, advance = [], estimator.PaperWindow.advance
    monkeypatch.setattr(
        estimator.PaperWindow, "advance", lambda *args: solutions.append(advance(*args)) or solutions[-1]
    )
    run = drive_of(30, road__grade=0.05)
    track = result_of(run).track
    height = np.concatenate([solution.estimates["height"] for solution in solutions])
    assert abs(height - run.route.motion(track.time.to_numpy()).height)[10:].max() < 3


def test_other_methods_report_the_same_geometry(monkeypatch):
    run = drive_of(30)
    paper, other = (result_of(run, method, breakdown=True).track for method in ("msod", "ekf"))
    assert other.tolerated_satellites.dtype == "Int64" and other.breakdown_exact.all()
    assert paper.satellite_breakdown.equals(other.satellite_breakdown) and not other.tolerated_satellites.any()
    assert result_of(run).track.tolerated_satellites.isna().all()
    monkeypatch.setattr(replaying, "CHUNK_FIXES", 3)
    assert result_of(run, "ekf", breakdown=True).track.satellite_breakdown.equals(other.satellite_breakdown)


def test_the_protection_level_bounds_the_track():
    run = drive_of(odometry=True)
    track = result_of(run, protection=True, gps_sigma=3).track[20:]
    assert (errors(track, run, 0) < track.protection).all() and track.protection.median() < 20


@both_methods
def test_cvxpy_gives_the_same_track(method):
    run = drive_of(4, odometry=True)
    native, reference = (result_of(run, method, solver=name).track for name in ("native", "cvxpy"))
    assert abs(native[["east", "north"]] - reference[["east", "north"]]).max(axis=None) < 0.05


@pytest.mark.parametrize("odometry", [False, True])
def test_any_split_and_a_navigator_give_the_same_rows(odometry, monkeypatch):
    run = drive_of(30, odometry, reflections=True)
    whole = result_of(run, breakdown=True).track
    monkeypatch.setattr(replaying, "CHUNK_FIXES", 3)
    pd.testing.assert_frame_equal(result_of(run, breakdown=True).track, whole, rtol=0, atol=1e-7)

    navigator, whole = Navigator("msod"), replay_drive(replace(run.drive, odometry=None), Config(method="msod")).track
    for fix, (_, epoch) in zip(run.drive.fixes.itertuples(), run.drive.pseudoranges.groupby("time"), strict=True):
        navigator.add_fix(fix.time, fix.lat, fix.lon)
        navigator.add_pseudoranges(epoch)
    last, row = navigator.estimate(), whole.iloc[-1]
    assert (last.east, last.breakdown, last.tolerated_satellites, last.breakdown_exact) == pytest.approx(
        (row.east, row.breakdown, row.tolerated_satellites, 0)
    )
