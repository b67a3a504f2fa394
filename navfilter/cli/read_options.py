"""The flags that say how to read an ambiguous log. Every command that reads logs offers them all."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from navfilter.cli.flag_groups import flag, number_pair

if TYPE_CHECKING:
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
    flag("--nav", "FILE", "Ephemerides for raw GNSS: a RINEX navigation file or a UBX log. May be repeated."),
]
Gnss = Annotated[
    str | None, flag("--gnss", "auto|fixes|raw", "Use the receiver's fixes or raw data alone. Default: auto, both.")
]


@dataclass(frozen=True)
class ReadFlags:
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
        )
