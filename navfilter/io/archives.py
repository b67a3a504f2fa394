"""Unpack gzip, zip, Unix compress and Hatanaka's Compact RINEX, to a bounded size."""

import gzip
import io
import os
import subprocess
import zipfile
import zlib
from importlib.resources import files
from pathlib import Path
from typing import Any

from navfilter.core.errors import InputError, import_extra

LARGEST_UNPACKED = 4 << 30  # bytes
LARGEST_RATIO = 200  # of unpacked to packed size; logs reach about 20
RATIO_FREE_SIZE = 64 << 20  # bytes that may be unpacked at any ratio

_PIECE = 1 << 20  # bytes


def unpack(path: Path, scratch: Path) -> tuple[Path, str]:
    """The plain file or folder, and the fault if only a part of it could be unpacked."""
    name, fault = str(path), ""
    if not path.is_file():
        with path.open("rb") as stream:
            path = scratch / "piped"
            copy_bounded(stream, path, LARGEST_UNPACKED, name)
    room = room_for(path)
    opening, target = _opening(path), scratch / "unpacked"
    try:
        if opening.startswith(b"\x1f\x8b"):
            path, fault = target, _gunzip(path, target, room, name)
        elif opening.startswith(b"\x1f\x9d"):
            ncompress = import_extra("ncompress", "hatanaka", f"{name}: a .Z file")
            with path.open("rb") as packed, _BoundedFile(target, room, name) as unpacked:
                ncompress.decompress(packed, unpacked)
            path = target
        elif opening.startswith(b"PK\x03\x04"):
            path = _unzip(path, target, room, name)
    except InputError:
        raise
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError, ValueError) as error:
        raise InputError(f"{name}: the archive is cut short or damaged: {error}") from error
    if path.is_file() and b"CRINEX VERS" in _opening(path):
        expanded = scratch / "expanded"
        complaint = _expand_hatanaka(path, expanded, room, name)
        return expanded, fault or complaint
    return path, fault


def room_for(packed: Path) -> int:
    return min(LARGEST_UNPACKED, max(RATIO_FREE_SIZE, LARGEST_RATIO * packed.stat().st_size))


def _opening(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(80)


def _gunzip(path: Path, target: Path, room: int, name: str) -> str:
    try:
        with gzip.open(path) as unpacked:
            copy_bounded(unpacked, target, room, name)
    except EOFError:
        return "the archive is cut short"
    return ""


def _expand_hatanaka(path: Path, target: Path, room: int, name: str) -> str:
    """The package's functions hold all the text in memory and drop it at a cut, so its program is run directly."""
    package = import_extra("hatanaka.bin", "hatanaka", f"{name}: Hatanaka-compressed RINEX")
    program = files(package) / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")
    with (
        path.open("rb") as packed,
        subprocess.Popen(
            [str(program), "-", "-s"], stdin=packed, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as run,
    ):
        try:
            copy_bounded(run.stdout, target, room, name)
        except BaseException:
            run.kill()
            raise
    return "its Hatanaka compression is cut short or damaged" if run.returncode else ""


def _unzip(path: Path, folder: Path, room: int, name: str) -> Path:
    with zipfile.ZipFile(path) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise InputError(f"{name}: is a spreadsheet or another office document; save it as CSV")
        members = [member for member in archive.infolist() if not member.filename.startswith("__MACOSX")]
        _check_size(sum(member.file_size for member in members), room, name)
        folder.mkdir()
        archive.extractall(folder, members)  # which keeps within the folder and the stated sizes
    while folder.is_dir() and len(inside := list(folder.iterdir())) == 1:
        folder = inside[0]
    return folder


class _BoundedFile(io.BufferedWriter):
    def __init__(self, path: Path, room: int, name: str) -> None:
        super().__init__(io.FileIO(path, "w"))
        self._room, self._shown_name = room, name

    def write(self, data: Any, /) -> int:
        _check_size(self.tell() + len(data), self._room, self._shown_name)
        return super().write(data)


def copy_bounded(stream: Any, target: Path, room: int, name: str) -> None:
    with _BoundedFile(target, room, name) as copy:
        while piece := stream.read1(_PIECE):  # `read` would lose what it had gathered before a cut
            copy.write(piece)


def _check_size(size: int, room: int, name: str) -> None:
    if size > room:
        raise InputError(
            f"{name}: unpacks to more than the limit of {LARGEST_UNPACKED >> 30} GiB or {LARGEST_RATIO} times its "
            "size; if it really is a log, unpack it first"
        )
