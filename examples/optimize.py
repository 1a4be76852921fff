"""An optimizer for the examples that copes with shot noise."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

Values = NDArray[np.float64]
PROBES = np.array([0, 2, 4]) * np.pi / 3
ANGLES = np.linspace(-np.pi, np.pi, 2001)


def rotosolve(
    fun: Callable[[Values], Any],
    x0: Values,
    sweeps: int,
    cost: Callable[[Values], Values] = np.ravel,
    **_: Any,
) -> OptimizeResult:
    """Minimize one angle at a time.

    An expectation value is a sinusoid in any one rotation angle, so three estimates fix it.

    Args:
        fun: Takes rows of angles and returns one or more expectation values for each row.
        cost: Turns rows of those values into the quantity to minimize.
    """
    x, now = np.array(x0, dtype=float), np.inf
    for sweep in range(1, sweeps + 1):
        # Shorter steps near the end average the noise away.
        damping = 1 / max(1, sweep - sweeps + 5)
        for step in np.eye(len(x)):
            probed = np.reshape(fun(x + np.outer(PROBES, step)), (3, -1))
            costs = cost((1 + 2 * np.cos(ANGLES[:, None] - PROBES)) / 3 @ probed)
            x, now = x + damping * ANGLES[costs.argmin()] * step, costs[len(ANGLES) // 2]
        print(f"  sweep {sweep} of {sweeps}: {now:.5g}", flush=True)
    return OptimizeResult(x=x, fun=now, nfev=3 * len(x) * sweeps)
