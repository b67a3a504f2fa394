"""--mask, --systems and --exclude, and the reasons that the table of satellites gives."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import navfilter as nf
from navfilter.core.geodesy import distance, from_ecef
from navfilter.engine.loading.drive import read_drive
from navfilter.gnss.records import GALILEO, GPS
from navfilter.io import ReadOptions
from tests.gnss import sky
from tests.io.formats.test_ubx_raw import rawx
from tests.live.rig import EPOCHS, Running

TIMES = np.arange(600.0, 608.0)
LAT, LON, _ = from_ecef(np.array([sky.antenna(seconds) for seconds in TIMES]))
BROADCAST = sky.navigation()
OBSERVED, TRUTH = sky.observe(BROADCAST, TIMES)
FIXES = pd.DataFrame({"time": TIMES + sky.TOE + sky.UNIX, "lat": LAT, "lon": LON})
ELEVATIONS = pd.DataFrame(TRUTH).query("system == 'G'").groupby("sat")["elevation"].min()
HIGHEST, SECOND = ELEVATIONS.nlargest(2).index
NAME = f"G{HIGHEST:02}"


@pytest.fixture(autouse=True)
def ranges(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rover.obs").write_text(sky.observation_file(OBSERVED))
    Path("brdc.nav").write_text(sky.navigation_file(BROADCAST.kepler))
    FIXES.to_csv("gps.csv", index=False)
    table = read_drive("rover.obs", nav="brdc.nav").pseudoranges
    table.to_csv("ranges.csv", index=False)
    table.drop(columns="elevation").to_csv("bare.csv", index=False)
    return table


def replay(log, **keywords):
    return nf.replay(log, nav="brdc.nav" if log == "rover.obs" else None, breakdown=False, **keywords)


@pytest.mark.parametrize("log", ["rover.obs", "ranges.csv", "bare.csv"])
def test_the_choice_governs_the_filter_and_the_single_point_fixes(log, ranges):
    result = replay(log, mask=15, systems="g", exclude=NAME)
    wanted = ranges[(ranges.elevation >= 15) & (ranges.sat != HIGHEST)]
    table = result.satellites
    used = table[table.rejected == 0]
    assert len(wanted) < len(ranges) - len(TIMES) and used.sat.tolist() == wanted.sat.tolist()
    assert result.fixes.satellites.tolist() == result.track.satellites.tolist() == [len(wanted) / len(TIMES)] * 8
    assert set(table[(table.system == "G") & (table.sat == HIGHEST)].reason) == {"excluded by the user"}
    low = table[table.reason == "below the mask"]
    assert len(low) and (low.elevation < 15).all() and (low.weight == 0).all() and low.excess.isna().all()
    assert table.time.is_monotonic_increasing and set(table.time) == set(result.track.time)
    assert result.warnings == []
    counts = result.summary()["methods"]["adaptive"]["satellites"]
    assert (counts["ranges"], counts["rejected"]) == (len(wanted), 0)


def test_the_default_mask_is_five_degrees_for_observations_and_none_for_a_table(ranges):
    assert ranges.elevation.min() >= 5
    assert len(read_drive(ranges.assign(elevation=1.0)).pseudoranges) == len(ranges)


def test_every_observation_has_a_row_and_those_left_out_say_why():
    kepler = BROADCAST.kepler.copy()
    kepler["healthy"][(kepler["system"] == GPS) & (kepler["sat"] == HIGHEST)] = False
    drive = read_drive("rover.obs", nav="brdc.nav")
    Path("brdc.nav").write_text(sky.navigation_file(kepler[kepler["sat"] != SECOND]))
    table = replay("rover.obs", gps_delay=0.3).satellites
    assert len(table) == len(drive.pseudoranges) + len(drive.unused_signals) and table.time.nunique() == len(TIMES)
    assert (table.system == "E").sum() == (OBSERVED["system"] == GALILEO).sum()
    reasons = table[table.system == "G"].groupby("sat").reason.first()
    assert (reasons[HIGHEST], reasons[SECOND]) == ("unhealthy", "no ephemeris")
    assert (table.rejected == table.reason.notna()).all()
    assert " ".join(table) == "time system sat excess rejected azimuth elevation cn0 sigma weight bias reason"
    assert table.memory_usage(index=False).sum() < 62 * len(table)


@pytest.mark.parametrize("smooth", [False, True])
def test_an_overfull_epoch_lists_its_weakest_signals_once(ranges, smooth):
    copies = [ranges.assign(sat=ranges.sat + 100 * copy, cn0=50.0 - copy) for copy in range(12)]
    crowded = pd.concat(copies, ignore_index=True)
    result = nf.replay(crowded, breakdown=False, smooth=smooth)
    weakest = result.satellites.reason == "beyond the 64 strongest"
    assert len(result.satellites) == len(crowded) and (~weakest).sum() == 64 * len(TIMES)
    assert result.satellites.cn0[weakest].max() <= result.satellites.cn0[~weakest].min()
    assert any(f"left out {weakest.sum()} weak" in line for line in result.warnings)


def test_ranges_before_the_first_position_are_listed(ranges):
    first = ranges.time == ranges.time[0]
    table = nf.replay(pd.concat([ranges[first][:2], ranges[~first]]), breakdown=False).satellites
    assert table.reason[:2].tolist() == ["no position yet"] * 2 and table.reason[2:].isna().all()


@pytest.mark.parametrize("log", ["ranges.csv", "bare.csv"])
def test_a_navigator_chooses_as_replay_does(log):
    choice = {"mask": 15, "exclude": [NAME, "E36"]}
    navigator = nf.Navigator(breakdown=False, **choice)
    assert navigator.warnings == []
    for _, epoch in read_drive(log).pseudoranges.groupby("time"):
        navigator.add_pseudoranges(epoch)
    last = replay(log, **choice).track.iloc[-1]
    assert distance(navigator.estimate().lat, navigator.estimate().lon, last.lat, last.lon) < 1e-3
    assert navigator.warnings == ["pseudoranges: has no signal of E36, which --exclude names"]


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("rover.obs --mask 91", "--mask 91.0: must be an elevation"),
        ("rover.obs --mask nan", "--mask nan: must be an elevation"),
        ("rover.obs --systems GPS", "--systems GPS: write a letter"),
        ("rover.obs --exclude G05,5", "--exclude 5: write satellites"),
        ("ranges.csv --systems E", "ranges.csv: --systems E leaves no satellite"),
        ("bare.csv --mask 90", "bare.csv: --mask 90 leaves no satellite; the highest"),
        ("gps.csv --pseudoranges ranges.csv --mask 90", "ranges.csv: --mask 90 leaves no satellite"),
        ("rover.obs --nav brdc.nav --mask 90", "rover.obs: --mask 90 leaves no satellite"),
        ("rover.obs --nav brdc.nav --systems I", "rover.obs: --systems I leaves no satellite"),
        ("rover.obs --nav brdc.nav --systems E", "with --systems E; left out"),
        (f"rover.obs --nav brdc.nav --mask {ELEVATIONS[SECOND] - 1:.0f}", "for each constellation) with --mask"),
        (f"ranges.csv --mask {ELEVATIONS[SECOND] - 1:.0f}", "for each constellation) with --mask"),
    ],
)
def test_a_bad_choice_gets_one_line(cli, arguments, phrase):
    run = cli("replay", *arguments.split(), "-o", "track.csv")
    assert run.code == 1 and run.err.count("\n") == 1 and phrase in run.err


@pytest.mark.parametrize("keywords", [{"mask": "high"}, {"systems": ""}, {"systems": 3}, {"exclude": 5}])
def test_bad_keywords_are_refused(keywords):
    with pytest.raises(nf.InputError, match=next(iter(keywords))):
        nf.Navigator(**keywords)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("gps.csv --mask 10", "no raw GNSS is in use, so --mask 10 has no effect"),
        ("ranges.csv --systems G,J", "has no signal of J, which --systems names"),
        (f"rover.obs --nav brdc.nav --systems G --exclude g40 --exclude {NAME}", "has no signal of G40, which"),
    ],
)
def test_a_choice_without_effect_gets_a_warning(cli, arguments, phrase):
    run = cli("convert", *arguments.split(), "-o", "out.csv")
    assert run.code == 0 and run.err.count("\n") == 1 and phrase in run.err


def test_batch_redoes_a_drive_when_the_choice_changes(cli):
    Path("fleet").mkdir()
    Path("rover.obs").rename("fleet/rover.obs")
    command = ["batch", "fleet", "-o", "out", "--jobs", "1", "--nav", "brdc.nav", "--no-breakdown"]
    cli(*command)
    before = pd.read_csv("out/rover/track.csv").satellites
    assert "1 filtered" in cli(*command, "--exclude", NAME).out
    assert (pd.read_csv("out/rover/track.csv").satellites == before - 1).all()
    assert "1 up to date" in cli(*command, "--exclude", NAME).out


def test_live_chooses_too(ranges):
    with Path("rover.ubx").open("wb") as file:
        for time in np.unique(OBSERVED["time"]):
            seen = OBSERVED[(OBSERVED["time"] == time) & (OBSERVED["system"] == GPS)]
            signals = [{"svId": int(one["sat"]), "prMes": float(one["code"][0])} for one in seen]
            file.write(rawx(time % 604800, signals, int(time // 604800)))
    options = ReadOptions(mask=15, exclude=f"{NAME},G40")
    running = Running("rover.ubx", options=options, nav=[Path("brdc.nav")])
    wanted = ranges[(ranges.elevation >= 15) & (ranges.sat != HIGHEST)]
    assert sum(row["satellites"] for row in running.rows()) == len(wanted)
    assert sum("has no signal of G40" in line for line in running.warnings) == 1

    with pytest.raises(nf.InputError, match="--systems E leaves no satellite"):
        Running("rover.ubx", options=replace(options, systems="E", exclude=None), nav=[Path("brdc.nav")]).rows()

    Path("gps.nmea").write_bytes(b"".join(EPOCHS[:5]))
    running = Running("gps.nmea", options=ReadOptions(mask=10))
    assert len(running.rows()) == 5 and "--mask 10 has no effect" in running.warnings[0]
