"""A simulated phone, whose true ranges and clock are known."""

import re

import numpy as np
import pandas as pd
import pytest

from navfilter.core.errors import InputError
from navfilter.engine.loading.drive import read_drive
from navfilter.gnss.ephemerides import Ephemerides
from navfilter.gnss.glonass_slots import name_slots
from navfilter.gnss.records import BEIDOU, GALILEO, GLONASS, GPS, QZSS, STATE_VECTOR, Navigation, blank_observations
from navfilter.io import ReadOptions
from navfilter.io.formats.android import raw as android_raw
from navfilter.io.registry import read_log
from tests.io.test_damage import TRIALS, damaged

C, SECOND = 299792458.0, 10**9
DAY, WEEK = 86400 * SECOND, 604800 * SECOND
START = 2200 * WEEK + 3 * DAY + 123_456_789
DRIFT = 400  # ns/s
# In the order of the observations: type, Svid, Hz, state, the satellite's time less GPS's (s), period, range, rate.
SATELLITES = [
    (1, 7, 1575.42e6, 16431, 0, WEEK, 2.1e7, 300),
    (1, 9, 1575.42e6, 39, 0, 6 * SECOND, 2.4e7, -700),
    (6, 4, 1575.42e6, 3106, 0, SECOND // 10, 2.8e7, 100),
    (6, 8, 1575.42e6, 85026, 0, WEEK, 2.5e7, -50),
    (5, 3, 1561.098e6, 81967, -14, WEEK, 3.9e7, 2),
    (3, 10, 1598.0625e6, 227, 10800 - 18, DAY, 2.0e7, 800),
    (3, 104, 1604.25e6, 99, 10800 - 18, 2 * SECOND, 2.2e7, -600),
    (4, 194, 1575.42e6, 16431, 0, WEEK, 3.8e7, 40),
]
FREQUENCIES, RANGES, RATES = (np.array([row[k] for row in SATELLITES]) for k in (2, 6, 7))
FIX = "Fix,gps,48.1,11.5,500,0,3,1646784000000\n"


def measurements(epochs=3, start=START, *, duty_cycled=False, steered=False, delay=0):
    rng, rows = np.random.default_rng(0), []
    for k in range(epochs):
        now = start + k * SECOND
        hardware = 5 * SECOND + k * (SECOND + DRIFT * (not steered)) + duty_cycled * int(rng.integers(10**6))
        clock = {"utcTimeMillis": now // 10**6 + 315964782000, "TimeNanos": hardware, "BiasNanos": 0.25}
        clock |= {"FullBiasNanos": hardware - now + int(rng.integers(-50, 50))}
        clock |= {"HardwareClockDiscontinuityCount": k * duty_cycled}
        for kind, svid, hertz, state, ahead, period, reach, rate in SATELLITES:
            moved = rate * (k + delay / SECOND)
            sent = now + delay - round((reach + moved) / C * SECOND) + ahead * SECOND
            rows.append(
                clock
                | {"Svid": svid, "TimeOffsetNanos": delay, "State": state, "ReceivedSvTimeNanos": sent % period}
                | {"ReceivedSvTimeUncertaintyNanos": 20, "Cn0DbHz": 35.5, "AccumulatedDeltaRangeState": 25}
                | {"PseudorangeRateMetersPerSecond": rate + DRIFT * C / SECOND, "ConstellationType": kind}
                | {"AccumulatedDeltaRangeMeters": moved + k * DRIFT * C / SECOND, "CarrierFrequencyHz": hertz}
            )
    return pd.DataFrame(rows)


def gnsslogger(table):
    return "# " + table.assign(Raw="Raw")[["Raw", *table]].to_csv(index=False)


def device_gnss(table):
    return table.assign(MessageType="Raw", SignalType="GPS_L1")[["MessageType", *table, "SignalType"]].to_csv()


@pytest.fixture
def load(save):
    return lambda text: read_log(save(text), "gps", ReadOptions(gnss="raw"))


def check(log, epochs=3, start=START):
    """The ranges are the true ones plus a clock offset, which is in the stamps too and grows as the Doppler says."""
    found = np.concatenate(log.observations).reshape(epochs, len(SATELLITES))
    seconds = np.arange(epochs)[:, None]
    offset = found["code"][..., 0] - (RANGES + RATES * seconds)
    assert np.ptp(offset, axis=1).max() < 0.4
    np.testing.assert_allclose(found["time"] - offset / C, start / SECOND + seconds + 0 * offset, rtol=0, atol=1e-6)
    np.testing.assert_allclose(np.diff(offset, axis=0), DRIFT * C / SECOND, atol=0.5)
    np.testing.assert_allclose(-found["doppler"][-1, :, 0] * C / FREQUENCIES, RATES + DRIFT * C / SECOND, atol=1e-3)
    return found


def spreadsheet(table):
    return "Drive 1\n\n" + table.to_csv(sep=";", decimal=",", quoting=1, index=False) + ";" * table.shape[1]


def snake_case(table):
    return table.rename(columns=lambda name: re.sub("(?<=.)(?=[A-Z])", "_", name).lower()).to_csv(index=False)


@pytest.mark.parametrize("layout", [gnsslogger, device_gnss, spreadsheet, snake_case])
def test_layouts(layout, load):
    found = check(load(layout(measurements())))
    assert list(found["system"][0]) == [GPS, GPS, GALILEO, GALILEO, BEIDOU, GLONASS, GLONASS, QZSS]
    assert list(found["sat"][0]) == [7, 9, 4, 8, 3, 10, 104, 2]
    assert list(found["band"][0, :, 0]) == [1, 1, 1, 1, 2, 1, 1, 1]
    np.testing.assert_allclose(found["phase"][1, :, 0] * C / FREQUENCIES, RATES + DRIFT * C / SECOND)


def test_the_first_layout_names_no_frequency(load):
    table = measurements().rename(columns={"utcTimeMillis": "ElapsedRealtimeMillis", "Svid": " Svid"})
    check(load(gnsslogger(table.assign(CarrierFrequencyHz=np.nan))))


@pytest.mark.parametrize("turn", [0, 14 * SECOND, DAY - (10800 - 18) * SECOND], ids=["GPS", "BeiDou", "GLONASS"])
def test_signals_in_flight_as_the_week_or_day_turns(turn, load):
    start = 2200 * WEEK + turn - SECOND + 10**7
    check(load(gnsslogger(measurements(start=start))), start=start)


@pytest.mark.parametrize("batch", [13, 10**5])
@pytest.mark.parametrize("duty_cycled", [False, True])
def test_one_clock_runs_through_batches_and_duty_cycles(duty_cycled, batch, load, monkeypatch):
    monkeypatch.setattr(android_raw, "_BATCH", batch)
    found = check(load(gnsslogger(measurements(6, duty_cycled=duty_cycled))), 6)
    assert (found["slip"][1:, :, 0] == duty_cycled).all()


def test_a_steered_clock_gets_the_drift_of_the_rates(load, monkeypatch):
    monkeypatch.setitem(globals(), "DRIFT", 60)  # too small a step to pass for a jump
    check(load(gnsslogger(measurements(12, steered=True))), 12)


def test_measurements_after_the_epoch_are_moved_to_it(load):
    table = measurements(delay=SECOND // 2)
    table["ReceivedSvTimeNanos"] -= DRIFT // 2  # the delay is by the phone's clock
    check(load(gnsslogger(table)))


@pytest.mark.parametrize(("form", "noted"), [("{:.14E}", False), ("{:.5E}", True), ("", True)])
def test_rounded_or_missing_full_bias(form, noted, load):
    table = measurements()
    log = load(device_gnss(table.assign(FullBiasNanos=table["FullBiasNanos"].map(form.format))))
    check(log)
    assert bool(log.raw_notes) == noted


def test_rounded_satellite_times_are_refused(save):
    table = measurements()
    table["ReceivedSvTimeNanos"] = table["ReceivedSvTimeNanos"].map("{:.5E}".format)
    with pytest.raises(InputError, match="spreadsheet"):
        read_drive(save(device_gnss(table)))


def test_signals_without_a_full_lock_are_counted(load):
    table = measurements(1)
    table.loc[:2, "State"] = 16384, 16431 | 16, 3
    table.loc[3, "ReceivedSvTimeUncertaintyNanos"] = 10**9
    log = load(gnsslogger(table))
    assert list(log.observations[0]["sat"]) == [3, 10, 104, 2]
    assert +log.skipped_raw == {"signal without a full lock": 4}


def test_carrier_states(load):
    table = measurements(2)
    table.loc[8:, "AccumulatedDeltaRangeState"] = 1, 25, 17, 3, 5, 29, 16, 0
    found = load(gnsslogger(table)).observations[0][8:]
    assert list(found["slip"][:, 0]) == [0, 0, 1, 1, 1, 1, 0, 0]
    assert list(np.isnan(found["phase"][:, 0])) == [0, 0, 0, 0, 0, 0, 1, 1]


def test_second_frequency(load):
    table = measurements(1)[:1]
    (found,) = load(gnsslogger(pd.concat([table.assign(CarrierFrequencyHz=1176450050), table]))).observations[0]
    assert list(found["band"]) == [1, 5] and found["doppler"][1] / found["doppler"][0] == pytest.approx(115 / 154)


def test_a_cut_row_matters_only_to_the_raw_data(load):
    text = FIX + gnsslogger(measurements(4)[:25])[:-40]
    log = load(text)
    check(log)
    assert not log.warnings()
    log.account_for_raw()
    assert "1 damaged record; the first fault is at line 27" in log.warnings()[0]


def test_fixes_without_a_navigation_file_gain_a_hint(read):
    drive = read(FIX + gnsslogger(measurements()))
    assert (len(drive.fixes), drive.pseudoranges) == (1, None)
    assert ["needs --nav" in line for line in drive.warnings] == [True]


def test_raw_records_alone_ask_for_a_navigation_file(read):
    with pytest.raises(InputError, match="2022-03-09 with --nav"):
        read(gnsslogger(measurements()))


def test_a_channel_is_named_by_the_satellite_on_our_side_of_the_earth():
    glonass = np.zeros(4, STATE_VECTOR)
    glonass["sat"], glonass["channel"], glonass["healthy"], glonass["toe"] = [1, 5, 2, 7], [1, 1, -4, 5], True, 1.2e9
    glonass["position"] = 25.5e6 * np.array([[-0.8, 0.6, 0], [0.8, -0.6, 0], [1, 0, 0], [-1, 0, 0]])
    observations = blank_observations(3)
    observations["system"], observations["time"], observations["sat"] = GLONASS, 1.2e9, [2, 101, 105]
    name_slots(observations, Ephemerides([Navigation(glonass=glonass)]))
    assert list(observations["sat"]) == [2, 5, 105]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", [gnsslogger, device_gnss])
def test_damage(layout, load):
    rng, content = np.random.default_rng(0), layout(measurements()).encode()
    for _ in range(TRIALS // 2):
        try:
            log = load(damaged(damaged(content, rng) + content[content.index(b"\n") :], rng))
        except InputError:
            continue
        assert all(np.isfinite(block["time"]).all() for block in log.observations)
