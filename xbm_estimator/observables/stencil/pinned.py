"""A stencil's function, held to the entries that it gave when the stencil was built."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._util.bits import Ints
from .offsets import Offset, probe_rows
from .snapshot import snapshot

# Relative change that counts as round-off.
_SAME_RTOL = 1e-10


class Pinned:
    """Calls the user's function, and refuses its entries if they are bad or have changed.

    Two checks cover each other. The probe rows show a change of any cause, but only on those rows.
    A snapshot shows one on any row, but only if it comes from a variable that could be copied.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        name: str,
        place: tuple[Offset, tuple[int, ...]],
        copies: dict[int, Any],
    ) -> None:
        self._function, self._name, self._rows = function, name, probe_rows(*place)
        self._probed: NDArray[Any] | None = None
        self._snapshot: Callable[..., Any] | None = None
        # A function that cannot run yet is pinned at its first use, where its faults are reported.
        with suppress(Exception):
            self._pin(copies)

    def __call__(self, *rows: Ints) -> NDArray[Any]:
        if self._probed is None:
            self._pin({})
        values = self._entries(self._function, rows)
        if self._snapshot is not None:
            self._compare(rows, self._entries(self._snapshot, rows), values)
        self._compare(self._rows, self._probed, self._entries(self._function, self._rows))
        return values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pinned) and self._function == other._function

    def __deepcopy__(self, memo: Any) -> Pinned:
        return self

    def __getstate__(self) -> dict[str, Any]:
        # Pickle finds a function by its name, which the snapshot does not own.
        return {**vars(self), "_snapshot": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._take_snapshot({})

    def _pin(self, copies: dict[int, Any]) -> None:
        self._probed = self._entries(self._function, self._rows)
        self._take_snapshot(copies)

    def _take_snapshot(self, copies: dict[int, Any]) -> None:
        # A copy that does not work like its original proves nothing, and is left out.
        with suppress(Exception):
            copy = snapshot(self._function, copies)
            self._compare(self._rows, self._probed, self._entries(copy, self._rows))
            self._snapshot = copy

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
        return values.astype(complex if values.dtype.kind == "c" else float)

    def _compare(self, rows: Sequence[Ints], old: Any, new: NDArray[Any]) -> None:
        if np.array_equal(old, new):
            return
        # The median keeps an entry that is all round-off from failing, and ignores penalty rows.
        changed = abs(new - old) > _SAME_RTOL * np.maximum(abs(old), np.median(abs(old)))
        if changed.any():
            index = int(changed.argmax())
            raise ValueError(
                f"{self._name} has changed since the stencil was built: at row {_row(rows, index)} "
                f"it gave {old[index]} and now gives {new[index]}. Build a new stencil after a "
                "change; in a loop, bind the variable, as in `lambda x, k=k: k * x`"
            )


def _row(rows: Sequence[Ints], index: int) -> tuple[int, ...]:
    return tuple(int(axis[index]) for axis in rows)
