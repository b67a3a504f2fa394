import json

import numpy as np
import pandas as pd
import pytest

import navfilter as nf
from navfilter.engine.loading.drive import read_drive
from navfilter.io import ReadOptions
from navfilter.io.tabular import vehicles

STEPS = np.arange(40)
ONE = pd.DataFrame({"time": 1.7e9 + STEPS, "lat": 48 + 1e-4 * STEPS, "lon": 11.0})


def two(column, ids=("007", "7")):
    parts = [ONE.assign(**{"lon": 11.0 + number, column: name}) for number, name in enumerate(ids)]
    return pd.concat(parts).sort_values("time", kind="stable")


def read(table, **options):
    return read_drive(table, options=ReadOptions(**options))


@pytest.mark.parametrize("column", ["vehicle_id", "Device ID", "MMSI", "trip_id", "id", "name", "boatId"])
@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_several_vehicles_are_refused_until_one_is_chosen(tmp_path, column, form):
    path, table = tmp_path / "fleet.txt", two(column)
    table.to_csv(path, index=False) if form == "csv" else table.to_json(path, orient="records", lines=True)
    with pytest.raises(nf.InputError, match=rf"'{column}' names 2 vehicles \('007', '7'\).*--vehicle ID"):
        read(path)
    for vehicle, lon in (("007", 11), ("7", 12)):
        drive = read(path, vehicle=vehicle)
        np.testing.assert_allclose(drive.fixes, ONE.assign(lon=lon), rtol=0, atol=1e-9)
        assert not drive.warnings


@pytest.mark.parametrize(
    "table",
    [
        ONE.assign(id=STEPS),
        ONE.assign(track_id=STEPS),
        ONE.assign(id=STEPS % 4),
        ONE.assign(name=STEPS // 10),
        ONE.assign(vehicle_id="A"),
        pd.concat([ONE.assign(vehicle_id="A"), ONE[:1].assign(vehicle_id="Total", time=np.nan)]),
        pd.concat([ONE.assign(state_id=1), ONE.assign(state_id=0, lat=0.0, lon=0.0)]),
        ONE.assign(Vin=12000 + STEPS % 3, trip=STEPS // 10 / 10, bus=STEPS % 2),
        ONE.assign(vehicle_id="A", trip_id=STEPS // 10),
        ONE.assign(vehicle_id=["A", *[None] * 39]),
        pd.concat([ONE.assign(id=satellite) for satellite in (3, 17, 22)]),
        pd.concat([ONE.assign(device_id="gps"), ONE[["time"]].assign(device_id="imu")]),
    ],
)
def test_counters_satellites_laps_and_constants_are_no_vehicles(table):
    pd.testing.assert_frame_equal(read(table).fixes, ONE)


def test_the_column_can_be_named_or_turned_off():
    assert set(read(two("Wagen"), columns="vehicle=Wagen", vehicle="7").fixes["lon"]) == {12}
    assert len(read(ONE.assign(trip_id=STEPS // 10), columns="vehicle=none").fixes) == 40
    assert len(read(two("vehicle").assign(trip=np.arange(80)), columns="vehicle=trip", vehicle="3").fixes) == 1


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (two("vehicle"), {"vehicle": "07"}, "has no vehicle '07'.*'007', '7'"),
        (ONE, {"vehicle": "7"}, "has no column of vehicles"),
        (ONE, {"columns": "vehicle=bus"}, "has no column for --columns vehicle=bus"),
        (ONE.assign(vehicle=STEPS), {}, "more ids than the limit of 30"),
    ],
)
def test_refusals(table, options, message, monkeypatch):
    monkeypatch.setattr(vehicles, "MOST_VEHICLES", 30)
    with pytest.raises(nf.InputError, match=message):
        read(table, **options)


def test_whole_ids_stay_whole_beside_a_blank():
    assert len(read(pd.concat([two("vehicle", (7, 8)), ONE[:1]]), vehicle="7").fixes) == 40


def test_geojson_points_of_several_vehicles_are_not_mixed(tmp_path):
    features = [
        {"type": "Feature", "properties": row, "geometry": {"type": "Point", "coordinates": [row["lon"], row["lat"]]}}
        for row in two("vehicle_id").to_dict("records")
    ]
    (path := tmp_path / "fleet.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert read(path, vehicle="7").fixes["lon"].tolist() == [12] * 40


def test_each_vehicle_has_its_own_midnight_and_its_own_damage(tmp_path):
    rows = ["#1,23:59:59,48,11", "#2,00:00:05,bad,12", "#1,00:00:00,48,11", "#2,00:00:06,48,12", ",00:00:07,48,13"]
    (path := tmp_path / "fleet.csv").write_text("\n".join(["vehicle,time,lat,lon", *rows, ""]))
    first, second = read(path, vehicle="#1"), read(path, vehicle="#2")
    assert (first.fixes["time"].tolist(), second.fixes["time"].tolist()) == ([86399, 86400], [6])
    assert first.warnings == [f"{path}: skipped 1 row without a vehicle id"]
    assert "line 3: 'bad'" in second.warnings[0]


def test_python_takes_one_vehicle_from_every_input():
    fleet = two("vehicle", (7, 8))
    odometry = fleet[["time", "vehicle"]].assign(speed=np.where(fleet["vehicle"] == 8, 11.1, 0), yaw_rate=0.0)
    result = nf.replay(fleet, odometry, vehicle=8)
    assert result.track["speed"].median() == pytest.approx(11.1, abs=0.3)
    assert result.summary(fleet)["methods"]["adaptive"]["score"]["rmse"] < 3
