import numpy as np
import pytest

from navfilter.core.config import Config
from navfilter.core.geodesy import distance
from navfilter.core.settings_file import updated
from navfilter.engine.replay import replay_drive
from navfilter.report.metrics import position_errors
from navfilter.simulation import load_scenario, simulate
from navfilter.simulation.ekf_noise import told_the_noise


def test_it_is_the_noise_that_the_simulated_sensors_show():
    changes = {"odometry": {"rate": 25, "speed_sigma": 0.4}, "gps": {"wander_sigma": 4, "wander_time": 1}}
    run = simulate(updated(load_scenario("clean"), changes))
    noise = told_the_noise(Config(), run.scenario, ()).ekf
    odometry, truth = run.drive.odometry[1:], run.truth.dropna(subset="outlier")
    motion = run.route.motion(odometry["time"].to_numpy())

    def after_a_second(errors):
        return errors.to_numpy().reshape(-1, 25).mean(axis=1).std()

    misses = distance(run.drive.fixes["lat"], run.drive.fixes["lon"], truth["lat"], truth["lon"])
    assert noise.fix_sigma == pytest.approx(np.sqrt(np.mean(misses**2) / 2), rel=0.1)
    assert noise.speed_sigma == pytest.approx(after_a_second(odometry["speed"] - motion.wheel_speed), rel=0.1)
    turns = after_a_second(odometry["yaw_rate"] - motion.body_rates[:, 2])
    assert noise.yaw_rate_sigma_deg == pytest.approx(np.degrees(turns), rel=0.1)


def test_an_ekf_that_is_told_of_large_biases_finds_them():
    changes = {"duration": 90, "odometry": {"speed_scale": 1.2, "yaw_rate_bias_deg": 1.5}}
    run, config = simulate(updated(load_scenario("clean"), changes)), Config(method="ekf", breakdown=False)
    told, untold = (
        position_errors(replay_drive(run.drive, told_the_noise(config, run.scenario, given)).track, run.truth)[30:]
        for given in ((), ("speed_scale_sigma", "yaw_rate_bias_sigma_deg"))
    )
    assert told.mean() < min(2.5, untold.mean() / 1.5)


@pytest.mark.parametrize("sigma", [0, 100])
def test_the_extremes_of_a_scenario_are_valid_settings(sigma):
    odometry = {"rate": 0.1, "speed_sigma": sigma, "yaw_rate_sigma_deg": sigma}
    scenario = updated(load_scenario("clean"), {"odometry": odometry, "gps": {"sigma": 1000 * sigma}})
    noise = told_the_noise(Config(), scenario, ()).ekf
    assert min(noise.fix_sigma, noise.speed_sigma, noise.yaw_rate_sigma_deg) > 0
