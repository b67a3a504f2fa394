"""Filters every vehicle of one table, each into a folder of its own."""

import hashlib
import re
import time
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from navfilter.core.config import Config
from navfilter.core.errors import InputError
from navfilter.core.tables import Drive
from navfilter.engine.loading.drive import read_drive
from navfilter.fleet.batch import Batch, Job
from navfilter.fleet.discovery import SUMMARY_NAME, TRACK_NAME, FoundDrive
from navfilter.fleet.drive_task import Filtered, filter_drive
from navfilter.fleet.journal import fingerprint
from navfilter.fleet.tasks import Deferred
from navfilter.io import ReadOptions
from navfilter.io.formats import csv as tabular
from navfilter.io.log import Log
from navfilter.io.registry import file_format
from navfilter.io.source import open_source
from navfilter.io.tabular.delimited import DelimitedFile
from navfilter.io.tabular.json_lines import JsonLines
from navfilter.io.tabular.matching import describe

LONGEST_NAME = 64  # bytes
_DIGEST_LETTERS = 16
_PLAIN = re.compile(r"\w([\w .-]*\w)?")
_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)\d) *(\.|$)")  # of Windows, with any extension


class FleetTable:
    """A table of several vehicles, read once, as a drive for each."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        log = Log(str(path), "gps", options)
        with open_source(path, options.encoding) as source, np.errstate(all="ignore"):
            kind = file_format(source) if source.path.is_file() else ""
            if kind not in ("csv", "jsonl"):
                raise log.error("is not a folder or a table of vehicles; use navfilter replay for one log")
            table = DelimitedFile(source, log) if kind == "csv" else JsonLines(source, log)
            vehicles = tabular.read_vehicles(table, *tabular.choose_columns(table, log), log)
        if vehicles is None or not vehicles.ids:
            raise log.error(
                f"is not a folder, and has no fix with a vehicle id in {describe(table.headers)}; "
                "name the ids' column with --columns vehicle=COLUMN, or use navfilter replay for one log"
            )
        if unused := sorted(rule.text for rule in log.unmatched_rules or ()):
            raise InputError(f"--columns {','.join(unused)}: matches no column of {path}")
        self._vehicles, self.ids = vehicles, vehicles.ids
        self.warnings = log.warnings()  # of the table as a whole
        log.name, log.notes = path.name, []  # so that a vehicle's account reads the same from any folder

    def drive(self, vehicle: str) -> Drive:
        """What `--vehicle` reads."""
        log = self._vehicles.log_of(vehicle)
        with np.errstate(all="ignore"):
            tabular.read_table(self._vehicles.rows_of(vehicle), log)
        return read_drive(log, options=log.options)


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


def folder_names(ids: Sequence[str]) -> dict[str, str]:
    """Names for vehicles' ids, which may be any text. They are safe and distinct on Linux, macOS and Windows.

    A plain id is its own name. Any other keeps its letters and gains "~", which no plain id has, and a digest.
    """
    wanted = Counter(map(_folded, ids))
    return {text: text if wanted[_folded(text)] == 1 and _is_plain(text) else _escaped(text) for text in ids}


def _folded(text: str) -> str:
    """Equal for two names that any file system takes for one."""
    return unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).upper().casefold())


def _is_plain(text: str) -> bool:
    is_reserved = _DEVICE.match(_folded(text)) or _folded(text) in (SUMMARY_NAME, TRACK_NAME)
    return bool(_PLAIN.fullmatch(text)) and len(text.encode()) <= LONGEST_NAME and not is_reserved


def _escaped(text: str) -> str:
    letters = "_".join(re.findall(r"\w+", text)).encode()[: LONGEST_NAME - _DIGEST_LETTERS - 1].decode(errors="ignore")
    digest = hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()
    return f"{letters or 'id'}~{digest[:_DIGEST_LETTERS]}"
