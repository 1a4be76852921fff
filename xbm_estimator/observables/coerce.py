"""Reading any accepted form of observable, alone or in an array."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from qiskit.primitives import ObservablesArray
from qiskit.quantum_info import Operator, PauliList

from .._util.cache import Cache
from .base import Observable
from .matrix.observable import MatrixObservable
from .matrix.source import matrix_digest
from .pauli.observable import PAULI_TYPES, Letters, PauliObservable


def _nbytes(observable: Observable) -> int:
    return 3 * observable._matrix.data.nbytes if isinstance(observable, MatrixObservable) else 0


# A plain matrix or Pauli sum may change between calls, so it is known by its content. Handing back
# the same object for the same content is what lets a VQE loop reuse its plan.
_SEEN: Cache[Observable] = Cache(1024, _nbytes)


def as_observables(given: Any) -> NDArray[Any]:
    """Return an array of `Observable`, of shape () for a single one."""
    shape, leaves = _flatten(given)
    result = np.empty(len(leaves), dtype=object)
    for index, leaf in enumerate(leaves):
        result[index] = _as_observable(leaf)
    return result.reshape(shape)


def _as_observable(given: Any) -> Observable:
    if isinstance(given, Observable):
        return given
    # A DOK matrix is a Mapping too.
    if isinstance(given, PAULI_TYPES) and not sp.issparse(given):
        letters = Letters.of(given)
        return _SEEN.get(letters.digest(), lambda: PauliObservable(letters))
    matrix = MatrixObservable(given)
    return _SEEN.get((matrix_digest(matrix._matrix), matrix._tolerance), lambda: matrix)


def _flatten(given: Any) -> tuple[tuple[int, ...], list[Any]]:
    if isinstance(given, (Observable, Operator, *PAULI_TYPES)) or sp.issparse(given):
        return (), [given]
    if isinstance(given, ObservablesArray):
        given = given.sparse_observables_array()
    if isinstance(given, np.ndarray):
        if given.dtype.kind in "biufc" and given.ndim <= 2:
            return (), [given]
        if not given.ndim:
            return _flatten(given.item())
        if not given.size:
            return given.shape, []
    elif not isinstance(given, Sequence | PauliList) or isinstance(given, bytes):
        raise TypeError(
            f"Invalid observable type: {type(given)}. Give a matrix, a MatrixObservable, a "
            "StencilObservable, one of Qiskit's observables, or a list of these"
        )
    if _is_table(given):
        return (), [given]
    children = [_flatten(child) for child in given]
    shapes = {shape for shape, _ in children} or {()}
    if len(shapes) > 1:
        raise ValueError(f"the nested observables are ragged, with shapes {sorted(shapes)}")
    return (len(children), *shapes.pop()), [leaf for _, leaves in children for leaf in leaves]


def _is_table(given: Any) -> bool:
    """Tell whether nested lists spell one matrix rather than a list of observables."""
    row = given[0] if len(given) else None
    if isinstance(row, str | Mapping) or not isinstance(row, Sequence | np.ndarray):
        return False
    return getattr(row, "ndim", 1) == 1 and len(row) > 0 and isinstance(row[0], Number)
