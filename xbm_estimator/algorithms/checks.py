"""What every algorithm here asks of a matrix, before it spends a shot."""

from __future__ import annotations

from typing import Any

from ..observables.base import LinearObservable


def check_hermitian(operator: Any) -> None:
    """Refuse a matrix whose values may be complex, since qiskit-algorithms keeps real parts."""
    if isinstance(operator, LinearObservable):
        if not operator._hermitian:
            raise ValueError(
                f"this algorithm needs a Hermitian operator, not {operator!r}; build it without "
                "hermitian=False"
            )
        operator._placed()
