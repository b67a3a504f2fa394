import numpy as np
import pytest

import navfilter as nf
from navfilter.core.config import Config
from navfilter.engine.loading.drive import read_drive
from navfilter.engine.replay import replay_drive
from navfilter.estimation.models.tuning import default_tuning
from navfilter.gnss.rtk.smoothing import both_ways
from navfilter.gnss.rtk.solver import Solver

PHASE = slice(51, 65)  # the columns of the rover's first phase


def assert_fixed(files, track, share, within=0.05):
    errors, fixed = files.errors(track), track.solution == "fixed"
    assert fixed.mean() >= share and errors[fixed].max() < within
    assert (errors < track.radius95).mean() > 0.93 and track.radius95[fixed].median() < within


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("wheels", [False, True])
def test_the_sample_is_fixed_among_reflections_and_slips(sample, smooth, wheels):
    run = nf.replay(**sample.inputs, odometry=sample.odometry if wheels else None, smooth=smooth, breakdown=False)
    assert run.warnings == [] and len(run.track) == 151
    assert_fixed(sample, run.track, 0.85)
    assert np.median(sample.errors(run.fixes)) > 0.5  # reports call these single-point fixes


@pytest.mark.parametrize(
    ("carrier", "share"),
    [({"slips": 0.05}, 0.9), ({"base_interval": 30}, 0.9), ({"baseline": 8000, "base_interval": 1}, 0.7)],
    ids=["slips", "slow base", "8 km"],
)
def test_two_frequencies_are_fixed(simulated, carrier, share):
    files = simulated(frequencies=2, **carrier)
    assert_fixed(files, nf.replay(**files.inputs, breakdown=False).track, share, within=0.12)


def test_no_integers_are_sought_far_from_the_base(simulated):
    files = simulated(30, frequencies=2, baseline=60_000)
    run = nf.replay(**files.inputs, breakdown=False)
    assert set(run.track.solution) <= {"float", "dgnss"} and files.errors(run.track).max() < 2
    assert len(run.warnings) == 1 and "60 km from the rover" in run.warnings[0]


@pytest.fixture(scope="module")
def poor_orbits(simulated):
    return simulated(orbit_error=4.0)


@pytest.mark.parametrize("method", ["msod", "lss", "ekf", "ekf-gated"])
def test_every_method_gains_from_the_differential_code(poor_orbits, method):
    files, config = poor_orbits, Config(method=method, breakdown=False)
    alone, corrected = (
        replay_drive(read_drive(files.rover, nav=files.nav, base=base), config).track for base in (None, files.base)
    )
    assert set(alone.solution) == {"single"} and set(corrected.solution) == {"dgnss"}
    assert np.median(files.errors(corrected)) < np.median(files.errors(alone)) / 2


def test_a_rover_without_phases_is_differential(poor_orbits, edited):
    files = poor_orbits
    rover = edited(files.rover, lambda _, line: line if line[0] == ">" else line[: PHASE.start] + "\n")
    track = nf.replay(rover, nav=files.nav, base=files.base, breakdown=False).track
    assert set(track.solution) == {"dgnss"} and (files.errors(track) < track.radius95).all()


def test_a_base_that_stops_costs_a_warning_and_no_rows(sample, edited):
    base = edited(sample.base, lambda epoch, line: line * (epoch <= 8))
    run = nf.replay(sample.rover, nav=sample.nav, base=base, breakdown=False)
    assert len(run.track) == 151 and run.track.solution[40] == "fixed" and set(run.track.solution[86:]) == {"single"}
    assert len(run.warnings) == 1 and "65 epochs of 151, first 86 s into the drive" in run.warnings[0]
    assert (sample.errors(run.track) < run.track.radius95).mean() > 0.95


def test_wheels_carry_a_fixed_position_through_an_outage(sample, edited):
    rover = edited(sample.rover, lambda epoch, line: line * (not 100 <= epoch < 105))
    tracks = [
        nf.replay(rover, sample.odometry, nav=sample.nav, base=base, breakdown=False).track
        for base in (sample.base, None)
    ]
    aided, alone = (sample.errors(track)[100:105].mean() for track in tracks)
    assert set(tracks[0].solution[100:105]) == {"dead-reckoned"} and tracks[0].solution[120] == "fixed"
    assert aided < min(alone, 0.5)


@pytest.mark.parametrize("fault", [-100.0, 30_000.0])
@pytest.mark.parametrize("end", ["rover", "base"])
def test_a_bad_satellite_at_either_end_does_not_move_the_track(sample, edited, end, fault):
    def spoil(_, line):
        return f"{line[:3]}{float(line[3:17]) + fault:14.3f}{line[17:]}" if line.startswith("G01") else line

    inputs = sample.inputs | {"gps" if end == "rover" else end: edited(getattr(sample, end), spoil)}
    track = nf.replay(**inputs).track
    assert sample.errors(track).max() < 3 and track.tolerated_satellites.median() >= 1
    assert_fixed(sample, track, 0.8)


def test_a_half_cycle_that_is_flagged_is_left_float(sample, edited):
    def spoil(epoch, line):
        if line[:3] not in ("G01", "G04") or not 20 <= epoch < 90:
            return line
        return f"{line[: PHASE.start]}{float(line[PHASE]) + 0.5:14.3f}2\n"

    assert_fixed(sample, nf.replay(edited(sample.rover, spoil), nav=sample.nav, base=sample.base).track, 0.85)


def test_the_height_is_the_antennas_less_the_lever_arm(sample):
    tracks = [nf.replay(**sample.inputs, lever_arm=arm, breakdown=False).track for arm in ((0, 0), (0, 0, 1.5))]
    np.testing.assert_allclose(tracks[0].height - tracks[1].height, 1.5)
    assert tracks[0].height[tracks[0].solution == "fixed"].std() < 0.03  # the streets are level
    with pytest.raises(nf.InputError, match="lever_arm"):
        nf.replay(**sample.inputs, lever_arm=(1, 2, 3, 4))


def test_an_epoch_at_a_time_gives_the_same_solutions(sample):
    base, differences = read_drive(**sample.inputs).differences
    solver = Solver(base)
    parts = [solver.solve(differences[differences["time"] == time]) for time in np.unique(differences["time"])]
    np.testing.assert_array_equal(np.concatenate(parts), Solver(base).solve(differences))


def test_smoothing_fixes_the_first_epochs_too(sample):
    base, differences = read_drive(**sample.inputs).differences
    forward, smoothed = Solver(base).solve(differences), both_ways(differences, base, default_tuning())
    assert forward["integers"][0] == 0 < smoothed["integers"][0]
