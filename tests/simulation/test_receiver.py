import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import kstest, uniform

from navfilter.core.geodesy import EARTH_ROTATION, LIGHT_SPEED, LocalFrame, distance, from_ecef
from navfilter.simulation import load_scenario, simulate, with_setting

PARKED = {"parked_time": 1e5}
CLEAN_SKY = {"zenith_sigma": 0, "multipath": {"enter_probability": 0}}


def fix_errors(simulation):
    """East + i·north, and the labels."""
    fixes, truth = simulation.drive.fixes, simulation.truth.dropna()
    assert np.array_equal(fixes.time, truth.time)
    frame = LocalFrame(truth.lat[0], truth.lon[0])
    return frame.to_plane(fixes.lat, fixes.lon) - frame.to_plane(truth.lat, truth.lon), truth.outlier.to_numpy() == 1


def test_the_paper_preset_has_the_papers_statistics():
    simulation = simulate(with_setting(load_scenario("paper"), "duration", 30_000))
    errors, bad = fix_errors(simulation)
    assert simulation.truth.speed.mean() * 3.6 == pytest.approx(85, abs=1)
    assert simulation.truth.speed.min() > 15
    assert bad[1:][~bad[:-1]].mean() == pytest.approx(0.06, abs=0.005)
    assert bad[1:][bad[:-1]].mean() == pytest.approx(0.5, abs=0.03)
    assert [errors[~bad].real.std(), errors[~bad].imag.std()] == pytest.approx([10, 10], rel=0.02)
    assert kstest(simulation.errors["gps"].multipath[bad], uniform(0, 400).cdf).pvalue > 0.01
    assert kstest(np.angle(errors[bad]), uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01


@pytest.mark.parametrize(("kind", "low", "high"), [("held", 0, 0), ("mixed", 0.3, 0.7), ("drifting", 1, 1)])
def test_lasting_multipath_is_constant_or_slides_evenly(ideal, kind, low, high):
    multipath = {"kind": kind, "enter_probability": 0.1, "leave_probability": 0.1}
    errors, bad = fix_errors(ideal(duration=3000, vehicle=PARKED, gps={"multipath": multipath}))
    inside = bad[:-2] & bad[1:-1] & bad[2:]
    assert np.abs(errors[~bad]).max() < 1e-6 and np.abs(errors).max() <= 400
    assert np.abs(np.diff(errors, 2)[inside]).max() < 1e-6
    assert low <= np.mean(np.abs(np.diff(errors)[1:][inside]) > 1e-6) <= high


def test_faded_multipath_has_no_jumps(ideal):
    multipath = {"kind": "held", "enter_probability": 0.1, "leave_probability": 0.05, "min_error": 400, "fade_time": 4}
    errors, _ = fix_errors(ideal(vehicle=PARKED, gps={"multipath": multipath}))
    assert [np.abs(errors).max(), np.abs(np.diff(errors)).max()] == pytest.approx([400, 100])


def test_a_faster_receiver_sees_the_same_spells():
    slow, fast = (simulate(with_setting(load_scenario("urban"), "gps.rate", rate)).errors["gps"] for rate in (1, 7))
    assert slow.outlier.any() and np.array_equal(slow, fast[::7])


def test_wander_has_its_size_and_correlation_time(ideal):
    errors, _ = fix_errors(ideal(duration=5000, vehicle=PARKED, gps={"rate": 2, "wander_sigma": 4, "wander_time": 3}))
    assert np.mean(np.abs(errors) ** 2) == pytest.approx(2 * 4**2, rel=0.1)
    assert np.mean(errors[6:] * errors[:-6].conj()).real / 32 == pytest.approx(np.exp(-1), abs=0.06)


def test_a_late_fix_shows_where_the_antenna_was(ideal):
    simulation = ideal(gps={"delay": 0.4, "lever_arm": [2, 1]})
    truth = simulation.truth.set_index(simulation.truth.time.round(3))
    for fix in simulation.drive.fixes[::10].itertuples():
        then = truth.loc[round(fix.time - 0.4, 3)]
        offset = LocalFrame(then.lat, then.lon).to_plane(fix.lat, fix.lon)[0]
        assert offset / np.exp(1j * np.radians(90 - then.heading)) == pytest.approx(2 + 1j, abs=1e-5)


def test_reported_velocity_is_the_antennas(ideal):
    fixes = ideal(gps={"rate": 50, "lever_arm": [3, -1], "columns": ["speed", "course"]}).drive.fixes
    velocity = np.gradient(LocalFrame(fixes.lat[0], fixes.lon[0]).to_plane(fixes.lat, fixes.lon), 0.02, edge_order=2)
    assert np.abs(velocity - fixes.speed * np.exp(1j * np.radians(90 - fixes.course))).max() < 0.01


def test_an_outage_removes_its_fixes_and_changes_no_other():
    tunnel = load_scenario("tunnel")
    cut, whole = simulate(tunnel), simulate(with_setting(tunnel, "gps.outages", [])).drive.fixes
    lost = [*range(90, 105), *range(200, 260), *range(380, 500)]
    assert np.array_equal(cut.drive.fixes, whole.drop(lost))
    assert np.array_equal(cut.truth.dropna().time, cut.drive.fixes.time)


def test_least_squares_on_clean_pseudoranges_recovers_position_and_clocks(ideal):
    simulation = ideal(road={"grade": 0.05}, satellites=CLEAN_SKY)
    for time in (0, 130, 300):
        epoch = simulation.drive.pseudoranges.query("time == @time")
        sats, galileo = epoch[["sat_x", "sat_y", "sat_z"]].to_numpy(), (epoch.system == "E").to_numpy()

        def residuals(x, epoch=epoch, sats=sats, galileo=galileo):
            sagnac = EARTH_ROTATION / LIGHT_SPEED * (sats[:, 0] * x[1] - sats[:, 1] * x[0])
            return np.linalg.norm(sats - x[:3], axis=1) + sagnac + x[3] + x[4] * galileo - epoch.pseudorange

        x = least_squares(residuals, np.zeros(5), method="lm", xtol=1e-15, diff_step=1e-3).x
        lat, lon, height = from_ecef(x[None, :3])
        truth, clock = simulation.truth.iloc[10 * time], simulation.errors["clock"].iloc[time]
        assert distance(lat, lon, truth.lat, truth.lon)[0] < 0.005
        assert height == pytest.approx(simulation.route.motion(np.array([time])).height, abs=0.005)
        assert x[3:] == pytest.approx([clock.clock_bias, clock.bias_E], abs=0.005)


def test_satellites_move_as_real_ones_do(ideal):
    simulation = ideal(duration=43_000, gps={"rate": 0.01}, odometry={"rate": 0.1}, satellites={"systems": ["G"]})
    rows = simulation.drive.pseudoranges
    steps = rows.groupby("sat")[["time", "sat_x", "sat_y", "sat_z"]].diff().query("time == 100")
    speeds = np.linalg.norm(steps.to_numpy()[:, 1:], axis=1) / 100
    assert speeds.min() > 2500 and speeds.max() < 3400  # 3.87 km/s in space, less the Earth's turning
    assert 15 <= rows.elevation.min() < 15.1
    assert rows.groupby("time").size().between(4, 12).all()


def test_reflections_only_lengthen_ranges_and_weaken_signals(ideal):
    clean, simulation = ideal(duration=2000, satellites=CLEAN_SKY), ideal(duration=2000, satellites={})
    rows, labels, direct = simulation.drive.pseudoranges, simulation.satellite_truth, clean.drive.pseudoranges
    bad = labels.outlier == 1
    assert bad.mean() == pytest.approx(0.02 / (0.02 + 0.08), abs=0.03)
    assert labels.multipath[bad].between(10, 120).all() and not labels.multipath[~bad].any()
    assert kstest((rows.pseudorange - direct.pseudorange - labels.multipath) / rows.sigma, "norm").pvalue > 0.01
    assert np.allclose(rows.sigma * np.sin(np.radians(rows.elevation)), 1.5)
    assert np.array_equal(direct.cn0 - rows.cn0, 10 * bad)
    assert bad.groupby(labels.time).mean().std() < 0.2  # 0.4 if the satellites shared one chain


def test_rates_are_the_derivatives_of_ranges_and_positions(ideal):
    sky = CLEAN_SKY | {"clock_bias_walk": 0, "clock_drift_walk": 0, "doppler": {"zenith_sigma": 0}}
    gps = {"rate": 50, "lever_arm": [1.5, 0.5]}
    rows = ideal(duration=40, road={"grade": 0.08}, gps=gps, satellites=sky).drive.pseudoranges
    by_satellite = rows.groupby(["system", "sat"])
    for value, rate in {"pseudorange": "rate", "sat_x": "sat_vx", "sat_y": "sat_vy", "sat_z": "sat_vz"}.items():
        slope = (by_satellite[value].shift(-1) - by_satellite[value].shift(1)) * 25
        assert (slope - rows[rate]).abs().max() < 0.01, rate


def test_a_reflected_rate_errs_in_proportion_to_speed(ideal):
    vehicle = {"parked_time": 100}
    clean = ideal(vehicle=vehicle, satellites=CLEAN_SKY | {"doppler": {"zenith_sigma": 0}}).drive.pseudoranges
    simulation = ideal(vehicle=vehicle, satellites={"doppler": {}})
    rows, labels = simulation.drive.pseudoranges, simulation.satellite_truth
    elevation, error = np.radians(rows.elevation), labels.rate_multipath
    assert kstest((rows.rate - clean.rate - error) * np.sin(elevation) / 0.05, "norm").pvalue > 0.01
    reach = np.interp(rows.time, simulation.truth.time, simulation.truth.speed) * np.cos(elevation)
    assert not error[(labels.outlier == 0) | (rows.time < 100)].any()
    share = (error / reach)[(labels.outlier == 1) & (reach > 1)]
    assert share.abs().max() < 2.001 and share.std() == pytest.approx(1, abs=0.15)  # two cosines of variance 1/2


def test_doppler_changes_no_other_column(ideal):
    plain, rows = (ideal(duration=30, satellites=sky).drive.pseudoranges for sky in ({}, {"doppler": {}}))
    assert "rate" not in plain and rows[plain.columns].equals(plain)


def test_a_blockage_leaves_the_highest_satellites(ideal):
    whole = ideal(duration=30, satellites={}).drive.pseudoranges
    rows = ideal(duration=30, satellites={"blockages": [[10, 20]]}, gps={"outages": [[25, 27]]}).drive.pseudoranges
    counts = rows.groupby("time").size()
    assert list(counts.index[counts < 4]) == list(range(10, 20)) and 25 not in counts
    assert set(rows.query("time == 15").elevation) == set(whole.query("time == 15").elevation.nlargest(3))


def test_the_smoothing_presets_errors_are_large_smooth_and_lasting():
    errors, labels = fix_errors(simulate(with_setting(load_scenario("smoothing"), "duration", 6000)))
    assert np.median(np.abs(errors[~labels])) < 6 and 20 < np.median(np.abs(errors[labels])) < 50
    assert np.quantile(np.abs(np.diff(errors, 2)), 0.95) < 2
    assert np.corrcoef(errors.real[30:], errors.real[:-30])[0, 1] > 0.4


@pytest.mark.parametrize(("rate", "share"), [(1, 1), (5, 0.5), (1, 0)])
def test_a_smoothing_receivers_velocity_adds_up_to_its_share_of_the_error(ideal, rate, share):
    gps = {"rate": rate, "wander_sigma": 20, "columns": ["speed", "course"], "smoothing": {"velocity_share": share}}
    simulation = ideal(vehicle=PARKED, gps=gps)
    errors, fixes = fix_errors(simulation)[0], simulation.drive.fixes
    velocity = (1j * fixes.speed * np.exp(-1j * np.radians(fixes.course))).to_numpy()
    assert np.ptp(errors.real) > 10
    assert np.cumsum(velocity) / rate == pytest.approx(share * (errors - errors[0]), abs=0.01)
