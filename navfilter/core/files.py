"""Safe output: written whole or not at all, and never over an input."""

import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from navfilter.core.errors import InputError

_MOST_LINKS = 40


def refuse_overwrite(outputs: Sequence[Path | None], inputs: Iterable[Path | None]) -> None:
    """Stop if an output is one of the inputs, by any name, or if two outputs are the same file."""
    protect_inputs(outputs, inputs)
    seen: set[Path] = set()
    for output in filter(None, outputs):
        if output.resolve() in seen:
            raise InputError(f"{output}: is named for two outputs")
        seen.add(output.resolve())


def protect_inputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    sources = {identity for _, identity in _existing(inputs)}
    for output, identity in _existing(outputs):
        if identity in sources:
            raise InputError(f"{output}: is an input and would be overwritten; choose another output")


def _existing(paths: Iterable[Path | None]) -> Iterator[tuple[Path, tuple[int, int]]]:
    for path in filter(None, paths):
        with suppress(OSError):
            yield path, ((status := path.stat()).st_dev, status.st_ino)


def open_descriptor(path: Path) -> int | None:
    """The descriptor of this process that a path such as /dev/stdout or /dev/fd/3 stands for."""
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) in ("/dev/fd", f"/proc/{os.getpid()}/fd"):
            return int(path.name)
        if not os.path.islink(path):  # noqa: PTH114, because Path.is_symlink raises under an unreadable folder
            break
        path = path.parent / path.readlink()
    return None


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    try:
        if path.exists() and not path.is_file():  # a device or pipe must be written to, not replaced
            yield path
            return
        if (descriptor := open_descriptor(path)) is not None:  # opening it anew would empty a file under `>>`
            with TemporaryDirectory(prefix="navfilter-") as folder:
                yield (scratch := Path(folder, f"output{path.suffix}"))
                with scratch.open("rb") as written, open(descriptor, "wb", closefd=False) as stream:
                    shutil.copyfileobj(written, stream)
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = target.with_name(f".{target.stem}.{os.getpid()}.partial{path.suffix}")
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error
