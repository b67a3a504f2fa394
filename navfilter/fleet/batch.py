"""Filters every drive under a folder, and keeps the output folder true to the inputs."""

import hashlib
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from navfilter.core.config import Config
from navfilter.core.errors import InputError, system_errors
from navfilter.core.files import atomic_path, protect_inputs
from navfilter.fleet.discovery import SUMMARY_NAME, TRACK_NAME, FoundDrive
from navfilter.fleet.drive_task import SCORES, DriveTask, Filtered, Station, warm_up
from navfilter.fleet.journal import Journal, Row, file_digest, fingerprint
from navfilter.fleet.recognition import TABLES, extension
from navfilter.fleet.tasks import Failure, Task, Workers
from navfilter.io import ReadOptions, write_table
from navfilter.io.registry import read_log

COLUMNS = (
    *("drive", "status", "error", "log", "sensors", "method", "duration", "length", "fixes", "fixes_flagged"),
    *("longest_outage", "radius95_median", "breakdown_min", "breakdown_median", "windows_past", "raw_rmse"),
    *(*SCORES, "warnings", "seconds"),
)


class Job(NamedTuple):
    name: str  # of the drive
    key: str  # in the journal
    size: int  # bytes of input
    sensors: frozenset[str]  # that it may have, beside the GPS
    task: Task


class Batch:
    """Making one compares the drives with the output folder, and removes the tracks that no longer hold."""

    def __init__(
        self,
        root: Path,
        drives: list[FoundDrive],
        output: Path,
        config: Config,
        options: ReadOptions,
        nav: Sequence[Path] = (),
        base: Station | None = None,
    ) -> None:
        self._root, self._drives, self._output = root.resolve(), drives, output
        self._config, self._options = config, options
        self._nav = {path.resolve(): _checked_digest(path, options) for path in nav}
        self._base, self._base_key = base, [_base_digest(base.path), base.position] if base else []
        self._rows: dict[str, Row] = {}
        self._pending: list[Job] = []
        inputs = [
            *self._nav,
            *([base.path] if base else []),
            *(self._root / name for drive in drives for name in drive.files),
        ]
        protect_inputs([output / SUMMARY_NAME, *(self._track(drive.name) for drive in drives)], inputs)
        self._journal = Journal(output, "batch")
        _remove(output / SUMMARY_NAME)
        for drive in drives:
            self._plan(drive)
        self._pending.sort(key=lambda job: -job.size)  # so that no long drive is left to run alone at the end
        self.reused = sum(row["status"] == "ok" for row in self._rows.values())

    def orphans(self) -> list[str]:
        """Drives of earlier runs whose tracks are still in the output folder."""
        names = {str(result.get("drive")) for result in self._journal.results.values()}
        gone = names - {drive.name for drive in self._drives}
        return sorted(name for name in gone if os.path.lexists(self._track(name)))

    def run(self, workers: Workers, progress: Callable[[float], None]) -> None:
        """The summary is written even if the run is cut short."""
        tasks = [job.task for job in self._pending]
        sensor_sets = {job.sensors for job in self._pending}
        try:
            answers = workers.run(tasks, partial(warm_up, [self._config], sensor_sets))
            for done, (number, answer) in enumerate(answers, 1):
                job = self._pending[number]
                self._keep(job.key, job.name, answer)
                progress(done / len(tasks))
        finally:
            write_table(self.summary(), self._output / SUMMARY_NAME)

    def summary(self) -> pd.DataFrame:
        rows = []
        for drive in self._drives:
            row = self._rows.get(drive.name, {"status": "pending"})
            warnings = " | ".join([*drive.notes, *row.get("warnings", [])])
            given = {"drive": drive.name, "log": drive.inputs.get("gps"), "method": self._config.method}
            rows.append(row | given | {"warnings": warnings})
        return pd.DataFrame(rows, columns=COLUMNS)

    def _track(self, name: str) -> Path:
        return self._output / name / TRACK_NAME

    def _plan(self, drive: FoundDrive) -> None:
        try:
            if drive.fault:
                raise InputError(drive.fault)
            job = self._job(drive)
            if self._is_current(known := self._journal.results.get(job.key, {}), drive.name):
                self._rows[drive.name] = known | {"status": "ok"}
                return
            _remove(self._track(drive.name))
            self._pending.append(job)
        except InputError as error:
            self._fail(drive.name, str(error))

    def _job(self, drive: FoundDrive) -> Job:
        digests, size = self._survey(drive)
        nav = self._nav if drive.may_be_raw else {}
        base, base_key = (self._base, self._base_key) if drive.may_be_raw else (None, [])
        if self._base and not base:
            drive.notes.append("--base is not used: this drive has no raw GNSS observations")
        key = fingerprint(drive.name, drive.inputs, digests, self._config, self._options, *nav.values(), *base_key)
        task = DriveTask(self._root, drive, size, self._config, self._options, tuple(nav), base)
        may_hold_imu = extension(Path(drive.inputs["gps"])) not in (*TABLES, ".nmea", ".gpx", ".pos")
        roles = frozenset([*drive.inputs, *["imu"] * may_hold_imu, *["pseudoranges"] * drive.may_be_raw])
        return Job(drive.name, key, size, roles - {"gps", "truth"}, task)

    def _survey(self, drive: FoundDrive) -> tuple[dict[str, str], int]:
        digests, size = {}, 0
        for name in drive.files:
            with system_errors(f"{name}: cannot be read"):
                digests[name] = file_digest(self._root / name)
                size += (self._root / name).stat().st_size
        return digests, size

    def _is_current(self, known: Row, name: str) -> bool:
        with suppress(OSError):
            return "track_sha256" in known and file_digest(self._track(name)) == known["track_sha256"]
        return False

    def _keep(self, key: str, name: str, answer: Filtered | Failure) -> None:
        if isinstance(answer, Failure):
            self._fail(name, answer.cause)
            return
        row = answer.row | {"drive": name, "track_sha256": hashlib.sha256(answer.track).hexdigest()}
        self._journal.add(key, row)  # first, so that every track in the folder is on record
        try:
            with atomic_path(self._track(name)) as scratch:
                scratch.write_bytes(answer.track)
            self._rows[name] = row | {"status": "ok"}
        except InputError as error:
            self._fail(name, str(error))

    def _fail(self, name: str, cause: str) -> None:
        self._rows[name] = {"status": "failed", "error": cause}
        with suppress(InputError, OSError):
            _remove(self._track(name))
            self._track(name).parent.rmdir()


def _checked_digest(nav: Path, options: ReadOptions) -> str:
    """A navigation file that cannot be read stops the batch, since it would fail every raw drive."""
    if nav.exists() and not nav.is_file():
        raise InputError(f"{nav}: is not a regular file, which --nav needs in a batch")
    read_log(nav, "nav", options)
    return file_digest(nav)


def _base_digest(base: Path) -> str:
    if base.exists() and not base.is_file():
        raise InputError(f"{base}: is not a regular file, which --base needs in a batch")
    with system_errors(f"{base}: cannot be read"):
        return file_digest(base)


def _remove(path: Path) -> None:
    with system_errors(f"{path}: cannot be replaced"):
        path.unlink(missing_ok=True)
