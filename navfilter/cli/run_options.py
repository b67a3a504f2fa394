"""The inputs and settings that commands which run a filter offer, as groups for `with_flag_groups`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from navfilter.cli.flag_groups import flag, number_pair
from navfilter.cli.read_options import (
    Columns,
    DateOrder,
    Encoding,
    Exclude,
    Gnss,
    Mask,
    Nav,
    Origin,
    Systems,
    Timezone,
    Topic,
    Vehicle,
    read_options,
)

if TYPE_CHECKING:
    from navfilter.core.config import Config
    from navfilter.core.tables import Drive
    from navfilter.io import ReadOptions

GpsLog = Annotated[Path, typer.Argument(metavar="GPS_LOG", help="A log file or export folder; its format is detected.")]
Truth = Annotated[Path | None, flag("--truth", "FILE", "A reference track to score against. No filter sees it.")]
Method = Annotated[str | None, flag("--method", "adaptive|msod|lss|ekf|ekf-gated", "Default: adaptive.")]
Protection = Annotated[
    bool | None, flag("--protection/--no-protection", "", "Add a bound on each fix's position error. Default: off.")
]
ProtectedFixes = Annotated[
    int | None,
    flag("--protected-fixes", "K", "Bad fixes a window that the bound allows for; implies --protection. Default: 2."),
]


@dataclass(frozen=True)
class ReadFlags:
    columns: Columns = None
    date_order: DateOrder = None
    timezone: Timezone = None
    encoding: Encoding = None
    origin: Origin = None
    topic: Topic = None
    gnss: Gnss = None
    vehicle: Vehicle = None
    mask: Mask = None
    systems: Systems = None
    exclude: Exclude = None

    def options(self) -> "ReadOptions":
        return read_options(**asdict(self))


@dataclass(frozen=True)
class SensorFlags:
    odometry: Annotated[Path | None, flag("--odometry", "FILE", "Wheel speed (m/s) and yaw rate (rad/s).")] = None
    imu: Annotated[Path | None, flag("--imu", "FILE", "Three-axis accelerometer and gyro, at any mounting.")] = None
    pseudoranges: Annotated[Path | None, flag("--pseudoranges", "FILE", "Raw GNSS, or a CSV of ranges.")] = None
    nav: Nav = None

    def files(self, *others: Path | None) -> list[Path]:
        """Every file among these inputs and the others, or inside one that is a folder, for `refuse_overwrite`."""
        given = filter(None, (*others, self.odometry, self.imu, self.pseudoranges, *(self.nav or ())))
        return [file for path in given for file in (path.rglob("*") if path.is_dir() else [path])]

    def read(self, gps_log: Path, options: "ReadOptions") -> "Drive":
        from navfilter.engine.loading.drive import read_drive

        return read_drive(gps_log, self.odometry, self.imu, self.pseudoranges, options, nav=self.nav)


@dataclass(frozen=True)
class FilterFlags:
    """Each flag but `--config` is the setting of the same name."""

    solver: Annotated[str | None, flag("--solver", "native|cvxpy", "For msod and lss. Default: native.")] = None
    window: Annotated[int | None, flag("--window", "N", "Fixes in a window, for msod, lss and T*. Default: 20.")] = None
    gps_delay: Annotated[float | None, flag("--gps-delay", "S", "Fixes are stamped S late. Default: estimated.")] = None
    lever_arm: Annotated[str | None, flag("--lever-arm", "FORWARD,LEFT", "The antenna's place, in metres.")] = None
    breakdown: Annotated[bool | None, flag("--breakdown/--no-breakdown", "", "Compute T*. Default: on.")] = None
    config: Annotated[Path | None, flag("--config", "FILE.toml", "Settings; flags override them.")] = None

    def settings(self, **more: Any) -> "Config":
        """The file's settings, overridden by the flags and by `more`, such as `method`."""
        from navfilter.core.config import make_config

        lever_arm = number_pair("--lever-arm", self.lever_arm, "FORWARD,LEFT in metres, as in 1.5,-0.3")
        given: dict[str, Any] = asdict(self) | {"lever_arm": lever_arm} | more
        if given.get("protection") is None and given.get("protected_fixes") is not None:
            given["protection"] = True
        return make_config(given.pop("config"), **given)


@dataclass(frozen=True)
class RunFlags(FilterFlags):
    """With what needs a whole log."""

    smooth: Annotated[
        bool | None, flag("--smooth/--no-smooth", "", "Use the whole log for every row. Default: off.")
    ] = None
