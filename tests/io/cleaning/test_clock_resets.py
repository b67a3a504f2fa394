import numpy as np
import pandas as pd
import pytest

from navfilter.core.errors import InputError
from navfilter.engine.loading.drive import read_drive
from tests.io import samples
from tests.io.samples import FIXES, ROWS, START, assert_fixes

ROLLOVER = 1024 * 7 * 86400


def road(time, speed=10.0, seed=0):
    noise = np.random.default_rng(seed).normal(0, 1e-5, (2, len(time)))
    return pd.DataFrame(
        {"time": time, "lat": 48 + 9e-6 * speed * np.arange(len(time)) + noise[0], "lon": 11 + noise[1]}
    )


@pytest.mark.parametrize(
    ("header", "period", "per_second"),
    [("micros", 2**32, 1e6), ("millis", 2**32, 1e3), ("millis", 2**16, 1e3), ("tow", 604800, 1), ("time", 86400, 1)],
)
def test_a_counter_that_wraps_counts_on(header, period, per_second, read):
    ticks = period + (np.arange(40) - 19.5) * per_second
    table = road(ticks % period).assign(wheel_speed=10.0, yaw_rate=0.0).rename(columns={"time": header})
    drive = read(table.to_csv(index=False))
    assert_fixes(drive.fixes, road(ticks / per_second))
    np.testing.assert_allclose(drive.odometry["time"], ticks / per_second, rtol=0, atol=1e-6)
    assert "line 22" in drive.warnings[0] and "wraps" in drive.warnings[0]


@pytest.mark.parametrize(
    ("first", "second", "speed"), [(5, 5.4, 10), (5, 5, 10), (500, 5, 10), (5, 5.4, 0), (START, START + 0.5, 10)]
)
def test_a_restart_keeps_the_order_of_the_file(first, second, speed):
    table = road(np.r_[first + np.arange(60.0), second + np.arange(50.0)], speed)
    drive = read_drive(table)
    assert drive.fixes["lat"].tolist() == table["lat"].tolist()
    assert drive.fixes["time"][:60].tolist() == table["time"][:60].tolist()
    np.testing.assert_allclose(np.diff(drive.fixes["time"][60:]), 1)
    assert "row 61, as when a logger restarts" in drive.warnings[0]


def test_motion_rows_between_the_fixes_restart_with_them():
    time = np.r_[np.arange(5, 35, 0.25), np.arange(4.25, 30, 0.25)]
    table = road(time).assign(wheel_speed=np.arange(len(time)), yaw_rate=0.0)
    table.loc[time % 1 > 0, ["lat", "lon"]] = np.nan
    assert read_drive(table).odometry["speed"].tolist() == list(range(len(time)))


def test_a_restart_cannot_be_matched_with_another_file():
    table = road(np.r_[np.arange(5.0, 65), np.arange(5.4, 65)])
    with pytest.raises(InputError, match="row 61.*split the files"):
        read_drive(table, odometry=table[["time"]].assign(speed=10.0))


def test_the_end_of_summer_time_adds_an_hour():
    true = START + np.arange(60.0)
    assert_fixes(read_drive(road(true - 3600 * (true >= START + 30))).fixes, road(true))


@pytest.mark.parametrize("start", [0, START])
@pytest.mark.parametrize("speed", [0, 10])
@pytest.mark.parametrize(
    "order",
    [
        np.random.default_rng(1).permutation(np.r_[:200, :200:7]),
        np.r_[:200][::-1],
        np.r_[:200, :200],
        np.r_[:120, 60:200],
        np.r_[:50, 90:130, 50:90, 130:200],
        np.r_[100:200, :100],
        np.argsort(np.r_[:200] + np.random.default_rng(2).exponential(1.5, 200)),
    ],
    ids=["shuffled", "newest first", "twice", "overlap", "late block", "halves swapped", "queued"],
)
def test_rows_that_are_only_out_of_order_are_sorted(order, speed, start):
    table = road(start + np.arange(200.0), speed)
    assert_fixes(read_drive(table.iloc[order]).fixes, table)


@pytest.mark.parametrize("early", [FIXES.index >= 3, FIXES.index < 3], ids=["falls back", "recovers"])
def test_a_week_rollover_in_mid_log_is_undone(early, read):
    written = FIXES.assign(time=FIXES["time"] - ROLLOVER * early)
    for text in (
        samples.sentences(*(samples.rmc(*row) for row in written.to_numpy().tolist())),
        written.to_csv(index=False),
    ):
        drive = read(text)
        assert_fixes(drive.fixes)
        [warning] = drive.warnings
        assert "1024 weeks" in warning and "2004-07-16 is read as 2024-03-01" in warning


def test_times_of_day_go_on_the_next_morning(read):
    time = FIXES["time"] + 20 * 3600 * (FIXES.index >= 4)
    expected = FIXES.assign(time=time - START + 12 * 3600)
    drive = read(samples.sentences(*(samples.gga(*row) for row in expected.to_numpy().tolist())))
    assert_fixes(drive.fixes, expected)
    assert "next day" in drive.warnings[1]


def test_gnsslogger_times_its_imu_by_the_clock_since_boot(read):
    lines = [
        "# Accel,utcTimeMillis,elapsedRealtimeNanos,AccelXMps2,AccelYMps2,AccelZMps2",
        "# Gyro,utcTimeMillis,elapsedRealtimeNanos,GyroXRadPerSec,GyroYRadPerSec,GyroZRadPerSec",
        "# Fix,Provider,LatitudeDegrees,LongitudeDegrees,UnixTimeMillis,elapsedRealtimeNanos,MockLocation",
    ]
    for k, (time, lat, lon) in enumerate(ROWS):
        phone = f"{(time + 0.25 - (3 if k < 6 else 0)) * 1000:.0f},{(70.25 + k) * 1e9:.0f}"  # its clock is set late on
        lines += [f"Fix,GPS,{lat},{lon},{time * 1000:.0f},{(70 + k) * 10**9},{int(k == 7)}"]
        lines += [f"Accel,{phone},0,0,9.8", f"Gyro,{phone},0,0,{k}"]
    drive = read("\n".join(lines))
    assert drive.imu[["time", "gz"]].to_numpy().tolist() == [[START + k + 0.25, k] for k in range(8)]
    assert "3.00 s behind" in drive.warnings[0] and "1 simulated" in drive.warnings[1]
