"""A robust GPS-INS sliding-window filter that reports its breakdown point.

The names in `__all__`, here and in `navfilter.robust`, are the stable interface. The rest is internal.
"""

from importlib import import_module
from typing import Any

from navfilter.core.errors import InputError

__version__ = "0.4.0"
__all__ = [
    "Estimate",
    "InputError",
    "Navigator",
    "Result",
    "breakdown_point",
    "error_gain",
    "lss",
    "msod",
    "replay",
    "simulate",
]

_HOMES = {
    "Estimate": "navigator",
    "Navigator": "navigator",
    "Result": "api",
    "replay": "api",
    "simulate": "simulation.export",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `navfilter --help` does not wait for numba and pandas.
    if name not in __all__:
        raise AttributeError(f"module 'navfilter' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"navfilter.{_HOMES.get(name, 'robust')}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
