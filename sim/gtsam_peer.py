"""GTSAM on planar poses with a Cauchy loss, as a peer: live by its fixed-lag smoother, and as a batch."""

import time
from collections.abc import Iterable, Iterator

import gtsam
import numpy as np
import pandas as pd

from navfilter.core.config import Config
from navfilter.core.geodesy import LocalFrame
from navfilter.core.numerics.arrays import Records
from navfilter.core.tables import ODOMETRY_COLUMNS, Drive
from navfilter.estimation.frontend.timeline import FIX_FIELDS, Timeline
from navfilter.estimation.models.tuning import default_tuning

LAG = 20.0  # s
STARTING_TIME = 30.0  # s of fixes from which it is handed its first heading; scoring starts after them

Step = tuple[float, gtsam.NonlinearFactorGraph, gtsam.Pose2]


def steps_of(drive: Drive) -> tuple[Records, LocalFrame]:
    timeline = Timeline(Config(), default_tuning())
    timeline.add_fixes(drive.fixes.reindex(columns=FIX_FIELDS).to_numpy(float))
    timeline.add_odometry(drive.odometry[list(ODOMETRY_COLUMNS)].to_numpy(float))
    steps = timeline.take(max(drive.fixes.time.iloc[-1], drive.odometry.time.iloc[-1]) + 1)[0]
    frame, fixes = LocalFrame(steps["fix"]["lat"][0], steps["fix"]["lon"][0]), steps["has_fix"]
    steps["fix"]["point"][fixes] = frame.to_plane(steps["fix"]["lat"][fixes], steps["fix"]["lon"][fixes])
    for name in ("distance", "turn"):
        steps["measured_motion"][name] *= steps["measured_motion"]["has_wheel"]
    return steps, frame


def first_yaw(steps: Records) -> float:
    early = steps[steps["time"] < steps["time"][0] + STARTING_TIME]
    path = np.cumsum(early["measured_motion"]["distance"] * np.exp(1j * np.cumsum(early["measured_motion"]["turn"])))[
        early["has_fix"]
    ]
    return np.angle(np.vdot(path - path.mean(), early["fix"]["point"][early["has_fix"]]))


def factors_by_step(steps: Records, gps_sigma: float, speed_sigma: float, yaw_rate_sigma_deg: float) -> Iterator[Step]:
    """For each step its time, its factors, and the pose's change since the last, or the first pose."""
    noise = gtsam.noiseModel
    fix_noise = noise.Robust.Create(noise.mEstimator.Cauchy.Create(2.4), noise.Isotropic.Sigma(2, gps_sigma))
    sigmas = np.array([speed_sigma, speed_sigma, np.radians(yaw_rate_sigma_deg)])
    measured = (steps["measured_motion"][name] for name in ("has_wheel", "distance", "turn"))
    columns = steps["time"], steps["dt"], *measured, steps["has_fix"], steps["fix"]["point"]
    for key, (stamp, dt, has_wheel, distance, turn, has_fix, point) in enumerate(
        zip(*(column.tolist() for column in columns), strict=True)
    ):
        factors = gtsam.NonlinearFactorGraph()
        if key == 0:
            motion = gtsam.Pose2(0, 0, first_yaw(steps))
            factors.add(gtsam.PriorFactorPose2(0, motion, noise.Diagonal.Sigmas(np.array([100.0, 100.0, 1.0]))))
        else:
            motion = gtsam.Pose2.Expmap(np.array([distance, 0.0, turn]))
            spread = noise.Diagonal.Sigmas(sigmas * dt**0.5 * (1 if has_wheel else 30))
            factors.add(gtsam.BetweenFactorPose2(key - 1, key, motion, spread))
        if has_fix:
            factors.add(gtsam.PoseTranslationPrior2D(key, np.array([point.real, point.imag]), fix_noise))
        yield stamp, factors, motion


def live_poses(by_step: Iterable[Step]) -> Iterator[gtsam.Pose2]:
    smoother, pose = gtsam.IncrementalFixedLagSmoother(LAG), gtsam.Pose2()
    for key, (stamp, factors, motion) in enumerate(by_step):
        values = gtsam.Values()
        values.insert(key, pose.compose(motion))
        smoother.update(factors, values, {key: stamp})
        yield (pose := smoother.calculateEstimatePose2(key))


def table_of(poses: Iterable[gtsam.Pose2], steps: Records, frame: LocalFrame) -> pd.DataFrame:
    lat, lon, _ = frame.to_globe([complex(pose.x(), pose.y()) for pose in poses])
    return pd.DataFrame({"time": steps["time"], "lat": lat, "lon": lon})


def run_gtsam(
    drive: Drive, gps_sigma: float = 5.0, speed_sigma: float = 0.2, yaw_rate_sigma_deg: float = 0.3
) -> tuple[pd.DataFrame, float]:
    """The live track, and the processor seconds spent on it. Integrating the odometry is not timed."""
    steps, frame = steps_of(drive)
    began = time.process_time()
    track = table_of(live_poses(factors_by_step(steps, gps_sigma, speed_sigma, yaw_rate_sigma_deg)), steps, frame)
    return track, time.process_time() - began


def live_and_batch(
    drive: Drive, gps_sigma: float, speed_sigma: float, yaw_rate_sigma_deg: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The live track, and Levenberg-Marquardt's solution of the same factors over the whole drive, started from it."""
    steps, frame = steps_of(drive)
    by_step = list(factors_by_step(steps, gps_sigma, speed_sigma, yaw_rate_sigma_deg))
    live, graph, start = list(live_poses(by_step)), gtsam.NonlinearFactorGraph(), gtsam.Values()
    for key, ((_, factors, _), pose) in enumerate(zip(by_step, live, strict=True)):
        graph.push_back(factors)
        start.insert(key, pose)
    solved = gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
    return table_of(live, steps, frame), table_of(map(solved.atPose2, range(len(live))), steps, frame)
