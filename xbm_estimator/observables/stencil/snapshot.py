"""A copy of a function that keeps the variables it reads as they are now."""

from __future__ import annotations

import copy
from contextlib import suppress
from functools import partial
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MethodType,
    MethodWrapperType,
    ModuleType,
)
from typing import Any

import numpy as np

# Beyond this many objects the rest are shared, so that a large model is not walked.
_MOST_OBJECTS = 10_000
_SHARED = (int, float, complex, str, type, ModuleType, np.memmap)
_BUILTIN_METHODS = (BuiltinMethodType, MethodWrapperType)


def snapshot(value: Any, copies: dict[int, Any]) -> Any:
    """Copy closures, the globals that they name, arrays, containers and plain objects.

    `copy.deepcopy` leaves functions alone. Here modules, classes and files are shared.

    Args:
        value: What to copy.
        copies: The copies made so far, by the id of their originals, which must stay alive.
    """
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, _SHARED) or len(copies) > _MOST_OBJECTS:
        return value
    inner = partial(snapshot, copies=copies)
    result: Any
    if isinstance(value, FunctionType):
        return _function(value, copies)
    if isinstance(value, MethodType):
        return MethodType(inner(value.__func__), inner(value.__self__))
    if isinstance(value, _BUILTIN_METHODS) and isinstance(value.__self__, np.ndarray):
        return getattr(inner(value.__self__), value.__name__)
    if isinstance(value, partial):
        return partial(inner(value.func), *map(inner, value.args), **inner(value.keywords))
    if type(value) is tuple:
        return tuple(map(inner, value))
    if isinstance(value, np.ndarray) and 0 in value.strides:
        return value  # A broadcast array can be far larger than its memory.
    if isinstance(value, np.ndarray | set | bytearray):
        result = copies[id(value)] = value.copy()
    elif type(value) is list:
        result = copies[id(value)] = []
        result.extend(map(inner, value))
    elif type(value) is dict:
        result = copies[id(value)] = {}
        result.update((key, inner(item)) for key, item in value.items())
    elif (result := _blank(value)) is not value:
        copies[id(value)] = result
        vars(result).update((key, inner(item)) for key, item in vars(value).items())
    return result


def _blank(value: Any) -> Any:
    """Return a shallow copy of a plain object, or else the object."""
    # The copy of an object with a finalizer could close what the original still uses.
    if hasattr(value, "__dict__") and not hasattr(value, "__del__"):
        with suppress(Exception):
            if vars(result := copy.copy(value)) is not vars(value):
                return result
    return value


def _function(function: FunctionType, copies: dict[int, Any]) -> FunctionType:
    scope, originals = dict(function.__globals__), function.__closure__ or ()
    cells = tuple(CellType() for _ in originals)
    result = copies[id(function)] = FunctionType(function.__code__, scope, closure=cells)
    result.__defaults__ = snapshot(function.__defaults__, copies)
    result.__kwdefaults__ = snapshot(function.__kwdefaults__, copies)
    vars(result).update(snapshot(vars(function), copies))
    for cell, original in zip(cells, originals, strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            cell.cell_contents = snapshot(original.cell_contents, copies)
    for name in _names(function.__code__) & scope.keys():
        scope[name] = snapshot(scope[name], copies)
    return result


def _names(code: CodeType) -> set[str]:
    nested = (_names(one) for one in code.co_consts if isinstance(one, CodeType))
    return set(code.co_names).union(*nested)
