"""ROS 1 bags, ROS 2 bags and MCAP files: which topics to read, and what their messages mean.

`NavSatFix` or `GPSFix` with status 0 or more gives fixes, at the header's stamp. `Imu`, `Odometry` and stamped twists
give motion. Where definitions are not stored, as in Humble, the standard ones are used.

- Of several topics of one kind, a warning says which was read, and `--topic` chooses another.
- Odometry named like a filter, a receiver or a command (`/odometry/filtered`, `/cmd_vel`) is left out of a GPS log
  unless `--topic` names it. So is a twist that goes sideways by over a third of its speed, or without ever turning.
- One that never turns and is named `vel`, `fix_velocity` or `gps_vel` is the receiver's east and north velocity.
"""

from array import array
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from math import nan, sqrt
from typing import Any

import numpy as np
import pandas as pd

from navfilter.core import tables
from navfilter.core.errors import InputError, import_extra
from navfilter.core.geodesy import compass
from navfilter.core.tables import Quality
from navfilter.io.formats.ros import storage as ros_storage
from navfilter.io.formats.ros.mcap import Channel
from navfilter.io.log import DAMAGED, NO_FIX, Log, listed
from navfilter.io.source import Source

Row = tuple[float, ...]

_COLUMNS = {
    "gps": ("time", "lat", "lon", "height", "sigma", "quality", "speed", "course", "hdop", "satellites"),
    "odometry": (*tables.ODOMETRY_COLUMNS, "sideways"),
    "imu": tables.IMU_COLUMNS,
}
# By status. NavSatFix stops at 2, "ground-based augmentation", which drivers write for DGPS and RTK alike.
_QUALITIES = {0: Quality.PLAIN, 19: Quality.RTK_FIXED, 20: Quality.RTK_FLOAT}
_QUALITIES |= dict.fromkeys((1, 2, 18, 33), Quality.DIFFERENTIAL)
# Words in the names of topics that are a filter's output, and of odometry that does not come from wheels.
_FILTERED = ("filter", "fuse", "ekf", "ukf")
_NOT_WHEELS = (*_FILTERED, "gps", "gnss", "fix", "ublox", "novatel", "mavros", "truth", "cmd")
# The drivers for NMEA, u-blox and MAVLink publish east and north velocity under these names.
_RECEIVER_VELOCITIES = ("vel", "fix_velocity", "gps_vel")


def _nav_sat_fix(message: Any) -> Row | None:
    if message.status.status < 0:
        return None
    variance = (message.position_covariance[0] + message.position_covariance[4]) / 2
    sigma = sqrt(variance) if message.position_covariance_type and variance > 0 else nan
    quality = _QUALITIES.get(message.status.status, nan)
    return message.latitude, message.longitude, message.altitude, sigma, quality, nan, nan, nan, nan


def _gps_fix(message: Any) -> Row | None:
    row = _nav_sat_fix(message)
    return row and (*row[:5], message.speed, message.track, message.hdop, message.status.satellites_used)


def _twist(message: Any) -> Row:
    twist = getattr(message.twist, "twist", message.twist)
    return twist.linear.x, twist.angular.z, twist.linear.y


def _imu(message: Any) -> Row | None:
    if -1 in (message.linear_acceleration_covariance[0], message.angular_velocity_covariance[0]):
        return None  # the message's way to say "not measured"
    force, rate = message.linear_acceleration, message.angular_velocity
    return force.x, force.y, force.z, rate.x, rate.y, rate.z


# Message types, best first within a table.
_TYPES: dict[str, tuple[str, Callable[[Any], Row | None]]] = {
    "NavSatFix": ("gps", _nav_sat_fix),
    "GPSFix": ("gps", _gps_fix),
    "Odometry": ("odometry", _twist),
    "TwistWithCovarianceStamped": ("odometry", _twist),
    "TwistStamped": ("odometry", _twist),
    "Imu": ("imu", _imu),
}


@dataclass
class _Topic:
    name: str
    kind: str
    values: "array[float]" = field(default_factory=lambda: array("d"))
    unmeasured: int = 0
    damaged: int = 0
    first_damaged: int = 0
    lacks_stamps: bool = False

    @property
    def table(self) -> str:
        return _TYPES[self.kind][0]

    def rows(self) -> pd.DataFrame:
        columns = _COLUMNS[self.table]
        return pd.DataFrame(np.reshape(self.values, (-1, len(columns))), columns=columns)


def read(source: Source, log: Log) -> None:
    import_extra("rosbags.typesys", "ros", f"{log.name}: reading a ROS bag")
    log.place = "message"
    try:
        topics = _read_topics(source, log)
    except InputError:
        raise
    except Exception as error:  # damage surfaces as errors of sqlite, struct, the decompressors and more
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise log.error(f"is a ROS bag that is cut short or damaged ({cause})") from error
    for table in filter(log.wants, _COLUMNS):
        if topic := _choose([topic for topic in topics if topic.table == table], log):
            _take(topic, log)
    if "gps" in log.tables and log.role == "gps":
        _add_receiver_velocity(topics, log)


def _kind(channel: Channel) -> str:
    return channel.type.rpartition("/")[2]


def _is_asked(topic: str, log: Log) -> bool:
    return topic.lstrip("/") in {name.lstrip("/") for name in log.options.topics}


def _read_topics(source: Source, log: Log) -> list[_Topic]:
    """Every topic that might serve, since only its messages show whether one does."""

    @cache
    def is_wanted(channel: Channel) -> bool:
        if _kind(channel) not in _TYPES:
            return False
        return log.wants(_TYPES[_kind(channel)][0]) or (log.role == "gps" and _has_receiver_name(channel.topic))

    sizes: Counter[Channel] = Counter()
    topics: dict[tuple[str, str], _Topic] = {}
    for number, (channel, recorded, data) in enumerate(ros_storage.messages(source, is_wanted, sizes, log), 1):
        key = channel.topic, _kind(channel)
        topic = topics.get(key) or topics.setdefault(key, _Topic(*key))
        try:
            message = ros_storage.decoder(channel)(data)
            row, stamp = _TYPES[topic.kind][1](message), message.header.stamp
            nanoseconds = stamp.sec * 10**9 + stamp.nanosec
            topic.values.extend(array("d", ((nanoseconds or recorded) / 10**9, *row) if row else ()))
        except Exception:  # as in `read`
            topic.damaged, topic.first_damaged = topic.damaged + 1, topic.first_damaged or number
        else:
            topic.unmeasured += row is None
            topic.lacks_stamps |= row is not None and not nanoseconds
    _describe(sizes, log)
    return list(topics.values())


def _describe(sizes: Counter[Channel], log: Log) -> None:
    """Say what the bag holds, and which --topic it does not."""
    held: Counter[str] = Counter()
    for channel, size in sizes.items():
        held[f"{channel.topic} ({_kind(channel)})"] += size
    log.holds = f"the messages {listed(held)}" if held else "no messages"
    usable = {channel.topic.lstrip("/") for channel, size in sizes.items() if size and _kind(channel) in _TYPES}
    absent = [name for name in log.options.topics if name.lstrip("/") not in usable]
    if absent and len(absent) == len(log.options.topics) and log.role == "gps" and set(log.given_apart) <= {"nav"}:
        raise log.error(f"--topic {absent[0]}: is not a GPS, odometry or IMU topic; it holds {log.holds}")
    log.notes += [f"has no GPS, odometry or IMU topic {name}" for name in absent]


def _choose(topics: list[_Topic], log: Log) -> _Topic | None:
    """The best of the topics for one table."""
    topics = [topic for topic in topics if _is_asked(topic.name, log)] or topics
    if not topics:
        return None
    best, *others = sorted(topics, key=_rank)
    if best.table == "odometry" != log.role and not _is_asked(best.name, log) and _is_derived(best):
        log.notes.append(f"{best.name} does not look like wheel odometry and is left out; --topic would use it")
        return None
    if _is_over_ground(best):
        log.notes.append(f"{best.name} is read as wheel odometry, but looks like east and north velocity")
    if others:
        names = " or ".join(t.name + " (which cannot be decoded)" * bool(t.damaged and not t.values) for t in others)
        log.notes.append(f"{best.table} is read from {best.name}, not {names}; --topic chooses")
    return best


def _rank(t: _Topic) -> tuple[Any, ...]:
    return not t.values, _is_derived(t), "wheel" not in t.name, list(_TYPES).index(t.kind), -len(t.values), t.name


def _is_derived(topic: _Topic) -> bool:
    words = _NOT_WHEELS if topic.table == "odometry" else _FILTERED
    return "wheel" not in topic.name and (any(word in topic.name.lower() for word in words) or _is_over_ground(topic))


def _is_over_ground(topic: _Topic) -> bool:
    """Whether a twist is along a map's axes. Wheels go hardly sideways, and a receiver knows no rate of turn."""
    if topic.table != "odometry":
        return False
    rows = topic.rows()
    forward, sideways, turning = (rows[column].abs().sum() for column in ("speed", "sideways", "yaw_rate"))
    return bool(sideways > (forward / 3 if turning else 0))


def _has_receiver_name(topic: str) -> bool:
    return topic.rpartition("/")[2] in _RECEIVER_VELOCITIES


def _take(topic: _Topic, log: Log) -> None:
    log.tables[topic.table] = topic.rows()
    log.skipped[DAMAGED] += topic.damaged
    log.skipped[NO_FIX if topic.table == "gps" else "IMU message without rates or acceleration"] += topic.unmeasured
    if topic.damaged:
        log.blame(topic.first_damaged, f"a message of {topic.name} cannot be decoded")
    if topic.lacks_stamps:
        log.notes.append(f"{topic.name} lacks stamps, so its time of recording is used")


def _add_receiver_velocity(topics: list[_Topic], log: Log) -> None:
    """Give the fixes the speed and course of their epoch, where one topic holds a receiver's."""
    fixes = log.tables["gps"]
    found = [t for t in topics if _has_receiver_name(t.name) and _is_over_ground(t) and not t.rows()["yaw_rate"].any()]
    if len(found) != 1 or len(fixes) < 2 or fixes["speed"].notna().any() or _is_asked(found[0].name, log):
        return
    rows = found[0].rows().drop_duplicates("time").set_index("time").sort_index()
    half_epoch = min(fixes["time"].diff().abs().median(), 1) / 2
    nearest = rows.reindex(fixes["time"], method="nearest", tolerance=half_epoch)
    east, north = nearest[["speed", "sideways"]].to_numpy().T
    speed = np.hypot(east, north)
    log.tables["gps"] = fixes.assign(speed=speed, course=np.where(speed > 0, compass(np.arctan2(north, east)), nan))
    log.notes = [note for note in log.notes if not note.startswith(f"{found[0].name} does not look")]
    log.notes.append(f"{found[0].name} is read as the receiver's east and north velocity, and not as wheel odometry")
