"""What all observables share: a width, a lazy layout and a source built on first use."""

from __future__ import annotations

import copy
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from numbers import Number
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info.operators.linear_op import LinearOp
from qiskit.transpiler import TranspileLayout

from ..options import as_flag
from .pauli_only import WATCHED, refuse_pauli_only
from .source import Placed, Source

Part = Literal["both", "real", "imag"]


class Observable(ABC):
    """An observable on `num_qubits` qubits. It never changes once built."""

    num_qubits: int

    def __init__(self, num_bits: int, hermitian: bool) -> None:
        self._hermitian = as_flag("hermitian", hermitian)
        self._qubits = tuple(range(num_bits))
        # Without a layout, a transpiled circuit's own layout may stand in.
        self._laid_out = False
        # Copies with another layout share what has been derived from the content.
        self._derived: dict[str, Any] = {}
        self._resize(num_bits)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # An observable that a release pickled may hold a source of an older kind.
        if "source" in self._derived and not isinstance(self._derived["source"], Source):
            del self._derived["source"]

    def apply_layout(
        self, layout: TranspileLayout | Sequence[int] | None, num_qubits: int | None = None
    ) -> Self:
        """Return the observable on other qubits, as `SparsePauliOp.apply_layout` does.

        Only the layout is stored, so the cost does not depend on the device's width.

        Args:
            layout: A transpiled circuit's layout, or the new index of each qubit.
            num_qubits: The new width. By default, the layout's.

        Returns:
            A new observable that shares this one's entries.

        Raises:
            ValueError: If the layout does not give each qubit a place of its own within the width.
        """
        if layout is None and num_qubits is None:
            return copy.copy(self)
        width = self.num_qubits
        if isinstance(layout, TranspileLayout):
            width = len(layout.final_index_layout(filter_ancillas=False))
            layout = layout.final_index_layout()
        places = list(range(self.num_qubits) if layout is None else layout)
        if num_qubits is not None:
            if num_qubits < width:
                raise ValueError(f"num_qubits must be at least {width}, not {num_qubits}")
            width = num_qubits
        valid = {at for at in places if isinstance(at, int | np.integer) and 0 <= at < width}
        if not len(valid) == len(places) == self.num_qubits:
            raise ValueError(
                f"layout must name {self.num_qubits} different qubits below {width}, not {places}"
            )
        return self._moved(tuple(int(places[qubit]) for qubit in self._qubits), width)

    def _moved(self, qubits: tuple[int, ...], width: int) -> Self:
        result = copy.copy(self)
        result._qubits, result._laid_out = qubits, True
        result._resize(width)
        return result

    def _placed(self) -> Placed:
        if "source" not in self._derived:
            self._derived.setdefault("source", self._build_source())
        return Placed(self._derived["source"], self._qubits)

    def _transition(self, part: Part) -> Observable:
        """Return 2|0⟩⟨1| ⊗ self, or its Hermitian real or imaginary part, ancilla highest."""
        return self._with_ancilla(part, lambda: self._build_transition(part))

    def _with_ancilla(self, name: str, build: Callable[[], Observable]) -> Observable:
        """Build an observable on one more qubit, once, and give it this one's layout."""
        if name not in self._derived:
            self._derived[name] = build()
        result: Observable = self._derived[name]
        if self._laid_out:
            return result._moved((*self._qubits, self.num_qubits), self.num_qubits + 1)
        return result

    @abstractmethod
    def _resize(self, width: int) -> None: ...

    @abstractmethod
    def _build_source(self) -> Source: ...

    @abstractmethod
    def _build_transition(self, part: Part) -> Observable: ...


class LinearObservable(Observable, LinearOp):
    """An observable that Qiskit's algorithms take as an operator."""

    # NumPy scalars then leave `scalar * observable` to us.
    __array_ufunc__ = None

    @property
    def coeffs(self) -> NDArray[np.float64]:
        """One number that bounds the norm. VQD reads it to choose its penalties."""
        return np.array([self._norm_bound()])

    # Hidden from type checkers, which would otherwise accept any attribute.
    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            if name in WATCHED:
                refuse_pauli_only(type(self), name, sys._getframe(1))
            return object.__getattribute__(self, name)

    def __add__(self, other: Any) -> Any:
        if not _is_number(other):
            return self._add(other, getattr(other, "qargs", None))
        # sum() starts from 0.
        return self if other == 0 else self._shifted(as_scalar(other))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        if _is_number(other):
            return self + -as_scalar(other)
        return super().__sub__(other)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def _resize(self, width: int) -> None:
        LinearOp.__init__(self, num_qubits=width)

    def _like(self, result: Any) -> Any:
        """Give the result of some algebra this observable's layout."""
        return result._moved(self._qubits, self.num_qubits) if self._laid_out else result

    def _check_partner(self, other: LinearObservable, qargs: Any) -> None:
        if qargs is not None:
            raise ValueError("qargs is not supported; widen the observable with tensor() first")
        if other.num_qubits != self.num_qubits:
            raise ValueError(
                f"cannot combine observables on {self.num_qubits} and {other.num_qubits} qubits"
            )
        if other._qubits != self._qubits:
            raise ValueError("the observables differ in layout; combine them, then apply_layout")

    def _times_z(self) -> Observable:
        """Return Z ⊗ self, ancilla highest."""
        return self._with_ancilla("times Z", self._build_times_z)

    @abstractmethod
    def _build_times_z(self) -> Observable: ...

    @abstractmethod
    def _shifted(self, value: complex) -> LinearObservable:
        """Return self plus a multiple of the identity."""

    @abstractmethod
    def _norm_bound(self) -> float: ...


def _is_number(value: Any) -> bool:
    """Tell a number, or the array of shape () that an estimate is, from an operator."""
    return isinstance(value, Number) or (isinstance(value, np.ndarray) and not value.ndim)


def as_scalar(value: Any) -> complex:
    """Return a finite number, real where it can be."""
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biufc":
        raise TypeError(f"can only multiply by a number, not {type(value).__name__}; use @ or dot")
    if not np.isfinite(value):
        raise ValueError(f"can only add or multiply by a finite number, not {value}")
    number = complex(value)
    return number if number.imag else number.real
