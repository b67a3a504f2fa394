"""A deep copy for the state of filters, many times quicker than `copy.deepcopy`."""

import copy
from collections import Counter, deque
from functools import cache
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

from navfilter.core.numerics.records import raw

State = TypeVar("State")

# A lone record or a namespace holds a filter's constants; what changes is kept in arrays.
_SHARED = {float, int, bool, complex, str, type(None), np.float64, np.int64, np.bool_, np.void, SimpleNamespace}


def clone(state: State) -> State:
    """An object held in two places is copied once, but views of one array become separate arrays.

    Frozen dataclasses are shared, and a list must hold items of one type.
    """
    return cast(State, _clone(state, {}))


def _clone(value: Any, copies: dict[int, Any]) -> Any:
    kind: Any = type(value)
    if kind in _SHARED or _is_frozen(kind):
        return value
    if (known := copies.get(id(value))) is not None:
        return known
    new: Any
    if kind is np.ndarray:
        new = raw(value).copy().view(value.dtype) if value.dtype.names else value.copy()
    elif kind is list and value and type(value[0]) is tuple and _SHARED.issuperset(map(type, value[0])):
        new = value.copy()  # spans, of which there may be thousands
    elif kind is list or kind is tuple:
        new = kind([_clone(item, copies) for item in value])
    elif kind is dict:
        new = {key: _clone(item, copies) for key, item in value.items()}
    elif kind is deque:
        new = deque([_clone(item, copies) for item in value], value.maxlen)
    elif kind is Counter:
        new = value.copy()
    elif hasattr(kind, "__deepcopy__"):
        new = value.__deepcopy__(copies)
    elif _is_plain(kind):
        new = copies[id(value)] = object.__new__(kind)
        own = vars(new)
        own.update(vars(value))
        for name, item in own.items():
            if type(item) not in _SHARED:
                own[name] = _clone(item, copies)
    else:
        new = copy.deepcopy(value, copies)
    copies[id(value)] = new
    return new


@cache
def _is_frozen(kind: type) -> bool:
    return bool(getattr(getattr(kind, "__dataclass_params__", None), "frozen", False))


@cache
def _is_plain(kind: type) -> bool:
    ours = all(base is object or base.__module__.startswith("navfilter") for base in kind.__mro__)
    return ours and not hasattr(kind, "__slots__")
