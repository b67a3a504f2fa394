"""Filters every vehicle of one table."""

import hashlib
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from navfilter.core.config import Config
from navfilter.core.tables import Drive
from navfilter.engine.loading.fleet_table import FleetTable
from navfilter.fleet.batch import Batch, Job
from navfilter.fleet.discovery import TRACK_NAME, FoundDrive
from navfilter.fleet.drive_task import Filtered, filter_drive
from navfilter.fleet.folder_names import folder_names
from navfilter.fleet.journal import fingerprint
from navfilter.fleet.tasks import Deferred
from navfilter.io import ReadOptions


@dataclass(frozen=True)
class VehicleTask:
    """It carries one vehicle's rows, and opens no input."""

    drive: Drive
    size: int  # bytes
    config: Config
    options: ReadOptions

    def __call__(self) -> Filtered:
        began = time.thread_time()
        with TemporaryDirectory(prefix="navfilter-") as scratch:
            row = filter_drive(self.drive, None, self.config, self.options, track := Path(scratch, TRACK_NAME))
            return Filtered(row | {"seconds": time.thread_time() - began}, track.read_bytes())


class TableBatch(Batch):
    """A vehicle is redone only if its own rows have changed."""

    def __init__(self, table: FleetTable, output: Path, config: Config, options: ReadOptions) -> None:
        self._table, file = table, table.path.name
        self._ids = {name: vehicle for vehicle, name in folder_names(table.ids).items()}
        drives = [FoundDrive(file, name, {"gps": file}, [file]) for name in sorted(self._ids)]
        super().__init__(table.path.parent, drives, output, config, options)

    def summary(self) -> pd.DataFrame:
        summary = super().summary()
        summary.insert(1, "vehicle", pd.Series([self._ids[drive.name] for drive in self._drives], dtype=object))
        return summary

    def _job(self, drive: FoundDrive) -> Job:
        vehicle = self._ids[drive.name]
        read = self._table.drive(vehicle)
        tables = {name: rows for name, rows in vars(read).items() if isinstance(rows, pd.DataFrame)}
        digests = {name: _digest(rows) for name, rows in tables.items()}
        key = fingerprint(drive.name, digests, read.warnings, self._config, self._options)
        size = sum(rows.size for rows in tables.values()) * np.dtype(float).itemsize
        # The rows are taken out again when a worker is free, so that the table is not held twice.
        task = Deferred(lambda: VehicleTask(self._table.drive(vehicle), size, self._config, self._options))
        return Job(drive.name, key, size, frozenset(tables) - {"fixes"}, task)


def _digest(rows: pd.DataFrame) -> str:
    return hashlib.sha256(
        ",".join(rows.columns).encode() + pd.util.hash_pandas_object(rows).to_numpy().tobytes()
    ).hexdigest()
