"""One diagonal of a stencil: a number plus multiples of the user's functions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.bits import Ints
from .base import as_scalar
from .offsets import Offset


@dataclass(frozen=True)
class Call:
    """`weight * function(row + shift)`, on as many axes as `shift` has."""

    function: Callable[..., Any]
    name: str
    shift: Offset
    weight: complex = 1.0
    conjugated: bool = False

    def unweighted(self, rows: Sequence[Ints]) -> NDArray[Any]:
        """Call the function on fresh arrays and check what it returns."""
        points = [axis + step for axis, step in zip(rows, self.shift, strict=False)]
        values = np.asarray(self.function(*points))
        if values.dtype.kind not in "biufc":
            raise TypeError(f"{self.name} must return numbers, not an array of {values.dtype}")
        if values.shape != rows[0].shape:
            raise ValueError(
                f"{self.name} returned shape {values.shape} for coordinates of shape "
                f"{rows[0].shape}; return one value per row, or give a constant as a number"
            )
        if not np.isfinite(values).all():
            index = int(np.argmin(np.isfinite(values)))
            row = tuple(
                int(axis[index]) + step for axis, step in zip(rows, self.shift, strict=False)
            )
            raise ValueError(
                f"{self.name} returned {values[index]} at row {row}; every entry must be finite, "
                "not NaN or infinite"
            )
        values = values.astype(complex if values.dtype.kind == "c" else float, copy=False)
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
