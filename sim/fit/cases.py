"""The drives to fit on: the rows of a folder's cases.csv, and simulated ones."""

import csv
import inspect
import io
import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from navfilter.core.errors import InputError
from navfilter.core.tables import Drive
from navfilter.engine.loading.drive import read_drive, read_truth
from navfilter.fleet.journal import file_digest, fingerprint
from navfilter.simulation import PRESETS, load_scenario, simulate, with_setting
from sim.fit.record import matching
from sim.fit.scoring import Reference

# Nothing carries these through an outage, so only the times of fixes are scored.
UNAIDED_GROUPS = ("gps", "raw", "town")
SENSORS = {  # of each simulated group, besides the fixes
    "gps": (),
    "odometry": ("odometry",),
    "raw": ("pseudoranges",),
    "imu": ("imu",),
    "inertial": ("odometry", "imu"),
    "coupled": ("odometry", "pseudoranges"),
    "all": ("odometry", "imu", "pseudoranges"),
}
SIMULATED_GROUPS = tuple(SENSORS)
FILE_FLAGS = ("--odometry", "--imu", "--pseudoranges")


@dataclass(frozen=True)
class Recorded:
    name: str
    group: str
    folder: Path
    arguments: str
    ekf_rmse: float | None
    digest: str  # of all that its scores depend on, apart from the code

    def read(self) -> tuple[Drive, Reference]:
        drive = read_drive(**_inputs(self.arguments, self.folder))
        fixes, truth = read_truth(self.folder / "gps.csv"), read_truth(self.folder / "truth.csv")
        return drive, Reference(fixes, truth, outages=self.group not in UNAIDED_GROUPS, ekf_rmse=self.ekf_rmse)

    @property
    def gnss_files(self) -> list[Path]:
        """The log, then its navigation files."""
        inputs = _inputs(self.arguments, self.folder)
        return [inputs["gps"], *inputs.get("nav", [])]


@dataclass(frozen=True)
class Simulated:
    preset: str
    group: str
    seed: int

    @property
    def name(self) -> str:
        return f"{self.preset}_{self.seed}"

    @property
    def digest(self) -> str:
        return fingerprint(self)

    def read(self) -> tuple[Drive, Reference]:
        scenario, sensors = load_scenario(self.preset), SENSORS[self.group]
        if "pseudoranges" in sensors:
            scenario = with_setting(scenario, "satellites", {})
        if "imu" in sensors:
            scenario = with_setting(scenario, "imu", {"rate": 50})
        run = simulate(scenario, self.seed)
        drive = replace(run.drive, **{name: None for name in SENSORS["all"] if name not in sensors})
        return drive, Reference(drive.fixes, run.truth, outages=self.group not in UNAIDED_GROUPS, ekf_rmse=None)


Case = Recorded | Simulated


@cache
def loaded(case: Case) -> tuple[Drive, Reference]:
    """Read once. Forked workers inherit what their parent has read."""
    return case.read()


def simulated_cases(groups: Collection[str], count: int, seed: int) -> list[Simulated]:
    """`count` drives of each preset, in each of the groups that can be simulated. No groups means all."""
    wanted = [group for group in SIMULATED_GROUPS if not groups or group in groups]
    return [Simulated(preset, group, seed + k) for preset in PRESETS for k in range(count) for group in wanted]


def recorded_cases(folder: Path, groups: Collection[str], patterns: Sequence[str] = ("*",)) -> list[Recorded]:
    """The cases that can be read. Each of the others gets a printed line."""
    table, cases = folder / "cases.csv", []
    rows = _rows(table)
    known = sorted({row["group"] for row in rows} | set(SIMULATED_GROUPS))
    if unknown := set(groups) - set(known):
        raise InputError(f"--groups {min(unknown)}: is not in {table}; choose from {', '.join(known)}")
    wanted = matching(patterns, (row["folder"] for row in rows), "--cases")
    for row in rows:
        if row["folder"] not in wanted or (groups and row["group"] not in groups):
            continue
        try:
            loaded(case := _recorded(row, folder / row["folder"]))
            cases.append(case)
        except InputError as error:
            print(f"skipped {row['folder']} ({row['group']}): {error}")
    return cases


def _rows(table: Path) -> list[dict[str, str]]:
    try:
        reader = csv.DictReader(io.StringIO(table.read_text("utf-8-sig")), restval="")
        rows = [{key.strip(): text.strip() for key, text in row.items() if key} for row in reader]
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"{table}: cannot be read: {getattr(error, 'strerror', error)}") from error
    if not rows or not {"folder", "group", "arguments"} <= rows[0].keys():
        raise InputError(f"{table}: needs the columns folder, group and arguments, and a row")
    return [row for row in rows if any(row.values())]


def _recorded(row: dict[str, str], folder: Path) -> Recorded:
    try:
        inputs = _inputs(row["arguments"], folder)
        ekf_rmse = float(row["ekf_rmse"]) if row.get("ekf_rmse") else None
        if ekf_rmse is not None and not 0 < ekf_rmse < float("inf"):
            raise InputError(f"ekf_rmse must be above 0, not {ekf_rmse:g}")
        paths = [value for value in inputs.values() if isinstance(value, Path)] + inputs.get("nav", [])
        paths += [folder / "gps.csv", folder / "truth.csv"]
        files = [file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path])]
        contents = [file_digest(file) for file in files if not file.is_dir()]
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from error
    except ValueError as error:
        raise InputError(str(error)) from error
    digest = fingerprint(row["group"], row["arguments"], ekf_rmse, contents)
    return Recorded(row["folder"], row["group"], folder, row["arguments"], ekf_rmse, digest)


def _inputs(arguments: str, folder: Path) -> dict[str, Any]:
    """The keywords of `read_drive` for these arguments of `navfilter replay`."""
    inputs: dict[str, Any] = {}
    words, readable = iter(shlex.split(arguments)), inspect.signature(read_drive).parameters
    for word in words:
        if not word.startswith("--"):
            if "gps" in inputs:
                raise InputError(f"{word}: is a second log")
            inputs["gps"] = folder / word
            continue
        flag, _, value = word.partition("=")
        if flag not in (*FILE_FLAGS, "--nav", "--gnss") or flag[2:] not in readable:
            raise InputError(f"{flag} is not supported")
        if not (value := value or next(words, "")):
            raise InputError(f"{flag} needs a value")
        if flag == "--nav":
            inputs.setdefault("nav", []).append(folder / value)
        else:
            inputs[flag[2:]] = folder / value if flag in FILE_FLAGS else value
    if "gps" not in inputs:
        raise InputError("its arguments name no log")
    return inputs
