"""The one place where files are unpacked and text is decoded."""

import codecs
import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from navfilter.errors import InputError

BLOCK = 1 << 20  # bytes read at a time
LONGEST_LINE = 1 << 20  # bytes; at least BLOCK, since only lines that span blocks are measured
LARGEST_UNPACKED = 4 << 30  # bytes
LARGEST_RATIO = 200  # of unpacked to packed size; logs reach about 20
RATIO_FREE_SIZE = 64 << 20  # bytes that may be unpacked at any ratio

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(data: bytes) -> str:
    """Numbers read the same in every legacy code page, so the commonest one stands for them all."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        lines = data.split(b"\n")  # one stray byte must not change how the other lines read
        return "\n".join(map(decode, lines)) if len(lines) > 1 else data.decode("cp1252", errors="replace")


class Source:
    """A plain file or a folder, with the name that the user knows it by."""

    def __init__(self, path: Path, name: str, encoding: str | None = None) -> None:
        self.path, self.name, self._stated_encoding = path, name, encoding

    @cached_property
    def start(self) -> bytes:
        """The first block, as stored."""
        with self.path.open("rb") as stream:
            return stream.read(BLOCK)

    @cached_property
    def head(self) -> bytes:
        """The first block, as text."""
        return next(self.chunks(), b"")

    @cached_property
    def _encoding(self) -> str | None:
        for mark, encoding in _MARKS:
            if self.start.startswith(mark):
                return encoding
        opening = self.start[:64]
        for high, low, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
            if len(opening) > 8 and all(opening[low::2]) and not any(opening[high::2]):
                return self._stated_encoding or encoding
        return self._stated_encoding

    def chunks(self) -> Iterator[bytes]:
        """The text in pieces that `decode` reads, with every line end as a line feed."""
        decoder = codecs.getincrementaldecoder(self._encoding)("replace") if self._encoding else None
        after_return = False
        with self.path.open("rb") as stream:
            while chunk := stream.read(BLOCK):
                try:
                    chunk = decoder.decode(chunk).encode() if decoder else chunk
                except UnicodeError as error:
                    raise InputError(f"{self.name}: is not {self._encoding} text; check --encoding") from error
                chunk, after_return = chunk.removeprefix(b"\n" * after_return), chunk.endswith(b"\r")
                yield chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk

    def blocks(self, *, binary: bool = False) -> Iterator[tuple[int, bytes]]:
        """Runs of whole lines, each with its first line's number. `binary` lifts the limit on line length."""
        line, rest = 1, b""
        for chunk in self.chunks():
            rest += chunk
            if len(rest) > LONGEST_LINE and rest.find(b"\n", 0, LONGEST_LINE + 1) < 0:
                if not binary:
                    raise InputError(f"{self.name}: line {line} is longer than the limit of {LONGEST_LINE >> 20} MiB")
                rest = rest[-BLOCK:]
            end = rest.rfind(b"\n") + 1
            if end:
                yield line, rest[:end]
                line += rest.count(b"\n")
                rest = rest[end:]
        if rest:
            yield line, rest

    def lines(self) -> Iterator[tuple[int, str]]:
        """The numbers and stripped text of the lines that are not blank."""
        for first, block in self.blocks():
            for number, line in enumerate(decode(block).split("\n"), first):
                if line := line.strip():
                    yield number, line

    def member(self, path: Path) -> "Source":
        """A file inside this folder."""
        return Source(path, str(Path(self.name) / path.relative_to(self.path)), self._stated_encoding)


@contextmanager
def open_source(path: Path, encoding: str | None) -> Iterator[Source]:
    """Open a file or folder. Pipes, gzip files and zip archives are unpacked to a scratch folder."""
    name = str(path)
    try:
        if path.is_dir():
            yield Source(path, name, encoding)
            return
        with TemporaryDirectory(prefix="navfilter-") as scratch:
            source = Source(_unpack(path, Path(scratch)), name, encoding)
            if source.path.is_file() and not source.head.strip():
                raise InputError(f"{name}: is empty")
            yield source
    except FileNotFoundError as error:
        raise InputError(f"{error.filename or name}: no such file or folder") from error
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror or error}") from error


def _unpack(path: Path, scratch: Path) -> Path:
    name = str(path)
    if not path.is_file():
        with path.open("rb") as stream:
            path = scratch / "piped"
            _copy(stream, path, LARGEST_UNPACKED, name)
    with path.open("rb") as stream:
        magic = stream.read(4)
    room = min(LARGEST_UNPACKED, max(RATIO_FREE_SIZE, LARGEST_RATIO * path.stat().st_size))
    try:
        if magic.startswith(b"\x1f\x8b"):
            with gzip.open(path) as unpacked:
                _copy(unpacked, scratch / "unpacked", room, name)
            return scratch / "unpacked"
        if magic == b"PK\x03\x04":
            return _unzip(path, scratch / "unpacked", room, name)
    except InputError:
        raise
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError, ValueError) as error:
        raise InputError(f"{name}: the archive is cut short or damaged: {error}") from error
    return path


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


def _copy(stream: IO[bytes] | gzip.GzipFile, target: Path, room: int, name: str) -> None:
    with target.open("wb") as copy:
        while chunk := stream.read(BLOCK):
            _check_size(copy.tell() + len(chunk), room, name)
            copy.write(chunk)


def _check_size(size: int, room: int, name: str) -> None:
    if size > room:
        raise InputError(
            f"{name}: unpacks to more than the limit of {LARGEST_UNPACKED >> 30} GiB or {LARGEST_RATIO} times its "
            "size; if it really is a log, unpack it first"
        )
