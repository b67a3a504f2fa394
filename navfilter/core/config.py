"""The settings of a run: the keys of a `--config` file, and the keywords of `replay` and `Navigator`."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from navfilter.core.errors import InputError
from navfilter.core.settings_file import Range, Settings, load_settings, updated

Method = Literal["adaptive", "msod", "lss", "ekf", "ekf-gated"]
METHODS: tuple[Method, ...] = get_args(Method)
EKFS: tuple[Method, ...] = ("ekf", "ekf-gated")

Metres = Annotated[float, Range(-100, 100)]
Degrees = Annotated[float, Range(-360, 360)]


@dataclass(frozen=True)
class EkfNoise(Settings):
    """What the EKF baselines assume of the sensors. No other method reads it."""

    speed_sigma: Annotated[float, Range(0, 100)] = 0.15
    """Error of the distance after one second at 10 m/s, in metres."""
    yaw_rate_sigma_deg: Annotated[float, Range(0, 100)] = 0.2
    """Error of the heading after one second, in degrees."""
    fix_sigma: Annotated[float, Range(0.001, 10_000)] | None = None
    """A good fix's noise in metres per axis, in place of `gps_sigma`."""
    speed_scale_sigma: Annotated[float, Range(0, 100)] | None = None
    """Error of the wheels' scale at the start, as a share. This and the next two default to `adaptive`'s priors."""
    yaw_rate_bias_sigma_deg: Annotated[float, Range(0, 100)] | None = None
    """Gyro bias at the start, in degrees a second."""
    yaw_rate_bias_walk_deg: Annotated[float, Range(0, 100)] | None = None
    """Change of that bias in one second."""


@dataclass(frozen=True)
class Config(Settings):
    method: Method = "adaptive"
    """[The adaptive filter](../method/adaptive.md), [the papers' window](../method/window.md), or an EKF."""
    solver: Literal["native", "cvxpy"] = "native"
    """For `msod` and `lss`. `cvxpy` solves the same problems with the slow reference LP or QP."""
    window: Annotated[int, Range(3, 100)] = 20
    """Fixes or epochs in a window, for `msod`, `lss` and T*. The adaptive window is set in seconds, and ignores it."""
    smooth: bool = False
    """Let each row use later data too."""
    breakdown: bool = True
    """Compute T*."""
    protection: bool = False
    """Add the track's column of that name: [the protection level](../method/guarantees.md#protection-level)."""
    protected_fixes: Annotated[int, Range(0, 49)] = 2
    """Bad fixes in a window that the protection level allows for."""
    row_weights: bool = False
    """[Weights that raise T*](../method/guarantees.md#row-weights), for `msod` and `lss`."""
    gps_delay: Annotated[float, Range(-60, 60)] | None = None
    """Seconds by which fixes are stamped late. If it is not given, `adaptive` estimates it and the others take 0. Give
    0 to stop the estimate."""
    lever_arm: tuple[Metres, ...] = (0.0, 0.0)
    """The antenna, in metres forward and left, and optionally up."""
    imu_mounting: tuple[Degrees, Degrees, Degrees] | None = None
    """Roll, pitch and yaw in degrees, or else found from the data. Sensor axes map to forward, left and up by Rz(yaw)
    Ry(pitch) Rx(roll)."""
    gps_sigma: Annotated[float, Range(0.001, 10_000)] | None = None
    """A good fix's noise in metres per axis, for the protection level and every method but `adaptive`. If it is not
    given, the EKFs take 3 m or the fixes' scatter if that is larger, and the others estimate it."""
    ekf: EkfNoise = EkfNoise()

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.lever_arm) not in (2, 3):
            raise InputError(f"lever_arm: must be a list of 2 values, or 3 with up, not {list(self.lever_arm)}")


def make_config(file: str | PathLike[str] | None = None, **settings: Any) -> Config:
    """The defaults, overridden by a TOML file, overridden by the settings that are not None."""
    base = Config() if file is None else load_settings(Path(file), Config())
    return updated(base, {key: value for key, value in settings.items() if value is not None})
