"""What every command says on standard error: warnings, errors, progress and the compile notice."""

import logging
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stderr
from functools import cache
from typing import Any, TextIO, cast

from navfilter.core.addresses import without_credentials

COMPILING = "Compiling the solvers. This happens once and takes up to a minute."


def _one_line(text: str) -> str:
    """File names and log text may hold line breaks or terminal escapes."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def say(text: str, stream: TextIO) -> None:
    """A line of a summary, even where the terminal lacks some of its letters."""
    print(_one_line(text).encode(stream.encoding, "replace").decode(stream.encoding), file=stream)


def warn(text: str) -> None:
    print(f"warning: {_one_line(text)}", file=sys.stderr)


def fail(text: str) -> None:
    print(f"error: {_one_line(text)}", file=sys.stderr)


class _Censored:
    def __init__(self, stream: TextIO, addresses: dict[str, str]) -> None:
        self._stream, self._addresses = stream, addresses

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        for address, shown in self._addresses.items():
            text = text.replace(address, shown)
        return self._stream.write(text)


def hiding_credentials(arguments: list[str]) -> AbstractContextManager[Any]:
    """A usage error quotes the arguments, and a misplaced address may hold a password."""
    addresses = {one: without_credentials(one) for one in arguments if re.match(r"(?i)ntrips?://.*@", one)}
    return redirect_stderr(cast(TextIO, _Censored(sys.stderr, addresses))) if addresses else nullcontext()


@cache
def announce_compilation() -> None:
    """Say so, once, if numba finds no cached kernel and starts to compile, and warn if the result cannot be kept."""
    from numba.core import event

    from navfilter.core.numerics.cache import log

    class CacheWarnings(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            warn(record.getMessage())

    class Notice(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                print(COMPILING, file=sys.stderr)

        def on_end(self, _: Any) -> None:
            """Nothing to add."""

    event.register("numba:compile", Notice())
    log.addHandler(CacheWarnings())


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work done. The bar shows on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(_one_line(label)), total=1.0)
        yield lambda share: bar.update(task, completed=share)
