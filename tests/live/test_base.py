"""`live` with a base station, and with RINEX or a table of ranges as its source."""

import numpy as np
import pandas as pd
import pynmea2
import pytest

import navfilter as nf
from navfilter.core.geodesy import from_ecef, to_ecef
from navfilter.engine.loading.drive import read_drive
from navfilter.io import write_table
from navfilter.live.status import describe
from sim.raw import rtcm
from sim.raw.open_sky import observe
from tests.io.formats.receivers import samples
from tests.io.formats.receivers.samples import BASE, NAV, RAW, ROVER, as_rtcm, epochs
from tests.live.rig import URBAN, Running, distances

COUNT, INTERVAL = 30, 3.0
ROVER_EPOCHS = as_rtcm(epochs(COUNT, interval=INTERVAL))
BASE_EPOCHS = as_rtcm(epochs(COUNT, at_base=True, interval=INTERVAL), 4)
STATION = rtcm.station(BASE)


@pytest.fixture
def files(tmp_path):
    def write(base, rover=ROVER_EPOCHS):
        (tmp_path / "rover").write_bytes(b"".join(rover))
        (tmp_path / "base").write_bytes(b"".join(base))
        return tmp_path / "rover", tmp_path / "base"

    return write


def run(rover, base, **more):
    running = Running(rover, base=base, nav=[NAV], **more)
    return pd.DataFrame(running.rows()), [line.removeprefix(f"{base}: ") for line in running.warnings]


def errors(rows):
    return np.linalg.norm(to_ecef(rows["lat"], rows["lon"], rows["height"]) - ROVER, axis=1)


def test_recordings_give_the_fixed_rows_of_replay(files, tmp_path):
    rover, base = files([STATION, *BASE_EPOCHS])
    rows, warnings = run(rover, base, record=tmp_path / "drive.log")
    track = nf.replay(rover, nav=NAV, base=base).track
    assert warnings == [] and rows["solution"].tolist() == track["solution"].tolist()
    assert distances(rows, track).max() < 0.005
    assert (rows["solution"][10:] == "fixed").all() and errors(rows)[10:].max() < 0.03
    assert (tmp_path / "drive.base.log").read_bytes() == base.read_bytes()


def test_nmea_gives_the_age_of_a_slow_base_as_replay_does(files, cli, tmp_path):
    rover, base = files([STATION, *BASE_EPOCHS[::3]])
    running = Running(rover, base=base, nav=[NAV], form="nmea")
    live = [pynmea2.parse(line.decode(), check=True) for line in running.lines()]
    assert [float(gga.age_gps_data) for gga in live[::3]] == [0, 3, 6] * 10
    assert (live[-3].gps_qual, live[-2].mode_indicator) == (4, "R") and 0.4 < float(live[-3].horizontal_dil) < 1
    assert cli("replay", rover, "--nav", NAV, "--base", base, "-o", tmp_path / "a.nmea").code == 0
    written = list(map(pynmea2.parse, (tmp_path / "a.nmea").read_text().split()))
    assert [gga.data[5:8] + gga.data[12:] for gga in written[::3]] == [
        gga.data[5:8] + gga.data[12:] for gga in live[::3]
    ]
    assert written[-1].data == live[-1].data
    assert "fixed, corrections 6.0 s old" in describe(running.run.outputs.last, COUNT, [], 6.0)


def test_a_base_that_stops_costs_a_warning_and_no_rows(files):
    rows, warnings = run(*files([STATION, *BASE_EPOCHS[:8], *BASE_EPOCHS[26:]]))
    assert len(rows) == COUNT and (rows["solution"][23:26] == "single").all() and rows["solution"].iat[-1] != "single"
    assert warnings == ["the base has had no data for 45 s, so the track rests on the rover alone until it resumes"]


def test_a_silent_base_holds_no_live_row_back(fifo, server):
    running = Running(fifo, base=server[1], nav=[NAV])
    with fifo.open("wb", buffering=0) as rover, server[0].accept()[0]:
        rover.write(b"".join(ROVER_EPOCHS[:2]))
        assert [running.row()["solution"] for _ in range(2)] == ["single"] * 2
    running.rows()
    assert any("has sent nothing" in line for line in running.warnings)


def shifted(seconds):
    rows = epochs(COUNT, at_base=True, interval=INTERVAL).copy()
    rows["time"] += seconds
    return as_rtcm(rows, 4)


def far_away():
    lat, lon, height = from_ecef(BASE[None])
    place = to_ecef(lat + 4, lon, height)[0]
    rows = observe(samples.NAVIGATION, place, samples.START + INTERVAL * np.arange(COUNT), 1)
    return [rtcm.station(place), *as_rtcm(rows, 4)]


@pytest.mark.parametrize(
    ("base", "cause"),
    [
        (lambda: BASE_EPOCHS, "states no position for the base"),
        (lambda: [STATION, *shifted(-7200)], "but the rover at another time"),
        (lambda: [STATION, *shifted(7200)], "but the rover at another time"),
        (lambda: [rtcm.station(BASE + 2000), *BASE_EPOCHS], "own ranges put it 3,46"),
        (far_away, "km from the rover, too far away"),
        (lambda: [STATION, *as_rtcm(epochs(COUNT, at_base=True, interval=INTERVAL)[:, :3], 4)], "too few satellites"),
    ],
)
def test_a_base_of_no_use_gets_one_line(base, cause, files):
    rows, warnings = run(*files(base(), ROVER_EPOCHS[:6]))
    assert len(rows) == 6 and (rows["solution"][1:] == "single").all() and errors(rows).max() < 20
    assert len(warnings) == 1 and cause in warnings[0]


def test_a_given_position_overrides_the_stated_one_and_a_new_one_is_followed(files):
    rows, warnings = run(*files([rtcm.station(BASE + 3), *BASE_EPOCHS], ROVER_EPOCHS[:12]), base_position=BASE)
    assert errors(rows)[-1] < 0.03 and warnings == []
    rows, warnings = run(*files([rtcm.station(BASE + 3), *BASE_EPOCHS[:10], STATION, *BASE_EPOCHS[10:]]))
    assert errors(rows)[9] > 4 and errors(rows)[-1] < 0.03 and "stated position has changed" in warnings[0]


def test_a_base_that_cannot_be_read_fails_the_run_only_at_its_end(files):
    running = Running(files([], ROVER_EPOCHS[:3])[0], base=NAV, nav=[NAV])
    assert len(list(iter(running.line, b""))) == 3
    with pytest.raises(nf.InputError, match="brdc.nav: is RINEX without observations"):
        running.join()


def test_the_command_refuses_what_cannot_work(cli, files):
    base = files([STATION])[1]
    assert "needs --base" in cli("live", base, "--base-position", "1,2,3").err
    assert "--gnss fixes leaves them out" in cli("live", base, "--base", base, "--gnss", "fixes").err
    assert "one track" in cli("live", base, "-o", base.with_name("a.csv"), "-o", base.with_name("b.csv")).err
    with pytest.raises(nf.InputError, match="which --base needs of the rover"):
        Running(URBAN / "gps.nmea", base=base).rows()


@pytest.fixture
def rinex(tmp_path):
    header, *records = (RAW / "rover.obs").read_bytes().split(b"\n>")
    pieces = [header + b"\n", *(b">" + record + b"\n" for record in records[:12])]
    (tmp_path / "rover.obs").write_bytes(b"".join(pieces))
    return tmp_path / "rover.obs", pieces


def test_a_rinex_epoch_gives_its_row_at_once(rinex, fifo):
    running, rows = Running(fifo, nav=[NAV]), []
    with fifo.open("wb", buffering=0) as source:
        source.write(rinex[1][0])
        for piece in rinex[1][1:]:
            source.write(piece)
            rows.append(running.row())
    assert running.rows() == [] and distances(rows, nf.replay(rinex[0], nav=NAV).track).max() < 0.01


def test_a_table_of_ranges_gives_the_rows_of_replay(rinex, tmp_path):
    write_table(read_drive(rinex[0], nav=NAV).pseudoranges, path := tmp_path / "ranges.csv")
    assert distances(Running(path).rows(), nf.replay(path).track).max() < 0.01
