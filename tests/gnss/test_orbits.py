from dataclasses import replace

import numpy as np
import pytest

from navfilter.gnss.ephemerides import MISSING, UNHEALTHY, Ephemerides
from navfilter.gnss.orbits import glonass_states, kepler_states
from navfilter.gnss.records import BEIDOU, GALILEO, GLONASS, GPS, Navigation
from tests.gnss import sky

BROADCAST = sky.navigation()


@pytest.mark.parametrize("seconds", [-1750.3, 0.0, 61.7, 1799.0, 7000.0])
def test_orbits_clocks_and_their_rates_agree_with_rtklib(seconds):
    kepler, glonass = BROADCAST.kepler, BROADCAST.glonass
    cases = [(kepler, kepler_states(kepler, seconds - (kepler["toe"] - sky.TOE)))]
    if seconds < 1800:
        cases.append((glonass, glonass_states(glonass, np.arange(24), seconds - (glonass["toe"] - sky.TOE))))
    for records, states in cases:
        for record, position, velocity, clock, drift in zip(records, *(part.T for part in states), strict=True):
            now, later, sooner = map(sky.orbit(record), (seconds, seconds + 0.25, seconds - 0.25))
            assert np.linalg.norm(position - now[0]) < 0.01
            assert abs(clock - now[1]) * sky.C < 0.001
            assert np.linalg.norm(velocity - (later[0] - sooner[0]) / 0.5) < 1e-4
            assert abs(drift - (later[1] - sooner[1]) / 0.5) * sky.C < 1e-5


def series(system, hours):
    """Satellite 7's ephemeris, once for each toe."""
    kepler = BROADCAST.kepler
    records = np.repeat(kepler[(kepler["system"] == system) & (kepler["sat"] == 7)], len(hours))
    records["toe"] = records["toc"] = sky.TOE + 3600 * np.array(hours)
    return records


def chosen_hours(navigation, system, hours, sat=7):
    ephemerides, count = Ephemerides([navigation]), len(hours)
    chosen = ephemerides.choose(np.full(count, system), np.full(count, sat), sky.TOE + 3600 * np.array(hours))
    labels = {MISSING: "missing", UNHEALTHY: "unhealthy"}
    return [labels.get(number) or (ephemerides.toe[number] - sky.TOE) / 3600 for number in chosen]


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (GPS, ["missing", 0, 0, 2, 2, "missing", "missing"]),
        (GALILEO, ["missing", "missing", 0, 0, 2, 2, "missing"]),
        (BEIDOU, ["missing", "missing", 0, 2, 2, 2, "missing"]),
    ],
)
def test_each_constellation_has_its_own_choice_and_validity(system, expected):
    navigation = Navigation(series(system, [2, 0, 2]))
    assert chosen_hours(navigation, system, [-2.1, -1.9, -0.2, 1.5, 3.9, 4.1, 7]) == expected
    assert chosen_hours(navigation, system, [0], sat=8) == ["missing"]


def test_glonass_holds_for_half_an_hour():
    assert chosen_hours(BROADCAST, GLONASS, [-0.6, -0.4, 0.5, 0.6]) == ["missing", 0.005, 0.005, "missing"]


def test_an_older_ephemeris_does_not_override_a_warning():
    records = series(GPS, [0, 1, 1])
    records["healthy"][2] = False
    records["sent"] = records["toe"] - [7200, 1800, 1800]
    assert chosen_hours(Navigation(records), GPS, [0.2, 0.45, 0.55, 0.8]) == [0, 0, "unhealthy", "unhealthy"]


def test_galileo_needs_a_predicted_accuracy_and_prefers_inav():
    records = series(GALILEO, [0, 1, 2])
    records["fnav"][1], records["accuracy"][2] = True, np.nan
    assert chosen_hours(Navigation(records), GALILEO, [1.5, 2.5]) == [0, "unhealthy"]
    assert chosen_hours(Navigation(records[1:2]), GALILEO, [1.5]) == [1]


@pytest.mark.parametrize(("field", "value"), [("sqrt_a", 0), ("e", 1.5), ("m0", np.nan), ("toc", 0), ("af0", 1e300)])
def test_a_damaged_ephemeris_is_passed_over(field, value):
    records = series(GPS, [0, 1])
    records[field][1] = value
    assert chosen_hours(replace(BROADCAST, kepler=records), GPS, [1]) == [0]
