"""The one exception that means "fix your input"; anything else is a fault of ours."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Bad input. It is a ValueError, whose message is one line that names the file, the place and the cause."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs an extra: pip install 'navfilter[{extra}]'") from error
