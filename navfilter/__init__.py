"""A robust GPS-INS sliding-window filter that reports its breakdown point.

The names in `__all__`, here and in `navfilter.robust`, are the stable interface. The rest is internal.
"""

from importlib import import_module
from typing import Any

__version__ = "0.4.0"
_HOMES = {
    "Estimate": "navigator",
    "InputError": "core.errors",
    "Navigator": "navigator",
    "Result": "api",
    "replay": "api",
    "simulate": "simulation.export",
    **dict.fromkeys(("breakdown_point", "error_gain", "lss", "msod"), "robust"),
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `navfilter --help` does not wait for numba and pandas.
    if name not in __all__:
        raise AttributeError(f"module 'navfilter' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"navfilter.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
