import numpy as np

from navfilter.estimation.kalman.layout import Layout
from navfilter.estimation.models import state as s
from navfilter.estimation.models.steps import RANGE, STEP


def assigned(layout, epochs, imu_from=np.inf, start=0):
    """`epochs` lists each step's satellites, as (system, number)."""
    steps, nodes = np.zeros(len(epochs), STEP), np.zeros(len(epochs), s.NODE)
    steps["time"], steps["range_count"] = start + np.arange(len(epochs)), list(map(len, epochs))
    steps["motion"]["has_imu"] = steps["time"] >= imu_from
    ranges = np.zeros(steps["range_count"].sum(), RANGE)
    ranges["system"], ranges["sat"] = np.reshape([one for epoch in epochs for one in epoch], (-1, 2)).T
    layout.assign(steps, nodes, ranges)
    return nodes, ranges


def test_a_run_pays_only_for_the_sensors_that_it_has():
    assert assigned(Layout(5), [[]] * 3)[0]["used"].tolist() == [s.VEHICLE_END] * 3
    nodes, _ = assigned(Layout(), [[], [(0, 1), (2, 1)], []], imu_from=2)
    receiver = s.SYSTEM_BIAS - s.HEIGHT + 1
    assert (nodes["used"] - s.VEHICLE_END).tolist() == [0, receiver, receiver + s.IMU_END - s.IMU_FRAME]
    place = nodes["place"][-1]
    assert sorted(place[place >= 0]) == list(range(nodes["used"][-1])) and place[s.SYSTEM_BIAS] == -1


def test_a_satellite_keeps_its_slot_and_a_newcomer_takes_a_released_one():
    epochs = [[(0, 1), (0, 2)], [(0, 2), (0, 3)], [(0, 2)], [(0, 2), (0, 3), (0, 4)]]
    nodes, ranges = assigned(Layout(2.5), epochs)
    assert (ranges["slot"] - ranges["slot"][0]).tolist() == [0, 1, 1, 2, 1, 1, 2, 0]
    assert ranges["slot_age"].tolist() == [np.inf, np.inf, 1, np.inf, 1, 1, 2, np.inf]
    split = Layout(2.5)
    slots = [assigned(split, [epoch], start=k)[1]["slot"] for k, epoch in enumerate(epochs)]
    assert np.concatenate(slots).tolist() == ranges["slot"].tolist()


def test_the_pool_has_no_fixed_size():
    nodes, ranges = assigned(Layout(100), [[(0, 60 * k + i) for i in range(60)] for k in range(5)])
    assert len(set(ranges["slot"])) == 300 and nodes["size"][-1] >= 300 + s.VEHICLE_END
