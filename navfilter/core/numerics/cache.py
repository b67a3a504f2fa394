"""Keeps compiled kernels on disk, in place of numba's own cache.

numba's key covers a kernel's own file, and not the functions and constants compiled into it from other files. It also
hands damaged files to LLVM, which aborts. Here the key covers every source of the package, and each entry is one file
with a checksum, so that processes share no index. Whatever goes wrong costs a compile.
"""

import logging
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
import numpy as np

from navfilter.core.errors import InputError

PACKAGE = Path(__file__).resolve().parents[2]
SUFFIX = ".kernel"
CHECKSUM_BYTES = sha256().digest_size

log = logging.getLogger(__name__)


def _digest(*facts: Any) -> str:
    return sha256(repr(facts).encode()).hexdigest()[:20]


def _current_build() -> str | None:
    """A digest of the sources and of what compiles them, or None if the sources cannot be read."""
    try:
        files = sorted(path for path in PACKAGE.rglob("*.py") if path.is_file())
        sources = [(path.relative_to(PACKAGE).as_posix(), sha256(path.read_bytes()).digest()) for path in files]
    except OSError:
        return None
    return _digest(sources, numba.__version__, llvmlite.__version__, np.__version__) if sources else None


BUILD = _current_build()  # at import, so that it describes the code that this process runs


@cache
def _folders() -> list[Path]:
    """In order of preference. Each serves one installation and one Python, so all else in it is stale."""
    python = str(sys.implementation.cache_tag)
    installation = f"navfilter-{_digest(str(PACKAGE), python)}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen).absolute() / installation]
    folders = [PACKAGE / "__pycache__" / f"kernels.{python}"]
    with suppress(RuntimeError):  # no home
        user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folders.append(Path(user) / "numba" / installation)
    return folders


def _identity(value: Any) -> Any:
    """What tells apart functions from one source, such as the closures of a factory, alike in every process."""
    value = getattr(value, "py_func", value)
    if isinstance(value, tuple):
        return [_identity(item) for item in value]
    if not hasattr(value, "__code__"):
        return pickle.dumps(value)
    captured = tuple(cell.cell_contents for cell in value.__closure__ or ())
    return value.__module__, value.__qualname__, value.__code__.co_firstlineno, _identity(captured)


class KernelCache:
    """One kernel's entries, with the methods that a numba dispatcher calls on its cache."""

    cache_path = None

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in _folders():
            with suppress(Exception):  # absent, unreadable, or this numba stores its results in another way
                from numba.core.compiler import CompileResult

                content = (folder / self._name(signature, context.codegen())).read_bytes()
                checksum, body = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
                if sha256(body).digest() != checksum:
                    continue
                context.refresh()
                build, stored_signature, result = pickle.loads(body)
                if (build, stored_signature) == (BUILD, signature):
                    return CompileResult._rebuild(context, *result)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if _current_build() != BUILD:  # upgraded under a running process, which may now hold some of each version
            return
        try:
            from numba.core.serialize import dumps

            if result.library.has_dynamic_globals:
                raise ValueError("it holds addresses of this process")
            name, body = self._name(signature, result.codegen), dumps((BUILD, signature, result._reduce()))
        except Exception as error:
            _warn_once(f"numba {numba.__version__} cannot store compiled code, so every run compiles: {error}")
            return
        _store(name, sha256(body).digest() + body)

    def flush(self) -> None:
        """An entry is never out of date, so numba has nothing to discard."""

    def _name(self, signature: Any, codegen: Any) -> str:
        checked = os.environ.get("NUMBA_BOUNDSCHECK")
        variant = _digest(_identity(self._function), str(signature), codegen.magic_tuple(), checked)
        return f"{BUILD}-{self._function.__name__.strip('<>')}-{variant}{SUFFIX}"


def _store(name: str, content: bytes) -> None:
    for folder in _folders():
        with suppress(OSError):
            for entry in folder.glob(f"*{SUFFIX}"):
                if not entry.name.startswith(f"{BUILD}-"):
                    entry.unlink(missing_ok=True)
        scratch = folder / f"{BUILD}-{uuid4().hex}{SUFFIX}"  # named so that it too is swept, if we are killed
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                scratch.write_bytes(content)
                scratch.replace(folder / name)
                return
            finally:
                scratch.unlink(missing_ok=True)
    places = " or ".join(str(folder.parent) for folder in _folders())
    _warn_once(f"cannot write to {places}, so every run compiles; set NUMBA_CACHE_DIR to a writable folder")


@cache
def _warn_once(text: str) -> None:
    log.warning(text)


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a kernel of this package. The key says nothing of code elsewhere, so that is compiled in each process."""
    function = getattr(dispatcher, "py_func", None)  # there is none under NUMBA_DISABLE_JIT
    if BUILD and function and function.__module__.partition(".")[0] == PACKAGE.name:
        dispatcher._cache = KernelCache(function)


def folder_in_use() -> Path:
    """The first folder that holds kernels of this build."""
    for folder in _folders():
        with suppress(OSError):
            if any(folder.glob(f"{BUILD}-*{SUFFIX}")):
                return folder
    raise InputError("the compiled code could not be kept; set NUMBA_CACHE_DIR to a writable folder")
