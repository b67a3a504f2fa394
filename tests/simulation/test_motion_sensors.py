import numpy as np
import pytest
from pyproj import Geod
from scipy.integrate import cumulative_simpson
from scipy.spatial.transform import Rotation

from navfilter.core.geodesy import GRAVITY, LocalFrame, distance
from navfilter.simulation import load_scenario, simulate, with_setting

WGS84 = Geod(ellps="WGS84")
HILLS = {"grade": 0.08, "bank_deg": 4, "wavelength": 300}
PERFECT_IMU = dict.fromkeys(
    [
        *("accel_noise_density", "accel_bias_sigma", "accel_bias_walk", "accel_vibration"),
        *("gyro_noise_density_deg", "gyro_bias_sigma_deg", "gyro_bias_walk_deg", "gyro_vibration_deg"),
    ],
    0,
)


def integral(values, times):
    return cumulative_simpson(np.asarray(values), x=np.asarray(times), initial=0, axis=0)


@pytest.mark.parametrize("start", [{}, {"lat": -17, "lon": 180}, {"lat": 89.999}])
def test_dead_reckoning_on_the_ellipsoid_reproduces_the_truth(ideal, start):
    simulation = ideal(start=start, odometry={"rate": 20})
    time, speed, yaw_rate = simulation.drive.odometry.to_numpy().T
    assert speed.min() == -2 and (speed == 0).any()
    lat, lon, heading = simulation.truth[["lat", "lon", "heading"]].iloc[0]
    steps, turns = np.diff(integral(speed, time)), np.degrees(np.diff(integral(yaw_rate, time)))
    for step, turn in zip(steps.tolist(), turns.tolist(), strict=True):
        lon, lat, back = WGS84.fwd(lon, lat, heading - turn / 2, step)
        heading = back + 180 - turn / 2
    end = simulation.truth.iloc[-1]
    assert distance(lat, lon, end.lat, end.lon)[0] < 0.02
    assert abs((heading - end.heading + 180) % 360 - 180) < 1e-3


def test_a_straight_road_is_a_geodesic_across_the_date_line(ideal):
    straight = {"speed": 100, "speed_spread": 0, "straight_time": 1e5}
    end = ideal(duration=5000, start={"lat": 65, "lon": 176, "heading_deg": 70}, vehicle=straight).truth.iloc[-1]
    lon, lat, back = WGS84.fwd(176, 65, 70, 500e3)
    assert end.lon < 0 and distance(lat, lon, end.lat, end.lon)[0] < 1e-3
    assert end.heading == pytest.approx((back + 180) % 360, abs=1e-6)


def test_strapdown_integration_reproduces_the_truth_on_hills(ideal):
    roll, pitch, yaw = np.radians(mounting := [170, -20, 65])
    simulation = ideal(duration=120, road=HILLS, imu=PERFECT_IMU | {"mounting_deg": mounting}, odometry={"rate": 100})
    imu, truth = simulation.drive.imu.to_numpy(), simulation.truth
    time, force, rates = imu[:, 0], imu[:, 1:4], imu[:, 4:]
    motion = simulation.route.motion(time)
    car = Rotation.from_euler("ZYX", [np.radians(90 - truth.heading[0]), motion.pitch[0], motion.roll[0]])
    attitudes = [(car * Rotation.from_euler("ZYX", [yaw, pitch, roll])).as_matrix()]
    for step in Rotation.from_rotvec(np.diff(integral(rates, time), axis=0)).as_matrix():
        attitudes.append(attitudes[-1] @ step)
    acceleration = np.einsum("nij,nj->ni", attitudes, force) - [0, 0, GRAVITY]
    wheel_speed = simulation.drive.odometry.speed.to_numpy()
    velocity = car.apply([wheel_speed[0], 0, 0]) + integral(acceleration, time)
    east, north, up = integral(velocity, time).T

    path = LocalFrame(truth.lat[0], truth.lon[0]).to_plane(truth.lat, truth.lon)
    assert np.ptp(up) > 5
    assert np.abs((east + 1j * north)[::10] - path).max() < 0.05
    assert np.abs(200 + up - motion.height).max() < 0.01
    assert np.abs(np.linalg.norm(velocity, axis=1) - np.abs(wheel_speed)).max() < 1e-3


def test_a_parked_imu_reads_gravity_upwards(ideal):
    for mounting, expected in [([0, 0, 0], [0, 0, 1]), ([180, 0, 0], [0, 0, -1]), ([0, 90, 0], [-1, 0, 0])]:
        imu = ideal(duration=1, vehicle={"parked_time": 5}, imu=PERFECT_IMU | {"mounting_deg": mounting}).drive.imu
        assert np.allclose(imu[["ax", "ay", "az"]] / GRAVITY, expected)


def test_imu_errors_have_their_stated_sizes(ideal):
    common = {"duration": 100, "vehicle": {"speed": 30, "straight_time": 1000}}
    perfect = ideal(**common, imu=PERFECT_IMU).drive.imu
    noisy = ideal(**common, imu={"accel_vibration": 0, "gyro_vibration_deg": 0})
    shaken = ideal(**common, imu=PERFECT_IMU | {"accel_vibration": 0.4, "gyro_vibration_deg": 2}).drive.imu
    for axis, density, walk, vibration in [("ay", 0.003, 0.0005, 0.4), ("gz", *np.radians([0.01, 0.002, 2]))]:
        bias = noisy.errors["imu"][f"{axis}_bias"]
        assert (noisy.drive.imu[axis] - perfect[axis] - bias).std() == pytest.approx(density * 10, rel=0.03)
        assert bias.diff().std() == pytest.approx(walk / 10, rel=0.03)
        assert (shaken[axis] - perfect[axis]).std() == pytest.approx(vibration, rel=0.03)


def test_reported_odometry_errors_leave_white_noise(ideal):
    faults = {"speed_scale": 1.07, "speed_scale_sigma": 0.02, "yaw_rate_scale_sigma": 0.1, "yaw_rate_bias_deg": 1}
    noisy = ideal(odometry=faults | {"speed_sigma": 0.3, "yaw_rate_sigma_deg": 0.5, "yaw_rate_bias_walk_deg": 0.1})
    perfect, measured, errors = ideal().drive.odometry, noisy.drive.odometry, noisy.errors["odometry"]
    moving = perfect.speed != 0
    speed_noise = (measured.speed - errors.speed_scale * perfect.speed)[moving]
    yaw_rate_noise = np.degrees(measured.yaw_rate - errors.yaw_rate_scale * perfect.yaw_rate - errors.yaw_rate_bias)
    assert np.sqrt([np.mean(speed_noise**2), np.mean(yaw_rate_noise**2)]) == pytest.approx([0.3, 0.5], rel=0.05)
    assert not measured.speed[~moving].any()


def test_calibration_is_drawn_anew_for_each_seed():
    scenario = with_setting(load_scenario("urban"), "duration", 1)
    draws = np.array([simulate(scenario, seed).errors["odometry"].iloc[0, 1:] for seed in range(150)])
    assert draws.std(axis=0) == pytest.approx([0.02, 0.005, np.radians(0.1)], rel=0.2)


def test_the_vehicle_keeps_to_its_limits(ideal):
    time, speed, yaw_rate = ideal(duration=3000).drive.odometry.to_numpy().T
    assert 1.9 < np.abs(np.gradient(speed, time)).max() <= 2
    assert 2.9 < np.abs(speed * yaw_rate).max() <= 3 + 1e-9
    assert not yaw_rate[speed == 0].any()
