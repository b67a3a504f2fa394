"""The flags that say how to read an ambiguous log. Every command that reads logs offers them all."""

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
Topic = Annotated[
    list[str] | None, flag("--topic", "NAME", "A topic to read from a ROS bag or a ULog. May be repeated.")
]
Vehicle = Annotated[str | None, flag("--vehicle", "ID", "The vehicle to read from a table of several.")]
Nav = Annotated[
    list[Path] | None,
    flag("--nav", "FILE", "Ephemerides for raw GNSS: a RINEX navigation file or a UBX log. May be repeated."),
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


def read_options(
    columns: list[str] | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    origin: str | None = None,
    topic: list[str] | None = None,
    gnss: str | None = None,
    vehicle: str | None = None,
    mask: float | None = None,
    systems: str | None = None,
    exclude: list[str] | None = None,
) -> "ReadOptions":
    from navfilter.io import ReadOptions

    return ReadOptions(
        columns=",".join(columns or []),
        date_order=date_order and date_order.lower(),
        timezone=timezone,
        encoding=encoding,
        origin=number_pair("--origin", origin, "LAT,LON in degrees, as in 48.137,11.575"),
        topics=tuple(topic or []),
        gnss="auto" if gnss is None else gnss.lower(),
        vehicle=vehicle,
        mask=mask,
        systems=systems,
        exclude=",".join(exclude) if exclude else None,
    )
