"""What a folder's runs have finished, so that a rerun need not repeat it. A stored format: docs/reference/batch.md."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import navfilter
from navfilter.core.errors import InputError, system_errors
from navfilter.core.files import atomic_path

JOURNAL_NAME = ".navfilter-resume.jsonl"
VERSION = 1
# Settings newer than the record's format, with their defaults. These are left out of a key, so that stored keys hold.
LATER_SETTINGS: tuple[tuple[str, object], ...] = (
    *(("smoothing", None), ("doppler", None), ("gnss", "auto"), ("vehicle", None), ("fix_sigma", None)),
    *(("speed_scale_sigma", None), ("yaw_rate_bias_sigma_deg", None), ("yaw_rate_bias_walk_deg", None)),
    *(("mask", None), ("systems", None), ("exclude", None), ("shared_bands", frozenset())),
)

Row = dict[str, Any]


def fingerprint(*causes: Any) -> str:
    """Of all that a result depends on: plain values and dataclasses, and this release."""
    text = json.dumps([navfilter.__version__, *causes], default=_fields, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _fields(settings: Any) -> Row:
    return asdict(settings, dict_factory=lambda pairs: dict(pair for pair in pairs if pair not in LATER_SETTINGS))


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Journal:
    """A line is appended for each result, so a run that is killed loses at most the line it was writing."""

    def __init__(self, folder: Path, command: str) -> None:
        self._path = folder / JOURNAL_NAME
        self.results: dict[str, Row] = {}
        with system_errors(f"{self._path}: cannot be read"):
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{folder}: is a file; name a folder")
            lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        header, *entries = [_parsed(line) for line in lines] or [{}]
        if isinstance(version := header.get("version"), int) and version > VERSION:
            raise InputError(f"{self._path}: version {version} is newer than this navfilter reads ({VERSION})")
        if version == VERSION:
            if header.get("command") != command:
                raise InputError(f"{folder}: holds the results of navfilter {header.get('command')}; choose another")
            for entry in entries:
                if isinstance(entry.get("key"), str) and isinstance(entry.get("result"), dict):
                    self.results[entry["key"]] = entry["result"]
        with atomic_path(self._path) as scratch:  # which mends a line that was cut short
            scratch.write_text(
                _line(version=VERSION, command=command)
                + "".join(_line(key=key, result=result) for key, result in self.results.items())
            )

    def add(self, key: str, result: Row) -> None:
        self.results[key] = result
        with system_errors(f"{self._path}: cannot be written"), self._path.open("a") as file:
            file.write(_line(key=key, result=result))


def _line(**fields: Any) -> str:
    return json.dumps(fields) + "\n"


def _parsed(line: bytes) -> Row:
    with suppress(ValueError, RecursionError):
        if isinstance(entry := json.loads(line), dict):
            return entry
    return {}
