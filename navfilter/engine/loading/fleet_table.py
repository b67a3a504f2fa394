"""A table of several vehicles, read once, as a drive for each."""

from pathlib import Path

import numpy as np

from navfilter.core.errors import InputError
from navfilter.core.tables import Drive
from navfilter.engine.loading.drive import read_drive
from navfilter.io.formats import csv as tabular
from navfilter.io.log import Log
from navfilter.io.options import ReadOptions
from navfilter.io.registry import file_format
from navfilter.io.source import open_source
from navfilter.io.tabular.delimited import DelimitedFile
from navfilter.io.tabular.json_lines import JsonLines
from navfilter.io.tabular.matching import describe


class FleetTable:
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
