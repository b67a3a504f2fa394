"""The settings of a run: the keys of a `--config` file, and the keywords of `replay` and `Navigator`."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from navfilter.settings_file import Range, Settings, load_settings, updated

Method = Literal["adaptive", "msod", "lss", "ekf", "ekf-gated"]
METHODS: tuple[Method, ...] = get_args(Method)

Metres = Annotated[float, Range(-100, 100)]
Degrees = Annotated[float, Range(-360, 360)]


@dataclass(frozen=True)
class EkfNoise(Settings):
    """What the EKF baselines assume of dead reckoning, as errors after one second."""

    speed_sigma: Annotated[float, Range(0, 100)] = 0.15  # m/s
    yaw_rate_sigma_deg: Annotated[float, Range(0, 100)] = 0.2  # degrees/s


@dataclass(frozen=True)
class Config(Settings):
    method: Method = "adaptive"
    solver: Literal["native", "cvxpy"] = "native"
    window: Annotated[int, Range(3, 100)] = 20  # fixes
    smooth: bool = False
    breakdown: bool = True
    protection: bool = False  # adds the track's column of that name, in m; see docs/guarantees.md
    protected_fixes: Annotated[int, Range(0, 49)] = 2  # bad fixes in a window that the protection level allows for
    row_weights: bool = False  # for msod and lss: weights that raise T*
    gps_delay: Annotated[float, Range(-60, 60)] | None = None  # s by which fixes are stamped late
    lever_arm: tuple[Metres, Metres] = (0.0, 0.0)  # the antenna: forward, left
    imu_mounting: tuple[Degrees, Degrees, Degrees] | None = None  # the IMU on the vehicle: roll, pitch, yaw
    gps_sigma: Annotated[float, Range(0.001, 10_000)] | None = None  # m per axis, for all but the adaptive filter
    ekf: EkfNoise = EkfNoise()


def make_config(file: str | PathLike[str] | None = None, **settings: Any) -> Config:
    """The defaults, overridden by a TOML file, overridden by the settings that are not None."""
    base = Config() if file is None else load_settings(Path(file), Config())
    return updated(base, {key: value for key, value in settings.items() if value is not None})
