import numpy as np
import pytest

from navfilter.core.geodesy import LocalFrame, compass, distance, from_ecef, to_ecef

PLACES = [(48.0, 11.0), (-0.001, 179.999), (89.999, 40.0), (-65.0, -70.0)]


def test_a_degree_at_the_equator_has_its_textbook_length():
    assert LocalFrame(0, 0).to_plane([0, 1], [1, 0]) == pytest.approx([111319.49, 110574.39j], abs=0.01)


@pytest.mark.parametrize("place", PLACES)
def test_points_survive_a_round_trip(place):
    frame = LocalFrame(*place, centre=5e5 - 3e5j, east_yaw=0.7)
    points = frame.centre + np.array([0, 1, 2000j, -3e5 + 1e5j])
    lat, lon, _ = frame.to_globe(points)
    assert frame.to_plane(lat, lon) == pytest.approx(points, abs=1e-6)


@pytest.mark.parametrize("place", PLACES)
def test_rolling_moves_nothing_near_the_new_anchor(place):
    frame, point = LocalFrame(*place), 3000 + 1000j
    near = point + 100 * np.exp(1j * np.arange(6))
    assert distance(*frame.to_globe(near)[:2], *frame.rolled_to(point).to_globe(near)[:2]).max() < 1e-4


def test_east_yaw_points_east():
    frame = LocalFrame(65, 20)
    lat, lon, east_yaw = frame.to_globe(5000 + 2000j)
    assert np.angle(frame.to_plane(lat, lon + 1e-5) - (5000 + 2000j)) == pytest.approx(east_yaw, abs=1e-6)


def test_tangent_axes_agree_with_the_plane():
    frame = LocalFrame(52, 13, centre=100j, east_yaw=0.3)
    lat, lon, _ = frame.to_globe([300 + 400j])
    ecef = to_ecef(lat, lon, 0.0)
    point, up = frame.to_tangent(ecef)
    assert point == pytest.approx([300 + 400j], abs=1e-3)
    assert up == pytest.approx([-(300**2 + 300**2) / 2 / 6.38e6], abs=1e-3)
    assert np.ravel(from_ecef(ecef)) == pytest.approx([lat[0], lon[0], 0], abs=1e-6)


def test_compass_is_clockwise_from_north():
    assert compass([0, np.pi / 2, np.pi]) == pytest.approx([90, 0, 270])
