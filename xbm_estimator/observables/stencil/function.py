"""A stencil's function, checked against the entries that it gave when the stencil was built."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import CellType, FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._util.bits import Ints
from .offsets import Offset, all_rows, probe_rows, row_ranges

# Relative change that counts as round-off.
_SAME_RTOL = 1e-10
_MOST_TABULATED_ROWS = 2**20


class CheckedFunction:
    """Calls the user's function, and refuses its entries if they are bad or have changed.

    Every call compares the probe rows, so that most changes show before a shot is spent. On a small
    grid it also compares the rows that were asked for with a table of all the first entries.
    """

    def __init__(
        self, function: Callable[..., Any], name: str, offset: Offset, axes: tuple[int, ...]
    ) -> None:
        self._function, self._name, self._offset, self._axes = function, name, offset, axes
        self._probe_rows = probe_rows(offset, axes)
        self._probed: NDArray[Any] | None = None
        self._tabulated: NDArray[Any] | None = None
        self._early_bound: Callable[..., Any] | None = None
        # A function that cannot run yet is recorded at its first use, which reports its faults.
        with suppress(Exception):
            self._record()

    def __call__(self, *rows: Ints) -> NDArray[Any]:
        if self._probed is None:
            self._record()
        values = self._entries(self._function, rows)
        if self._tabulated is not None:
            ranges = row_ranges(self._offset, self._axes)
            places = tuple(axis - start for axis, (start, _) in zip(rows, ranges, strict=True))
            self._compare(rows, self._tabulated[places], values)
        elif self._early_bound is not None:
            self._compare(rows, self._entries(self._early_bound, rows), values)
        self._check_probe_rows(self._function)
        return values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckedFunction) and self._function == other._function

    def __deepcopy__(self, memo: Any) -> CheckedFunction:
        return self

    def __getstate__(self) -> dict[str, Any]:
        # Pickle finds a function by its name, which a copy of it does not own.
        return {**vars(self), "_early_bound": None}

    def _record(self) -> None:
        self._probed = self._entries(self._function, self._probe_rows)
        shape = [stop - start for start, stop in row_ranges(self._offset, self._axes)]
        # A fault on a row that is never sampled is no error, so both of these may fail.
        with suppress(Exception), np.errstate(all="ignore"):
            if math.prod(shape) <= _MOST_TABULATED_ROWS:
                entries = np.asarray(self._function(*all_rows(self._offset, self._axes)))
                self._tabulated = _in_double_precision(entries).reshape(shape)
            elif isinstance(self._function, FunctionType):
                early_bound = _bind_early(self._function)
                self._check_probe_rows(early_bound)
                self._early_bound = early_bound

    def _check_probe_rows(self, function: Callable[..., Any]) -> None:
        self._compare(self._probe_rows, self._probed, self._entries(function, self._probe_rows))

    def _entries(self, function: Callable[..., Any], rows: Sequence[Ints]) -> NDArray[Any]:
        """Call the function on fresh arrays, and return a checked copy of its result."""
        values = np.asarray(function(*(axis.copy() for axis in rows)))
        if values.dtype.kind not in "biufc":
            raise TypeError(f"{self._name} must return numbers, not an array of {values.dtype}")
        if values.shape != rows[0].shape:
            raise ValueError(
                f"{self._name} returned shape {values.shape} for coordinates of shape "
                f"{rows[0].shape}; return one value per row, or give a constant as a number"
            )
        if not np.isfinite(values).all():
            index = int(np.argmin(np.isfinite(values)))
            raise ValueError(
                f"{self._name} returned {values[index]} at row {_row(rows, index)}; every entry "
                "must be finite, not NaN or infinite"
            )
        return _in_double_precision(values)

    def _compare(self, rows: Sequence[Ints], old: Any, new: NDArray[Any]) -> None:
        if np.array_equal(old, new):
            return
        # The median keeps an entry that is all round-off from failing, and ignores penalty rows.
        changed = abs(new - old) > _SAME_RTOL * np.maximum(abs(old), np.median(abs(old)))
        changed |= ~np.isfinite(old)
        if changed.any():
            index = int(changed.argmax())
            raise ValueError(
                f"{self._name} has changed since the stencil was built: at row {_row(rows, index)} "
                f"it gave {old[index]} and now gives {new[index]}. Build a new stencil after a "
                "change; in a loop, bind the variable, as in `lambda x, k=k: k * x`"
            )


def _bind_early(function: FunctionType) -> FunctionType:
    """Return a copy of a function whose variables keep the values that they have now.

    A grid too large to tabulate needs this for one common slip: a loop that builds a lambda for
    each place of a narrow feature, which the probe rows all miss.
    """
    cells = tuple(CellType(cell.cell_contents) for cell in function.__closure__ or ())
    result = FunctionType(function.__code__, dict(function.__globals__), closure=cells)
    result.__defaults__, result.__kwdefaults__ = function.__defaults__, function.__kwdefaults__
    return result


def _in_double_precision(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(complex if values.dtype.kind == "c" else float)


def _row(rows: Sequence[Ints], index: int) -> tuple[int, ...]:
    return tuple(int(axis[index]) for axis in rows)
