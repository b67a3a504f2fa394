"""Finds the drives under a folder and names them. docs/reference/batch.md gives the rules."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path, PurePosixPath

from navfilter.core.errors import InputError
from navfilter.fleet.journal import JOURNAL_NAME
from navfilter.fleet.recognition import LOGS, TABLES, export_parts, extension, raw_kind, why_not_a_log
from navfilter.io import ReadOptions
from navfilter.io.options import ROLES

TRACK_NAME, SUMMARY_NAME = "track.csv", "summary.csv"
# Of several files for one role, the first of these is used. A receiver's own log says most about each fix.
_GPS_ORDER = (".ubx", ".nmea", *TABLES, *LOGS)
_OTHER_ORDER = (*TABLES, *LOGS)
_NAMES_SHOWN = 5
_is_folder = os.path.isdir  # Path.is_dir raises where a folder on the way is unreadable


@dataclass
class FoundDrive:
    """Paths are relative to the folder that was searched, with forward slashes."""

    place: str  # the drive's folder, or the loose log
    name: str
    inputs: dict[str, str] = field(default_factory=dict)  # by role
    files: list[str] = field(default_factory=list)  # all that reading the inputs opens
    may_be_raw: bool = False  # its format can hold raw GNSS
    nav: list[str] = field(default_factory=list)  # the navigation files beside it
    notes: list[str] = field(default_factory=list)
    fault: str = ""  # why it cannot be run


def find_drives(
    root: Path, output: Path, options: ReadOptions, nav: Sequence[Path] = (), base: Path | None = None
) -> tuple[list[FoundDrive], list[str]]:
    """The drives in order of name, and warnings of what was chosen or passed over. `nav` and `base` serve all."""
    if not _is_folder(root):
        cause = "is not a folder; use navfilter replay for one log" if os.path.lexists(root) else "no such folder"
        raise InputError(f"{root}: {cause}")
    search = _Search(root, output, options, nav, base)
    search.visit(root, (root.resolve(),))
    drives = _named_apart(search.drives)
    warnings = [note for drive in drives for note in drive.notes]
    for reason, names in search.passed_over.items():
        more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
        warnings.append(f"passed over {', '.join(names[:_NAMES_SHOWN])}{more}: {reason}")
    return drives, warnings


class _Search:
    def __init__(self, root: Path, output: Path, options: ReadOptions, nav: Sequence[Path], base: Path | None) -> None:
        self._base = base and os.path.realpath(base)
        self._given_nav = {path.resolve() for path in nav}
        self._root, self._output, self._options = root, Path(os.path.realpath(output)), options
        self.drives: list[FoundDrive] = []
        self.passed_over: dict[str, list[str]] = defaultdict(list)

    def visit(self, folder: Path, trail: tuple[Path, ...]) -> None:
        """`trail` holds the real paths of the folders that led here, and last of this one."""
        try:
            entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith((".", "__MACOSX")))
            entries = [entry for entry in entries if not self._base or os.path.realpath(entry) != self._base]
            if trail[-1] == self._output or (folder / JOURNAL_NAME).exists():
                self._pass_over_results(folder, trail[-1], entries)
                return
            nav = [entry for entry in entries if raw_kind(entry, self._options) == "nav"]
            earlier = len(self.drives)
            rest, is_drive = self._take_drive(folder, [entry for entry in entries if entry not in nav])
        except OSError as error:
            self._add(folder).fault = f"{self._relative(folder)}: cannot be read: {error.strerror}"
            return
        is_kitti = is_drive and any(entry.name == "oxts" for entry in entries)
        for entry in rest:
            if not _is_folder(entry):
                self._take_loose(entry, is_drive)
        self._share_navigation(nav, self.drives[earlier:])
        for entry in filter(_is_folder, rest):
            if is_kitti:
                self._pass_over(entry, "KITTI data other than oxts")
            elif any(above.is_relative_to(entry.resolve()) for above in trail):
                self._pass_over(entry, "a link back to a folder above it")
            else:
                self.visit(entry, (*trail, entry.resolve()))

    def _share_navigation(self, nav: list[Path], drives: list[FoundDrive]) -> None:
        """Give a folder's navigation files to each of its drives that may need them."""
        for drive in drives:
            log = drive.inputs.get("pseudoranges") or drive.inputs.get("gps")
            if log and raw_kind(self._root / log, self._options) == "raw":
                drive.may_be_raw, drive.nav = True, [self._relative(path) for path in nav]
                drive.files += drive.nav
        if not any(drive.may_be_raw for drive in drives):
            for path in nav:
                if path.resolve() not in self._given_nav:
                    self._pass_over(path, "navigation data, with no raw GNSS log in the same folder")

    def _pass_over_results(self, folder: Path, real: Path, entries: list[Path]) -> None:
        if real != self._output:
            self._pass_over(folder, "the results of an earlier run")
        elif folder == self._root or entries and not (folder / JOURNAL_NAME).exists():
            raise InputError(f"{folder}: is among the inputs; choose a new or empty folder for the output")

    def _take_drive(self, folder: Path, entries: list[Path]) -> tuple[list[Path], bool]:
        """Add the folder if it is a drive. Return the entries that are not part of it, and whether it is."""
        roles = {role: self._candidates(role, entries) for role in ROLES}
        parts = export_parts(folder, entries)
        if parts:
            roles["gps"] = [folder]
        elif not roles["gps"]:
            return self._without_gps(folder, entries, [path for paths in roles.values() for path in paths]), False
        files = {file for part in parts for file in (part.rglob("*") if part.is_dir() else [part]) if file.is_file()}
        files |= {paths[0] for paths in roles.values() if paths} - {folder}
        drive = self._add(folder)
        drive.files = sorted(map(self._relative, files))
        for role, paths in roles.items():
            if paths:
                drive.inputs[role] = self._relative(paths[0])
            if paths[1:]:
                drive.notes.append(f"{drive.inputs[role]}: is used, not {' or '.join(p.name for p in paths[1:])}")
        taken = {*parts, *(path for paths in roles.values() for path in paths), folder / "satellite_truth.csv"}
        return [entry for entry in entries if entry not in taken], True

    def _candidates(self, role: str, entries: list[Path]) -> list[Path]:
        """The files ROLE.*, best first."""
        order = _GPS_ORDER if role == "gps" else _OTHER_ORDER
        ranks = {}
        for entry in entries:
            if entry.name.lower().startswith(f"{role}.") and (entry.is_file() or not entry.exists()):
                if extension(entry) in order:
                    ranks[entry] = order.index(extension(entry))
                elif role != "gps" and extension(entry) == ".txt" or self._is_log(entry):
                    ranks[entry] = len(order)
        return sorted(ranks, key=lambda entry: (ranks[entry], len(entry.name)))

    def _without_gps(self, folder: Path, entries: list[Path], sensors: list[Path]) -> list[Path]:
        rest = [entry for entry in entries if entry not in sensors]
        if sensors and not any(entry.is_dir() or self._is_log(entry) for entry in rest):
            names = ", ".join(sensor.name for sensor in sensors)
            self._add(folder).fault = f"{self._relative(folder)}: has {names} but no gps.* file"
        else:
            for sensor in sensors:
                self._pass_over(sensor, "no gps.* file in the same folder")
        return rest

    def _is_log(self, path: Path) -> bool:
        return not why_not_a_log(path, self._options, beside_drive=False)

    def _take_loose(self, path: Path, beside_drive: bool) -> None:
        if reason := why_not_a_log(path, self._options, beside_drive=beside_drive):
            self._pass_over(path, reason)
        else:
            place = self._relative(path)
            stem = PurePosixPath(place.removesuffix(".gz")).with_suffix("")
            self.drives.append(FoundDrive(place, str(stem), {"gps": place}, [place]))

    def _add(self, folder: Path) -> FoundDrive:
        name = self._relative(folder) if folder != self._root else folder.resolve().name or "drive"
        self.drives.append(FoundDrive(name, name))
        return self.drives[-1]

    def _pass_over(self, path: Path, reason: str) -> None:
        self.passed_over[reason].append(self._relative(path))

    def _relative(self, path: Path) -> str:
        return path.relative_to(self._root).as_posix()


def _named_apart(drives: list[FoundDrive]) -> list[FoundDrive]:
    """Case is ignored, because many file systems ignore it."""
    wanted = Counter(drive.name.casefold() for drive in drives)
    taken: set[str] = set()
    for drive in sorted(drives, key=lambda drive: (drive.name != drive.place, drive.place)):
        parts = (drive.place if wanted[drive.name.casefold()] > 1 else drive.name).split("/")
        base = "/".join(part + "_" * (part.casefold() in (TRACK_NAME, SUMMARY_NAME)) for part in parts)
        choices = (base if number == 1 else f"{base}-{number}" for number in count(1))
        drive.name = next(name for name in choices if name.casefold() not in taken)
        taken.add(drive.name.casefold())
    return sorted(drives, key=lambda drive: drive.name)
