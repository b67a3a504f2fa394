import numpy as np
import pandas as pd
import pytest

import navfilter
from navfilter import InputError, Navigator, breakdown_point
from navfilter.core.config import METHODS, Config
from navfilter.core.geodesy import enu_axes, to_ecef
from navfilter.core.tables import RATE_COLUMNS
from navfilter.engine.replay import replay_drive
from navfilter.estimation.models.tuning import Tuning
from tests.drives import during, errors, offset_fixes, replayed, rms, simulated

SKY = {"systems": ["G", "R", "E"], "doppler": {}}
CLEAR = {"satellites__multipath__enter_probability": 0}
# The simulator's ranges have white noise and exact broadcast models, so nothing that lasts needs an allowance.
LASTING = (
    "broadcast_error",
    "nlos_offset",
    "bias_share",
    "least_walk",
    "rate_time",
    "reflection_time",
    "reflection_length",
)
WHITE_ERRORS = Tuning({f"ranges.{name}": 0 for name in LASTING} | {"ranges.least_bias": 0.01})


def with_satellites(seed=0, **changes):
    return simulated(seed=seed, duration=150, satellites=SKY, road__grade=0.02, **changes)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("smooth", [False, True])
def test_the_ranges_stand_in_for_fixes_that_are_far_off(method, smooth):
    run = offset_fixes(with_satellites(**CLEAR), 300, 0)
    assert rms(errors(replayed(run, method=method, smooth=smooth).track, run)) < 2


@pytest.mark.parametrize("smooth", [False, True])
def test_reflected_satellites_are_named(smooth):
    run = with_satellites(satellites__multipath__min_error=30)
    result = replayed(run, smooth=smooth)
    table = result.satellites.merge(run.satellite_truth, on=["time", "system", "sat"])
    assert len(table) == len(run.satellite_truth)
    assert table.rejected[table.outlier == 0].mean() < 0.02
    assert table.rejected[table.outlier == 1].mean() > 0.6
    assert np.median(abs(table.excess - table.multipath)) < 2.5
    assert result.track.rejected_satellites.sum() == table.rejected.sum()
    assert rms(errors(result.track, run)) < 1.5


def test_it_holds_when_most_signals_are_reflections_where_an_ekf_does_not():
    run = with_satellites(satellites__multipath__enter_probability=0.12)
    assert run.satellite_truth.outlier.mean() > 0.5
    assert rms(errors(replayed(run).track, run)) < 3
    assert rms(errors(replayed(run, method="ekf").track, run)) > 6


def test_three_satellites_are_better_than_none():
    changes = {"odometry__yaw_rate_sigma_deg": 1.5, **CLEAR}
    run = with_satellites(satellites__blockages=[[60, 140]], **changes)
    run.drive.fixes = run.drive.fixes[~during(run.drive.fixes, 60, 140)]
    track = replayed(run).track
    assert (track.satellites[during(track, 60, 140)] == 3).all()
    without = replayed(run, pseudoranges=run.drive.pseudoranges[~during(run.drive.pseudoranges, 60, 140)]).track
    assert errors(track, run, 60, 140).max() < 0.5 * errors(without, run, 60, 140).max()


@pytest.mark.parametrize("method", ["adaptive", "ekf-gated"])
def test_a_millisecond_jump_of_the_clock(method):
    run = with_satellites(**CLEAR)
    run.drive.pseudoranges["pseudorange"] -= 299_792.458 * during(run.drive.pseudoranges, 80)
    assert errors(replayed(run, method=method).track, run).max() < 3


def test_an_absurd_range_of_either_sign_is_ignored():
    run = with_satellites(**CLEAR)
    ranges = run.drive.pseudoranges
    ranges.loc[ranges.index[1000::97], "pseudorange"] += 1e5
    ranges.loc[ranges.index[1040::97], "pseudorange"] -= 1e5
    assert errors(replayed(run).track, run).max() < 3


def test_with_an_imu_and_with_no_motion_sensor():
    run = with_satellites(imu={"rate": 50})
    assert rms(errors(replayed(run, odometry=None).track, run)) < 2.5
    assert rms(errors(replayed(run, odometry=None, imu=None).track, run)) < 5


def test_satellite_breakdown_is_that_of_the_lines_of_sight():
    run = with_satellites()
    row = replayed(run, breakdown=True).track.iloc[50]
    sight = run.drive.pseudoranges.query("time == @row.time")[["sat_x", "sat_y", "sat_z"]] - to_ecef(
        row.lat, row.lon, 0
    )
    sight = sight.to_numpy() / np.linalg.norm(sight, axis=1)[:, None]
    A = np.column_stack([sight, np.ones(len(sight))])
    assert row.satellite_breakdown == breakdown_point(navfilter.robust.row_weights(A)[:, None] * A)


def test_covariance_is_consistent_over_seeds():
    inside = []
    for seed in range(12):
        run = with_satellites(seed)
        track = replay_drive(run.drive, Config(breakdown=False), tuning=WHITE_ERRORS).track
        inside.append(errors(track, run, start=0) < track.radius95)
    assert 0.92 < np.mean(inside) < 0.995


def without_fixes(run, **settings):
    return navfilter.replay(run.drive.pseudoranges, **{"breakdown": False} | settings)


@pytest.mark.parametrize("method", ["adaptive", "ekf-gated"])
@pytest.mark.parametrize("smooth", [False, True])
def test_doppler_sharpens_the_track_and_its_speed(method, smooth):
    run = with_satellites(**CLEAR)
    track = without_fixes(run, method=method, smooth=smooth).track
    run.drive.pseudoranges = run.drive.pseudoranges.drop(columns=list(RATE_COLUMNS))
    assert rms(errors(track, run)) < 0.7 * rms(errors(without_fixes(run, method=method, smooth=smooth).track, run))
    assert rms(track.speed - np.interp(track.time, run.truth.time, run.truth.speed)) < 0.2


def test_rates_carry_the_track_where_the_ranges_are_missing():
    run = with_satellites(**CLEAR)
    run.drive.pseudoranges.loc[during(run.drive.pseudoranges, 60, 90), "pseudorange"] = np.nan
    assert errors(without_fixes(run).track, run, 60, 90).max() < 4


def test_a_clock_that_is_steered_against_its_own_drift():
    """Phones set the clock anew at each epoch, while their Doppler still shows the oscillator."""
    run = with_satellites()
    usual = rms(errors(without_fixes(run).track, run))
    run.drive.pseudoranges["rate"] -= 95
    assert rms(errors(without_fixes(run).track, run)) < usual + 0.5


@pytest.mark.parametrize("noisy", ["fixes", "ranges"])
def test_fixes_and_ranges_together_are_as_good_as_the_better(noisy):
    worse = {"gps__sigma": 25} if noisy == "fixes" else {"gps__sigma": 1, "satellites__zenith_sigma": 40}
    run = with_satellites(**worse)
    alone = [replayed(run, odometry=None, pseudoranges=None), without_fixes(run)]
    together = rms(errors(replayed(run, odometry=None).track, run))
    assert together < 1.1 * min(rms(errors(result.track, run)) for result in alone)


@pytest.mark.parametrize("rates", [False, True])
def test_ranges_end_a_lock_out(rates):
    run = with_satellites(**CLEAR)
    run.drive.odometry.loc[600, "yaw_rate"] += 10 * np.pi
    if not rates:
        run.drive.pseudoranges = run.drive.pseudoranges.drop(columns=list(RATE_COLUMNS))
    assert errors(without_fixes(run, odometry=run.drive.odometry).track, run, 80).max() < 5


@pytest.mark.parametrize("apart", [-0.005, 0.005])
def test_fixes_stamped_some_milliseconds_apart_share_the_ranges_rows(apart, monkeypatch):
    monkeypatch.setattr("navfilter.engine.replay.CHUNK_RANGES", 100)
    run = with_satellites(**CLEAR)
    run.drive.fixes["time"] += apart
    track = replayed(run).track
    assert len(track) == len(run.drive.fixes) and track.satellites.min() > 10


def test_the_track_starts_from_the_ranges():
    run = with_satellites(**CLEAR)
    run.drive.fixes = run.drive.fixes[during(run.drive.fixes, 100)]
    result = replayed(run, odometry=None)
    assert result.track.time[0] == 0 and errors(result.track, run, 5).max() < 5
    assert result.summary(run.truth)["methods"]["adaptive"]["score"]["rmse"] < 3
    navigator = Navigator(breakdown=False)
    for _, epoch in run.drive.pseudoranges[during(run.drive.pseudoranges, 0, 21)].groupby("time"):
        navigator.add_pseudoranges(epoch)
    assert navigator.estimate().lat == pytest.approx(result.track.lat[20], abs=1e-8)


def test_the_radius_allows_for_the_broadcast_models():
    run = with_satellites(**CLEAR)
    ranges = run.drive.pseudoranges
    sight = ranges[["sat_x", "sat_y", "sat_z"]].to_numpy() - to_ecef(run.truth.lat[0], run.truth.lon[0], 0)
    east = enu_axes(run.truth.lat[0], run.truth.lon[0])[0]
    ranges["pseudorange"] += 2.5 * sight @ east / np.linalg.norm(sight, axis=1)
    track = without_fixes(run).track
    assert 2 < rms(error := errors(track, run, 0)) < 3.5
    assert np.mean(error < track.radius95) > 0.9


def test_limits_are_stated():
    run = with_satellites(**CLEAR)
    ranges = run.drive.pseudoranges[run.drive.pseudoranges.time < 3]
    crowded = pd.concat([ranges.assign(sat=ranges.sat + 100 * copy) for copy in range(5)]).sort_values("time")
    assert "beyond 64 an epoch" in replayed(run, pseudoranges=crowded).warnings[0]
    with pytest.raises(InputError, match="constellations; the limit is 14"):
        replayed(run, pseudoranges=ranges.assign(system=[f"S{row}" for row in range(len(ranges))]))


def test_a_satellites_lasting_error_shows_in_its_bias():
    run = with_satellites(**CLEAR, satellites__zenith_sigma=0.3)
    ranges = run.drive.pseudoranges
    system, sat = ranges.loc[ranges.cn0.idxmax(), ["system", "sat"]]
    ranges["pseudorange"] -= 2.0 * ((ranges.system == system) & (ranges.sat == sat))
    table = without_fixes(run).satellites.query("time > 30")
    bias = table.bias.groupby([table.system, table.sat], observed=True).mean()
    assert bias.idxmin() == (system, sat) and -2.2 < bias.min() - bias.median() < -0.7


def test_a_vehicle_that_stops_under_two_satellites_does_not_drift_away():
    run = simulated(duration=240, satellites=SKY, vehicle__stop_probability=1, vehicle__stop_time=80, **CLEAR)
    stop = run.truth.time[(run.truth.speed < 0.5) & (run.truth.time > 20)].iloc[0]
    ranges = run.drive.pseudoranges
    highest = ranges.groupby("time").elevation.rank(ascending=False) <= 2
    run.drive.pseudoranges = ranges[highest | ~during(ranges, stop - 1, stop + 40)]
    assert errors(without_fixes(run).track, run, stop, stop + 40).max() < 15
