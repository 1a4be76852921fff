"""One diagonal of a stencil: a number plus multiples of the user's functions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._util.bits import Ints
from ..base import as_scalar
from .offsets import Offset


@dataclass(frozen=True)
class Call:
    """`weight * function(row + shift)`, on as many axes as `shift` has."""

    function: Callable[..., NDArray[Any]]
    shift: Offset
    weight: complex = 1.0
    conjugated: bool = False

    def unweighted(self, rows: Sequence[Ints]) -> NDArray[Any]:
        """Return the function's values, without the weight."""
        values = self.function(*(axis + step for axis, step in zip(rows, self.shift, strict=False)))
        return values.conj() if self.conjugated else values


@dataclass(frozen=True)
class Coefficient:
    """The entries A[x, x + offset] of one offset, as a function of x."""

    number: complex = 0.0
    calls: tuple[Call, ...] = ()

    def at(self, rows: Sequence[Ints]) -> NDArray[Any]:
        """Return the entry of each row."""
        values = np.full(rows[0].shape, self.number)
        for call in self.calls:
            values = values + call.weight * call.unweighted(rows)
        return values

    def parts(self, rows: Sequence[Ints]) -> tuple[bool, bool]:
        """Tell whether real and imaginary entries are possible, judging functions by dtype."""
        weights = [self.number]
        for call in self.calls:
            weights.append(1 + 1j if np.iscomplexobj(call.unweighted(rows)) else call.weight)
        return any(weight.real for weight in weights), any(weight.imag for weight in weights)

    def __bool__(self) -> bool:
        return bool(self.number or self.calls)

    def __add__(self, other: Coefficient) -> Coefficient:
        return Coefficient(self.number + other.number, self.calls + other.calls)

    def scaled(self, factor: complex) -> Coefficient:
        """Return a multiple."""
        calls = (replace(call, weight=as_scalar(factor * call.weight)) for call in self.calls)
        return Coefficient(as_scalar(factor * self.number), tuple(calls) if factor else ())

    def conjugate(self) -> Coefficient:
        """Return the complex conjugate."""
        calls = (
            replace(call, weight=call.weight.conjugate(), conjugated=not call.conjugated)
            for call in self.calls
        )
        return Coefficient(self.number.conjugate(), tuple(calls))

    def shifted(self, offset: Offset) -> Coefficient:
        """Return the function x -> self(x + offset)."""
        calls = (
            replace(call, shift=tuple(a + b for a, b in zip(call.shift, offset, strict=False)))
            for call in self.calls
        )
        return Coefficient(self.number, tuple(calls))

    def times_z(self, num_axes: int) -> Coefficient:
        """Return it on a grid with one more axis, of two points, and negated on the second."""
        return Coefficient(calls=(Call(self._signed, (0,) * (num_axes + 1)),))

    def _signed(self, *rows: Ints) -> NDArray[Any]:
        return self.at(rows[:-1]) * (1 - 2 * rows[-1])
