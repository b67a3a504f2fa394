"""The inputs and settings that several commands offer, mostly as groups for `with_flag_groups`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from navfilter.cli.flag_groups import flag, number_pair, numbers
from navfilter.core.config import Config, make_config

if TYPE_CHECKING:
    from navfilter.core.tables import Drive
    from navfilter.io import ReadOptions

Columns = Annotated[
    list[str] | None,
    flag(
        "--columns",
        "FIELD=COLUMN[:UNIT],...",
        "CSV columns or units that are not recognised, as in lat=B,lon=L,time=:ms. "
        "COLUMN is a header or a number from 1, and -COLUMN reverses its sign. "
        "A prefix (gps, odometry, imu, pseudoranges, truth) picks one file: odometry.speed=v:km/h.",
    ),
]
DateOrder = Annotated[
    str | None,
    flag("--date-order", "dmy|mdy|ymd", "How to read a date like 01/02/2024, if the first rows do not settle it."),
]
Timezone = Annotated[
    str | None, flag("--timezone", "ZONE", "Zone of dates that name none: Europe/Berlin or +02:00. Default: UTC.")
]
Encoding = Annotated[str | None, flag("--encoding", "NAME", "Text encoding, such as cp1251. Default: detected.")]
Origin = Annotated[
    str | None,
    flag(
        "--origin",
        "LAT,LON",
        "Where local east and north metres count from. Default: 0,0 in a log, and the first fix in a track.",
    ),
]
Nav = Annotated[
    list[Path] | None,
    flag("--nav", "FILE", "Ephemerides for raw GNSS: RINEX, UBX, RTCM 3, SBF or NovAtel. May be repeated."),
]
Base = Annotated[Path | None, flag("--base", "FILE", "A base station's raw observations, for DGNSS and RTK.")]
BasePosition = Annotated[
    str | None,
    flag(
        "--base-position",
        "X,Y,Z|LAT,LON,HEIGHT",
        "The base's antenna, in ECEF metres or with its height above the ellipsoid. Default: as the base states.",
    ),
]
Gnss = Annotated[
    str | None, flag("--gnss", "auto|fixes|raw", "Use the receiver's fixes or raw data alone. Default: auto, both.")
]
Mask = Annotated[
    float | None, flag("--mask", "DEGREES", "The elevation mask. Default: 5 for raw GNSS, and none for a range table.")
]
Systems = Annotated[
    str | None,
    flag("--systems", "GREC", "Constellations to use: G GPS, R GLONASS, E Galileo, C BeiDou, J QZSS. Default: all."),
]
Exclude = Annotated[list[str] | None, flag("--exclude", "G05,R09", "Satellites to do without.")]

GpsLog = Annotated[Path, typer.Argument(metavar="GPS_LOG", help="A log file or export folder; its format is detected.")]
Scenario = Annotated[
    str, typer.Option(metavar="NAME|FILE.toml", help="paper, urban, tunnel, clean, smoothing, or a scenario file.")
]
Truth = Annotated[Path | None, flag("--truth", "FILE", "A reference track to score against. No filter sees it.")]
Method = Annotated[str | None, flag("--method", "adaptive|msod|lss|ekf|ekf-gated", "Default: adaptive.")]
Protection = Annotated[
    bool | None, flag("--protection/--no-protection", "", "Add a bound on each row's position error. Default: off.")
]
ProtectedFixes = Annotated[
    int | None,
    flag(
        "--protected-fixes",
        "K",
        "Bad fixes a window that the bound on fixes allows for; implies --protection. Default: 2.",
    ),
]


@dataclass(frozen=True)
class ReadFlags:
    """How to read an ambiguous log."""

    columns: Columns = None
    date_order: DateOrder = None
    timezone: Timezone = None
    encoding: Encoding = None
    origin: Origin = None
    topic: Annotated[
        list[str] | None, flag("--topic", "NAME", "A topic to read from a ROS bag or a ULog. May be repeated.")
    ] = None
    gnss: Gnss = None
    vehicle: Annotated[str | None, flag("--vehicle", "ID", "The vehicle to read from a table of several.")] = None
    mask: Mask = None
    systems: Systems = None
    exclude: Exclude = None

    def options(self) -> "ReadOptions":
        from navfilter.io import ReadOptions

        return ReadOptions(
            columns=",".join(self.columns or []),
            date_order=self.date_order and self.date_order.lower(),
            timezone=self.timezone,
            encoding=self.encoding,
            origin=number_pair("--origin", self.origin, "LAT,LON in degrees, as in 48.137,11.575"),
            topics=tuple(self.topic or []),
            gnss="auto" if self.gnss is None else self.gnss.lower(),
            vehicle=self.vehicle,
            mask=self.mask,
            systems=self.systems,
            exclude=",".join(self.exclude) if self.exclude else None,
        )


@dataclass(frozen=True)
class SensorFlags:
    odometry: Annotated[Path | None, flag("--odometry", "FILE", "Wheel speed (m/s) and yaw rate (rad/s).")] = None
    imu: Annotated[Path | None, flag("--imu", "FILE", "Three-axis accelerometer and gyro, at any mounting.")] = None
    pseudoranges: Annotated[Path | None, flag("--pseudoranges", "FILE", "Raw GNSS, or a CSV of ranges.")] = None
    nav: Nav = None
    base: Base = None
    base_position: BasePosition = None

    def files(self, *others: Path | None) -> list[Path]:
        """Every file among these inputs and the others, or inside one that is a folder, for `refuse_overwrite`."""
        given = filter(None, (*others, self.odometry, self.imu, self.pseudoranges, self.base, *(self.nav or ())))
        return [file for path in given for file in (path.rglob("*") if path.is_dir() else [path])]

    def read(self, gps_log: Path, options: "ReadOptions") -> "Drive":
        from navfilter.engine.loading.drive import read_drive

        return read_drive(
            gps_log,
            self.odometry,
            self.imu,
            self.pseudoranges,
            options,
            nav=self.nav,
            base=self.base,
            base_position=self.base_position,
        )


@dataclass(frozen=True)
class FilterFlags:
    """Each flag but `--config` is the setting of the same name."""

    solver: Annotated[str | None, flag("--solver", "native|cvxpy", "For msod and lss. Default: native.")] = None
    window: Annotated[int | None, flag("--window", "N", "Fixes in a window, for msod, lss and T*. Default: 20.")] = None
    gps_delay: Annotated[float | None, flag("--gps-delay", "S", "Fixes are stamped S late. Default: estimated.")] = None
    lever_arm: Annotated[str | None, flag("--lever-arm", "FORWARD,LEFT[,UP]", "The antenna's place, in metres.")] = None
    breakdown: Annotated[bool | None, flag("--breakdown/--no-breakdown", "", "Compute T*. Default: on.")] = None
    config: Annotated[Path | None, flag("--config", "FILE.toml", "Settings; flags override them.")] = None

    def settings(self, **more: Any) -> Config:
        """The file's settings, overridden by the flags and by `more`, such as `method`."""
        lever_arm = numbers(
            "--lever-arm", self.lever_arm, (2, 3), "FORWARD,LEFT in metres, as in 1.5,-0.3, or FORWARD,LEFT,UP"
        )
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
