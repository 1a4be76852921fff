"""A linear system, as the one mode of a pair whose mass is the load's outer product."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from qiskit import QuantumCircuit

from ..embedding.definite import null_space
from ..estimator import XBMEstimator
from .budget import Step
from .checks import as_columns, as_hermitian
from .modes import Modes, Precondition, lowest_modes


@dataclass(frozen=True, eq=False)
class Solution:
    """The solution of A x = f. It is NaN if not one step could be taken.

    Attributes:
        x: The solution, in your numbering.
        compliance: fᴴx, which is the work that the load does.
        std: The error of the compliance, which covers the search as well as the last shots.
        circuit: A bound circuit that prepares the solution's amplitudes in the new basis.
        converged: Whether the compliance has met the precision.
        total_shots: Every shot that the estimator returned.
    """

    x: NDArray[Any] = field(repr=False)
    compliance: float
    std: float
    circuit: QuantumCircuit = field(repr=False)
    converged: bool
    total_shots: int
    _modes: Modes = field(repr=False)

    @property
    def _device_seconds(self) -> float:
        return self._modes._device_seconds


def solve(
    matrix: Any,
    load: Any,
    *,
    precision: float = 0.01,
    precondition: Precondition = "cholesky",
    estimator: XBMEstimator | None = None,
    ansatz: QuantumCircuit | None = None,
    optimizer: Any = None,
    max_shots: int | None = None,
    start: Any = None,
    seed: int | np.random.Generator | None = None,
    callback: Callable[[Step], Any] | None = None,
) -> Solution:
    """Solve A x = f for a positive definite A, by the search of `lowest_modes`.

    Under "cholesky" the classical factor alone all but solves the system. The shots have work to do
    under the other bases.

    Args:
        matrix: A, which must be Hermitian and positive definite.
        load: f, as a vector or one column.
        precision: The relative error to reach on the compliance.
        precondition: The change of basis, as for `embed`.
        estimator: As for `lowest_modes`.
        ansatz: As for `lowest_modes`.
        optimizer: As for `lowest_modes`.
        max_shots: The most that the whole search may spend.
        start: An earlier result to go on from, or a guess at x.
        seed: Repeats the start and, on a simulator, the shots.
        callback: As for `lowest_modes`. Its `value` is the compliance.

    Returns:
        The solution `x`, its `compliance` fᴴx with an error `std`, its `circuit`, whether it has
        `converged`, and the `total_shots`.

    Raises:
        TypeError: An argument is of the wrong kind.
        ValueError: The matrix is not positive definite or has too many rows, the load is zero or
            has another length, or an argument has no such value. No shot has then been spent.
    """
    matrix, direction, scale = as_system(matrix, load)

    def report(step: Step) -> Any:
        value, std = _compliance(step.value, step.std, scale)
        return callback and callback(step._replace(value=value, std=std))

    modes = lowest_modes(
        matrix,
        outer_product(direction),
        precision=precision,
        precondition=precondition,
        estimator=estimator,
        ansatz=ansatz,
        optimizer=optimizer,
        max_shots=max_shots,
        start=start._modes if isinstance(start, Solution) else start,
        seed=seed,
        callback=report if callable(callback) else callback,
    )
    assert modes.vectors is not None
    compliance, std = _compliance(modes.values[0], modes.stds[0], scale)
    # The mode has a product of modulus 1 with the direction, so this makes fᴴx the compliance.
    mode = modes.vectors[:, 0]
    x = mode * (np.vdot(mode, direction) * compliance / scale)
    return Solution(
        x, compliance, std, modes.circuits[0], bool(modes.converged[0]), modes.total_shots, modes
    )


def as_system(matrix: Any, load: Any) -> tuple[sp.csr_array, NDArray[Any], float]:
    """Return the matrix, the load scaled to a largest element of 1, and that scale."""
    matrix = as_hermitian("matrix", matrix)
    columns = as_columns("the load", load, matrix.shape[0])
    if columns.shape[1] != 1:
        raise ValueError(f"the load must be one column, not {columns.shape[1]}; solve each in turn")
    if (found := null_space(matrix)) is None:
        raise ValueError(
            "the matrix is not positive definite: some motion has negative energy. Check its sign, "
            "and eliminate Lagrange multipliers; or solve AᴴA x = Aᴴf, which takes far more shots"
        )
    if len(rows := found[1]):
        raise ValueError(
            f"the matrix is singular, not positive definite: the model has {len(rows)} rigid "
            f"motion{'s' * (len(rows) > 1)}. Add supports, such as at row {rows[0]}"
        )
    scale = float(abs(columns).max())
    return matrix, columns[:, 0] / scale, scale


def outer_product(direction: NDArray[Any]) -> sp.csr_array:
    """Return the mass f fᴴ. The pair's one finite eigenvalue is then 1 / (fᴴ A⁻¹ f)."""
    column = sp.csr_array(direction[:, None])
    return column @ column.conj().T


def _compliance(value: float, std: float, scale: float) -> tuple[float, float]:
    compliance = scale * (scale / value)
    return float(compliance), float(abs(compliance * std / value))
