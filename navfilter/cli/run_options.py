"""The inputs and settings that every command which runs a filter offers."""

from pathlib import Path
from typing import Annotated, Any

import typer

from navfilter.errors import InputError


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


Odometry = Annotated[Path | None, _flag("--odometry", "FILE", "Wheel speed (m/s) and yaw rate (rad/s).")]
Imu = Annotated[Path | None, _flag("--imu", "FILE", "Three-axis accelerometer and gyro, at any mounting.")]
Pseudoranges = Annotated[Path | None, _flag("--pseudoranges", "FILE", "Satellite ranges, used in place of the fixes.")]
Truth = Annotated[Path | None, _flag("--truth", "FILE", "A reference track to score against. No filter sees it.")]
Method = Annotated[str | None, _flag("--method", "adaptive|msod|lss|ekf|ekf-gated", "Default: adaptive.")]
Solver = Annotated[str | None, _flag("--solver", "native|cvxpy", "For msod and lss. Default: native.")]
Window = Annotated[int | None, _flag("--window", "N", "Fixes in a window, for msod, lss and T*. Default: 20.")]
Smooth = Annotated[bool | None, typer.Option("--smooth/--no-smooth", help="Use the whole log for every row.")]
Breakdown = Annotated[bool | None, typer.Option("--breakdown/--no-breakdown", help="Compute T* for each window.")]
GpsDelay = Annotated[float | None, _flag("--gps-delay", "S", "Fixes are stamped this late. Default: estimated.")]
LeverArm = Annotated[str | None, _flag("--lever-arm", "FORWARD,LEFT", "The antenna's place on the vehicle, in m.")]
ConfigFile = Annotated[Path | None, _flag("--config", "FILE.toml", "Settings; flags override them.")]


def lever_arm_of(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        forward, left = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--lever-arm {text}: write FORWARD,LEFT in metres, as in 1.5,-0.3") from None
    return forward, left
