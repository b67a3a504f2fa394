"""The one exception that means "fix your input"; anything else is a fault of ours."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Bad input. It is a ValueError, whose message is one line that names the file, the place and the cause."""


@contextmanager
def system_errors(what: str) -> Iterator[None]:
    """Report an OSError in the block as bad input: `what` could not be done, and then the system's reason."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{what}: {error.strerror}") from error


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs an extra: pip install 'navfilter[{extra}]'") from error
