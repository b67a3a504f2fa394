import pickle
import re
import unicodedata

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from navfilter.core.config import Config
from navfilter.fleet.table_batch import FleetTable, TableBatch, folder_names
from navfilter.fleet.tasks import made
from navfilter.io import ReadOptions

AWKWARD = ["a", "A", "..", "../up", "a/b", "a_b", "NUL", "com1.txt", "x.", "Summary.csv", "é", "e\u0301", "車" * 200]


def fleet_table(path, ids, seconds=20):
    rows = [(name, 1.7e9 + t, 48 + 1e-4 * t, 11 + n) for t in range(seconds) for n, name in enumerate(ids)]
    pd.DataFrame(rows, columns=["vehicle_id", "time", "lat", "lon"]).to_csv(path, index=False)
    return path


@given(st.lists(st.text(min_size=1) | st.sampled_from(AWKWARD), unique=True))
def test_any_ids_make_safe_and_distinct_folders(ids):
    names = folder_names(list({*ids, *AWKWARD[1:]})).values()
    assert len({unicodedata.normalize("NFD", name).casefold() for name in names}) == len(names)
    for name in names:
        assert len(name.encode()) <= 64 and name.lower() != "summary.csv"
        assert not re.search(r'(?i)[<>:"/\\|?*\0-\x1f]|^[.-]|[. ]$|^(nul|com1)(\.|$)', name)


def test_plain_ids_are_their_own_folders():
    ids = ["007", "7", "7.0", "Bus 12", "van-3", "Автобус", "公交1"]
    assert list(folder_names(ids).values()) == ids


def test_a_track_a_vehicle_as_replay_writes_it(cli, tmp_path):
    ids, output = ["007", "7", "=1+1", "../up", "NA"], tmp_path / "out"
    table = fleet_table(tmp_path / "fleet.csv", ids)
    with table.open("a") as file:
        file.write("parked,1700000000,,\n")
    run = cli("batch", table, "-o", output, "--jobs", 2)
    assert run.code == 1 and "6 vehicles: 5 filtered, 0 up to date, 1 failed" in run.out
    assert "parked: fleet.csv: has no timed fix" in run.err
    summary = pd.read_csv(output / "summary.csv", dtype=str, keep_default_na=False).set_index("vehicle")
    for number, vehicle in enumerate(ids):
        track = output / summary.loc["'" * (vehicle[0] == "=") + vehicle, "drive"] / "track.csv"
        assert track.resolve().parent.parent == output
        np.testing.assert_allclose(pd.read_csv(track)["lon"], [11 + number] * 20)
    assert cli("replay", table, "--vehicle", "7", "-o", tmp_path / "7.csv").code == 0
    assert (tmp_path / "7.csv").read_bytes() == (output / "7/track.csv").read_bytes()


def test_only_vehicles_whose_rows_changed_are_redone(cli, tmp_path):
    table, output = fleet_table(tmp_path / "fleet.csv", ["a", "b", "c"]), tmp_path / "out"
    cli("batch", table, "-o", output)
    with fleet_table(table, ["a", "b", "d", "e"]).open("a") as file:
        file.write("b,1700000020,48.002,12\n")
    run = cli("batch", table, "-o", output)
    assert "3 filtered, 1 up to date" in run.out and f"{output / 'c'}: is left from an earlier run" in run.err


def test_a_worker_is_sent_only_its_own_rows(tmp_path):
    def sent(vehicles):
        table = FleetTable(fleet_table(tmp_path / "fleet.csv", range(vehicles), 100), ReadOptions())
        batch = TableBatch(table, tmp_path / "out", Config(), ReadOptions())
        return len(pickle.dumps(made(batch._pending[0].task)))

    assert sent(2) == sent(30)


def test_a_table_without_vehicles_or_in_the_way_of_the_summary_is_refused(cli, tmp_path):
    (log := tmp_path / "one.csv").write_text("time,lat,lon\n1,48,11\n")
    assert "--columns vehicle=COLUMN" in cli("batch", log, "-o", tmp_path / "out").err
    table = fleet_table(tmp_path / "summary.csv", ["a", "b"])
    before = table.read_bytes()
    assert "would be overwritten" in cli("batch", table, "-o", tmp_path).err
    assert table.read_bytes() == before
