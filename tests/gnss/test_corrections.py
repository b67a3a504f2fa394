from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from navfilter.core.errors import InputError
from navfilter.core.geodesy import EARTH_ROTATION, to_ecef
from navfilter.engine.loading.raw_gnss import corrected_tables
from navfilter.gnss import corrections, single_point
from navfilter.gnss.records import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SYSTEMS
from navfilter.gnss.second_signal import Refiner
from navfilter.gnss.single_point import solve_epochs
from navfilter.io.log import Log
from navfilter.io.options import ReadOptions
from tests.gnss import sky

TIMES = np.arange(600.0, 606.0)
BROADCAST = sky.navigation()
OBSERVED, TRUTH = sky.observe(BROADCAST, TIMES)
EPOCH = np.unique(OBSERVED["time"], return_inverse=True)[1]
POSITION, VELOCITY = ["sat_x", "sat_y", "sat_z"], ["sat_vx", "sat_vy", "sat_vz"]


def corrected(*blocks, broadcast=BROADCAST):
    log = Log("rover", "gps", ReadOptions(), observations=list(blocks), navigation=broadcast)
    return *corrected_tables(log, [log], log.options.selector())[:2], log.warnings()


def errors(ranges):
    """Of each row: its pseudorange, its satellite's position, its elevation and its rate."""
    keys = ["time", "system", "sat"]
    truth = ranges[keys].astype({"system": str, "sat": int}).merge(pd.DataFrame(TRUTH), validate="1:1")
    assert len(truth) == len(ranges)
    antenna = np.array([sky.antenna(time - sky.UNIX - sky.TOE) for time in truth["time"]])
    angle = EARTH_ROTATION * np.linalg.norm(truth[POSITION] - antenna, axis=1) / sky.C
    turn = np.array([[[np.cos(a), np.sin(a), 0], [-np.sin(a), np.cos(a), 0], [0, 0, 1]] for a in angle])
    position, velocity = (np.einsum("nij,nj->ni", turn, ranges[names]) for names in (POSITION, VELOCITY))
    sight = (position - antenna) / np.linalg.norm(position - antenna, axis=1, keepdims=True)
    table = ranges[["pseudorange", "elevation"]] - truth[["pseudorange", "elevation"]]
    # A constellation's bias in the receiver looks like a longer flight, and so like an earlier transmission.
    early = np.array([[sky.SYSTEM_BIAS[SYSTEMS.index(letter)] / sky.C] for letter in truth["system"]])
    table["position"] = np.linalg.norm(ranges[POSITION] + early * ranges[VELOCITY].to_numpy() - truth[POSITION], axis=1)
    table["rate"] = ranges["rate"] - np.vecdot(sight, velocity - sky.VELOCITY) - sky.DRIFT
    return table.abs()


def fix_errors(fixes):
    antenna = [sky.antenna(time - sky.UNIX - sky.TOE) for time in fixes["time"]]
    return np.linalg.norm(to_ecef(fixes["lat"], fixes["lon"], fixes["height"]) - antenna, axis=1)


def test_ranges_rates_times_and_fixes_agree_with_rtklib():
    ranges, fixes, warnings = corrected(OBSERVED)
    assert set(ranges["system"]) == set("GECRJ") and not warnings
    assert len(ranges) == sum(row["elevation"] >= 5 for row in TRUTH) < len(TRUTH)
    worst = errors(ranges).max(skipna=False)
    assert worst["pseudorange"] < 0.1 and worst["rate"] < 0.001 and worst["elevation"] < 0.001
    assert worst["position"] < 0.005
    assert fixes["time"].tolist() == (TIMES + sky.TOE + sky.UNIX).tolist()
    assert fix_errors(fixes).max() < 0.1


def test_a_row_with_doppler_alone_is_kept():
    observed = OBSERVED.copy()
    observed["code"][::5] = np.nan
    ranges = corrected(observed)[0]
    bare = errors(ranges)[ranges["pseudorange"].isna()]
    assert len(bare) > 30 and bare["position"].max() < 0.05 and bare["rate"].max(skipna=False) < 0.001


@pytest.mark.parametrize(("system", "is_safe"), [(GPS, True), (GALILEO, True), (BEIDOU, True), (GLONASS, False)])
def test_the_second_signal_stands_in_where_its_delay_is_known(system, is_safe):
    sat = next(row["sat"] for row in TRUTH if row["system"] == "GECR"[system] and row["elevation"] > 15)
    observed = OBSERVED.copy()
    for name in ("code", "doppler", "cn0"):
        observed[name][(observed["system"] == system) & (observed["sat"] == sat), 0] = np.nan
    ranges = corrected(observed)[0]
    second = errors(ranges)[ranges["cn0"] == 41]
    assert len(second) == len(TIMES) and second["rate"].max(skipna=False) < 0.001
    assert (second["pseudorange"] < 0.1).all() if is_safe else second["pseudorange"].isna().all()


def test_the_second_signal_gives_no_range_if_no_satellite_has_both():
    observed, lone = OBSERVED.copy(), OBSERVED["sat"] % 2 == 0
    observed["code"][lone, 0] = observed["code"][~lone, 1] = np.nan
    ranges = corrected(observed)[0]
    assert ranges["pseudorange"].isna().tolist() == (ranges["sat"] % 2 == 0).tolist()


def test_a_receiver_of_second_signals_alone_has_fixes():
    observed = OBSERVED[OBSERVED["system"] == GPS]
    observed["code"][:, 0] = np.nan
    errors = fix_errors(corrected(observed)[1])
    assert len(errors) == len(TIMES) and errors.max() < 0.2


def with_refinement(ranges):
    return errors(ranges.assign(pseudorange=ranges["pseudorange"] + ranges["refinement"].fillna(0)))["pseudorange"]


@pytest.mark.parametrize(("fault", "left"), [((8, 0), 4), ((0, -8), 4), ((0, 3e5), 0)])
def test_the_second_signal_halves_multipath_and_brings_no_gross_fault(fault, left):
    sat = next(row["sat"] for row in TRUTH if row["system"] == "G" and row["elevation"] > 15)
    observed = OBSERVED.copy()
    observed["code"][(observed["system"] == GPS) & (observed["sat"] == sat)] += fault
    ranges = corrected(observed)[0]
    expected = left * ((ranges["system"] == "G") & (ranges["sat"] == sat))
    np.testing.assert_allclose(with_refinement(ranges), expected, atol=0.1)


def test_most_of_an_unmodelled_ionospheric_delay_is_learnt_from_earlier_epochs():
    count, frequency = 300, np.array([[1575.42e6], [1176.45e6]])
    delay = 2.0 * (frequency[0] / frequency) ** 2
    code = delay + np.random.default_rng(0).normal(0, 0.5, (2, count))

    def refined(refiner, rows):
        time = np.arange(count, dtype=float)[rows]
        return refiner.refinements(time, np.full(len(time), 7), code[:, rows], frequency.repeat(len(time), axis=1))

    whole, in_parts = refined(Refiner(), slice(None)), Refiner()
    np.testing.assert_array_equal(whole, [*refined(in_parts, slice(100)), *refined(in_parts, slice(100, None))])
    error = (code[0] + whole)[150:]
    assert 0 < error.mean() < 0.8 and error.std() < 0.42


def test_a_thin_epoch_is_corrected_from_the_last_solution_and_never_from_a_later_one():
    is_thin = np.isin(EPOCH, [0, 3])
    ranges, fixes, warnings = corrected(OBSERVED[~is_thin | (OBSERVED["system"] == QZSS)])
    assert (fixes["time"] - sky.UNIX - sky.TOE).tolist() == [601, 602, 604, 605]
    assert ranges["time"].nunique() == 5 and errors(ranges)["pseudorange"].max() < 0.1
    assert warnings == ["rover: skipped 1 early epoch with no position yet"]


def test_blocks_order_and_repeats_make_no_difference(monkeypatch):
    whole = corrected(OBSERVED)
    for module in (corrections, single_point):
        monkeypatch.setattr(module, "BLOCK_ROWS", 70)
    pieces = corrected(OBSERVED[EPOCH > 2][::-1], OBSERVED[EPOCH < 4])
    in_order = corrected(OBSERVED[EPOCH < 3], OBSERVED[EPOCH >= 3])
    pd.testing.assert_frame_equal(in_order[0], whole[0], rtol=1e-12)
    del pieces[0]["refinement"], whole[0]["refinement"]  # which rests on the rows that came before
    for table, expected in zip(pieces[:2], whole, strict=False):
        pd.testing.assert_frame_equal(table, expected, rtol=1e-12)
    assert "not in time order" in pieces[2][0] and "repeated observations" in pieces[2][1]


def test_one_warning_counts_the_satellites_left_out():
    kepler = BROADCAST.kepler[BROADCAST.kepler["system"] != GALILEO]
    kepler["healthy"] = kepler["system"] != QZSS
    seen = np.bincount(OBSERVED["system"][EPOCH == 0])
    ranges, _, warnings = corrected(
        OBSERVED, broadcast=replace(BROADCAST, kepler=kepler, glonass=BROADCAST.glonass[:0])
    )
    assert set(ranges["system"]) == {"G", "C"} and len(warnings) == 1
    assert f"{seen[GALILEO] + seen[GLONASS]} satellites without an ephemeris (Galileo E01, E02, " in warnings[0]
    assert "marked unhealthy (QZSS J0" in warnings[0]


def test_without_coefficients_the_ionosphere_is_still_mostly_removed():
    ranges = corrected(OBSERVED, broadcast=replace(BROADCAST, klobuchar=None))[0]
    assert errors(ranges)["pseudorange"].median() < 2


def test_damaged_values_give_a_table_or_one_line():
    random = np.random.default_rng(0)
    for trial in range(40):
        observed = OBSERVED[random.random(len(OBSERVED)) < (1, 0.2, 0.05, 0.01)[trial % 4]]
        for name in ("time", "code", "doppler", "cn0"):
            hit = random.random(observed[name].shape) < 0.1
            observed[name][hit] = random.choice([0, -1, 1e-30, 2e7, 1e9, 1e30, np.inf, np.nan], hit.sum())
        try:
            ranges, fixes, _ = corrected(observed)
        except InputError as error:
            assert str(error).startswith("rover: ")
        else:
            assert np.isfinite(fixes).all(axis=None) and np.isfinite(ranges[["time", *POSITION]]).all(axis=None)


@pytest.mark.parametrize("size", [60, 300, -299792.458, 2e7, -2e7, 1e9])
def test_a_single_point_survives_gross_outliers(size):
    table = pd.DataFrame(TRUTH)
    table.loc[::9, "pseudorange"] += size * np.random.default_rng(0).uniform(0.5, 1, len(table[::9]))
    errors = fix_errors(solve_epochs(table.sample(frac=1, random_state=0)))
    assert len(errors) == len(TIMES) and errors.max() < 1


def test_one_fault_is_excluded_from_seven_satellites_and_detected_in_five():
    epoch = pd.DataFrame(TRUTH).query("system == 'G' and time == time.min()").reset_index()
    for faulty in range(5):
        table = epoch.assign(pseudorange=epoch["pseudorange"] + 3e5 * (epoch.index == faulty))
        assert fix_errors(solve_epochs(table[:7])).item() < 0.1
        assert solve_epochs(table[:5]).empty
    assert fix_errors(solve_epochs(epoch[:4])).item() < 0.1
    for rows in (epoch[:3], epoch[:0]):
        fixes = solve_epochs(rows)
        assert fixes.empty and list(fixes) == ["time", "lat", "lon", "height", "sigma", "satellites"]


def test_sigma_describes_the_scatter():
    epoch = pd.DataFrame(TRUTH).query("time == time.min()")
    table = pd.concat([epoch.assign(time=float(time)) for time in range(400)])
    table["pseudorange"] += np.random.default_rng(0).normal(0, 6 / np.sin(np.radians(table["elevation"])) ** 0.5)
    fixes = solve_epochs(table)
    scatter = np.hypot(fixes["lat"].std() * 110.9e3, fixes["lon"].std() * 96.5e3) / np.sqrt(2)
    assert 0.6 < fixes["sigma"].median() / scatter < 1.4


@pytest.mark.parametrize(("lag", "cause"), [(18, "as UTC is"), (14, "as BeiDou time is"), (1, "1 s behind")])
def test_epochs_in_another_time_system_are_corrected(lag, cause):
    observed = OBSERVED.copy()
    observed["time"] -= lag
    _, fixes, warnings = corrected(observed)
    assert fix_errors(fixes).max() < 1 and len(warnings) == 1 and cause in warnings[0]
