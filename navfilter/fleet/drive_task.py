"""What a worker runs: one drive of a batch, and before that a warm-up that compiles or loads the kernels."""

import os
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pandas as pd

from navfilter.core.config import Config
from navfilter.core.errors import InputError
from navfilter.core.settings_file import updated
from navfilter.core.tables import Drive
from navfilter.engine.loading.drive import read_drive
from navfilter.engine.replay import replay_drive
from navfilter.fleet.discovery import FoundDrive
from navfilter.fleet.journal import Row
from navfilter.io import ReadOptions, write_track
from navfilter.io.writers.track import with_plane
from navfilter.report.metrics import read_reference
from navfilter.report.outcome import Outcome
from navfilter.report.summary import summarise
from navfilter.simulation import load_scenario, simulate

LARGEST_SENT = 256 << 20  # bytes; a larger drive is read from a shared file system
SECTIONS = {"odometry": "odometry", "imu": "imu", "pseudoranges": "satellites"}  # of a scenario, by sensor
SCORES = ("mean", "rmse", "p95", "max", "inside_radius95", "precision", "recall")
WARM_UP_SECONDS = 30


class Filtered(NamedTuple):
    row: Row
    track: bytes  # the CSV file; only the client writes to the output folder


class Station(NamedTuple):
    """The values of `--base` and `--base-position`."""

    path: Path
    position: str | None


@dataclass(frozen=True)
class DriveTask:
    root: Path
    drive: FoundDrive
    size: int  # bytes
    config: Config
    options: ReadOptions
    nav: tuple[Path, ...] = ()  # navigation files that were given for all drives
    base: Station | None = None  # likewise
    contents: dict[str, bytes] | None = None  # of the drive's files and those, when it travels

    def portable(self) -> "DriveTask":
        with suppress(OSError):  # the worker will say which file is missing
            if self.size <= LARGEST_SENT:
                files = {name: self.root / name for name in self.drive.files} | self._given()
                return replace(self, contents={name: path.read_bytes() for name, path in files.items()})
        return self

    def _given_nav(self) -> dict[str, Path]:
        """By the hidden names that they travel under, which no file of a drive has."""
        return {f".nav{number}/{path.name}": path for number, path in enumerate(self.nav)}

    def _given_base(self) -> dict[str, Path]:
        return {f".base/{self.base.path.name}": self.base.path} if self.base else {}

    def _given(self) -> dict[str, Path]:
        return self._given_nav() | self._given_base()

    def __call__(self) -> Filtered:
        with TemporaryDirectory(prefix="navfilter-") as scratch:
            root = self.root if self.contents is None else Path(scratch, "inputs")
            for name, content in (self.contents or {}).items():
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                (root / name).write_bytes(content)
            if self.size > LARGEST_SENT and not (root / self.drive.inputs["gps"]).exists():
                raise InputError(f"is over {LARGEST_SENT >> 20} MiB, so the workers must see it under {root}")
            try:
                row = self._filter(root, track := Path(scratch, "track.csv"))
            except InputError as error:
                raise InputError(self._relative(str(error), root)) from error
            return Filtered(row, track.read_bytes())

    def _filter(self, root: Path, track: Path) -> Row:
        began, options = time.thread_time(), self.options
        paths = {role: root / name for role, name in self.drive.inputs.items()}
        nav = [path if self.contents is None else root / name for name, path in self._given_nav().items()]
        nav += [root / name for name in self.drive.nav]
        base = next((path if self.contents is None else root / name for name, path in self._given_base().items()), None)
        inputs = paths["gps"], paths.get("odometry"), paths.get("imu"), paths.get("pseudoranges")
        drive = read_drive(
            *inputs, options, nav=nav, base=base, base_position=self.base.position if self.base else None
        )
        truth = None
        if "truth" in paths:
            truth = read_reference(paths["truth"], drive.fixes, self.config.gps_delay, options)
        row = filter_drive(drive, truth, self.config, options, track)
        return row | {
            "warnings": [self._relative(line, root) for line in row["warnings"]],
            "seconds": time.thread_time() - began,
        }

    def _relative(self, message: str, root: Path) -> str:
        """So that it reads the same wherever the files lay."""
        for name, path in self._given().items():
            message = message.replace(str(root / name), str(path))
        for folder in (root, self.root):
            message = message.replace(f"{folder}{os.sep}", "")
        return message.replace(str(root), ".")


def filter_drive(drive: Drive, truth: pd.DataFrame | None, config: Config, options: ReadOptions, track: Path) -> Row:
    """Write the track, and return its row of the summary."""
    result = replay_drive(drive, config)
    write_track(with_plane(result.track, options.origin) if options.origin else result.track, track)
    outcome = Outcome([result], truth)
    sensors = " ".join(role for role in drive.sources if role != "fixes")
    return measures(outcome) | {"sensors": sensors, "warnings": outcome.warnings}


def measures(outcome: Outcome) -> Row:
    """The summary of one method's run as a flat row."""
    summary = summarise(outcome)
    (method,) = summary["methods"].values()
    breakdown, score = method["breakdown"] or {}, method["score"] or {}
    return {
        "duration": summary["duration"],
        "length": method["length"],
        "fixes": summary["fixes"],
        "fixes_flagged": method["fixes_flagged"],
        "longest_outage": summary["outages"]["longest"],
        "radius95_median": (method["radius95"] or {}).get("median"),
        "breakdown_min": breakdown.get("min"),
        "breakdown_median": breakdown.get("median"),
        "windows_past": breakdown.get("windows_past"),
        "raw_rmse": (summary["raw_score"] or {}).get("rmse"),
        **{name: score.get(name) for name in SCORES},
    }


def warm_up(configs: Collection[Config], sensor_sets: Collection[frozenset[str]]) -> None:
    """Filter a short simulated drive with each configuration and each set of sensors beside the GPS."""
    for sensors in sensor_sets:
        changes = {"duration": WARM_UP_SECONDS, **{SECTIONS[sensor]: {} for sensor in sensors}}
        whole = simulate(updated(load_scenario("paper"), changes)).drive
        drive = Drive(whole.fixes, **{sensor: getattr(whole, sensor) for sensor in sensors})
        for config in {replace(config, window=Config.window) for config in configs}:
            replay_drive(drive, config)
