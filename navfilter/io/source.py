"""The one place where files are opened and text is decoded."""

import codecs
import mmap
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from navfilter.core.addresses import without_credentials
from navfilter.core.errors import InputError
from navfilter.io.archives import unpack

BLOCK = 1 << 20  # bytes read at a time
LONGEST_LINE = 1 << 20  # bytes; at least BLOCK, since only lines that span blocks are measured
LARGEST_WHOLE = 1 << 30  # bytes of a file that is held in memory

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


def marked_encoding(start: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)


class Source:
    """A plain file or a folder, with the name that the user knows it by."""

    def __init__(self, path: Path, name: str, encoding: str | None = None) -> None:
        self.path, self.name, self._stated_encoding = path, name, encoding
        self.fault = ""  # why only a part of it could be unpacked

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
        if marked := marked_encoding(self.start):
            return marked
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

    def whole(self, *, binary: bool = False) -> bytes:
        """All the text, or all the bytes as stored."""
        if self.path.stat().st_size > LARGEST_WHOLE:
            raise InputError(f"{self.name}: is larger than the limit of {LARGEST_WHOLE >> 30} GiB for its format")
        return self.path.read_bytes() if binary else b"".join(self.chunks())

    def mapped(self) -> mmap.mmap:
        with self.path.open("rb") as stream:
            return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)

    def member(self, path: Path) -> "Source":
        """A file inside this folder."""
        return Source(path, str(Path(self.name) / path.relative_to(self.path)), self._stated_encoding)


class Excerpt(Source):
    """The first lines of a stream, already with line feeds."""

    def __init__(self, text: bytes, name: str) -> None:
        super().__init__(Path(), name)
        self._text = text

    def chunks(self) -> Iterator[bytes]:
        yield self._text


class Edited(Source):
    """A text with each line that is not blank rewritten by `edit(number, line)`. Lines keep their numbers."""

    def __init__(self, source: Source, edit: Callable[[int, str], str]) -> None:
        super().__init__(source.path, source.name)
        self._source, self._edit = source, edit

    def chunks(self) -> Iterator[bytes]:
        for first, block in self._source.blocks():
            lines = enumerate(decode(block).split("\n"), first)
            yield "\n".join(line.strip() and self._edit(number, line) for number, line in lines).encode()


@contextmanager
def open_source(path: Path, encoding: str | None, *, partly: bool = False) -> Iterator[Source]:
    """Open a file or folder. Pipes and archives are unpacked to a scratch folder, `partly` if they are cut short."""
    name = str(path)
    if re.match(r"(?i)ntrips?:/", name) and not os.path.lexists(path):
        shown = without_credentials(name).replace(":/", "://", 1)
        raise InputError(f"{shown}: is a live stream; use it with navfilter live, whose --record saves it for replay")
    try:
        if path.is_dir():
            yield Source(path, name, encoding)
            return
        with TemporaryDirectory(prefix="navfilter-") as scratch:
            unpacked, fault = unpack(path, Path(scratch))
            source = Source(unpacked, name, encoding)
            source.fault = fault
            if fault and not (partly and source.head.strip()):
                raise InputError(f"{name}: {fault}")
            if source.path.is_file() and not source.head.strip():
                raise InputError(f"{name}: is empty")
            yield source
    except FileNotFoundError as error:
        raise InputError(f"{error.filename or name}: no such file or folder") from error
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror or error}") from error
