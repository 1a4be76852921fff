"""Running the user's optimizer on a measured quotient, and judging where it ends."""

from __future__ import annotations

import inspect
import math
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from scipy.optimize import minimize, show_options

from ..._util.bits import Floats
from ..budget import Budget, OutOfBudget, Stopped
from ..gradient import Quotient
from ..search import SHOT_SHARE, Mode
from .quotients import Energies, StoredQuotient, WideQuotient

# The optimizer starts afresh from its own result at most this often.
_MOST_ROUNDS = 3
# A central difference is exact at any width for a rotation, and a wide one has less noise.
_DIFFERENCE = 0.4
# The noise of a value, beside the precision or else beside the spread of the last values.
_NOISE_SHARE, _SPREAD_SHARE = 0.2, 0.02
_FIRST_SHOTS, _MOST_GROWTH = 1024, 4
# A value near 0 would take shots without end.
_MOST_SHOTS_TIMES_PRECISION_SQUARED = 1e4
# The share of the caps that is held back for the last measurement.
_LAST_SHARE = 0.05


def check_ansatz(ansatz: Any, num_qubits: int) -> None:
    """Refuse a circuit that cannot be the ansatz."""
    if not isinstance(ansatz, QuantumCircuit):
        raise TypeError(f"ansatz must be a QuantumCircuit, not {type(ansatz).__name__}")
    if ansatz.layout is not None:
        raise ValueError("ansatz has been transpiled; pass it as written, and it will be compiled")
    if ansatz.num_qubits != num_qubits:
        raise ValueError(f"ansatz must have {num_qubits} qubits, not {ansatz.num_qubits}")
    if not ansatz.num_parameters:
        raise ValueError("ansatz has no parameters to optimize")
    if ansatz.count_ops().keys() & {"measure", "reset"}:
        raise ValueError("ansatz must prepare one state, without measurements or resets")


def as_minimizer(optimizer: Any) -> Callable[..., Any]:
    """Return a function of `fun`, `x0` and `jac`, whose result has an `x`."""
    if isinstance(optimizer, str | None):
        try:
            show_options("minimize", optimizer or "COBYLA", disp=False)
        except ValueError:
            raise ValueError(f"optimizer {optimizer!r} is no method of SciPy's minimize") from None
        optimizer = partial(minimize, method=optimizer or "COBYLA")
    function = getattr(optimizer, "minimize", optimizer)
    if not callable(function) or isinstance(optimizer, type):
        raise TypeError(
            "optimizer must be an instance of one of qiskit-algorithms', a function like "
            f"scipy.optimize.minimize, or the name of its method, not {optimizer!r}"
        )
    parameters = inspect.signature(function).parameters.values()
    takes_all = any(one.kind is one.VAR_KEYWORD for one in parameters)
    names = {"jac", "bounds"} if takes_all else {one.name for one in parameters}

    def minimizer(fun: Any, x0: Floats, jac: Any) -> Any:
        extras = {"jac": jac} if "jac" in names else {}
        if any(one.name == "bounds" and one.default is one.empty for one in parameters):
            extras["bounds"] = None
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Method .* does not use gradient")
            return function(fun=fun, x0=x0, **extras) if takes_all else function(fun, x0, **extras)

    return minimizer


class Objective:
    """The function that the optimizer sees. It sets its own shots, and keeps the best angles."""

    def __init__(
        self,
        quotient: StoredQuotient | WideQuotient,
        budget: Budget,
        precision: float,
        mode: Mode,
        report: Callable[[], None],
    ) -> None:
        self._quotient, self._budget, self._precision = quotient, budget, precision
        self._mode, self._report = mode, report
        self._shots = self._least = max(_FIRST_SHOTS, budget.least_shots)
        self._most = max(self._least, int(_MOST_SHOTS_TIMES_PRECISION_SQUARED / precision**2))
        self._recent: deque[float] = deque(maxlen=10)
        self._scale = 1.0

    def value(self, angles: Floats) -> Any:
        """Return a rising function of the quotient, of order 1. Several points may come joined."""
        points = np.reshape(angles, (-1, len(self._mode.resume)))
        values, stds = _ratio(self._quotient.estimate(self._budget, points, self._shots))
        best = int((values + stds).argmin())
        if not values[best] + stds[best] >= sum(self._mode.quotient):
            self._record(points[best], Quotient(values[best], stds[best]))
        self._recent.append(values[best])
        size = self._quotient.size(values[best])
        target = max(_NOISE_SHARE * self._precision * size, _SPREAD_SHARE * np.std(self._recent))
        self._resize(stds[best], target)
        self._report()
        if self._quotient.is_positive:
            scaled = np.log(np.maximum(values, stds) / self._scale)
        else:
            scaled = (values - self._quotient.shift) / self._scale
        return scaled if len(scaled) > 1 else float(scaled[0])

    def gradient(self, angles: Floats) -> Floats:
        """Return the gradient of `value`, by central differences of ⟨K⟩ and ⟨M⟩ in one job."""
        steps = _DIFFERENCE * np.eye(len(angles))
        points = np.vstack([angles, angles + steps, angles - steps])
        found = self._quotient.estimate(self._budget, points, self._shots)
        values, stds = _ratio(found)
        residuals = (found.stiffness - values[0] * found.mass)[1:].reshape(2, -1)
        inertia = max(found.mass[0], found.mass_std[0])
        slopes = (residuals[0] - residuals[1]) / (2 * math.sin(_DIFFERENCE) * inertia)
        # Some optimizers never ask for a value.
        self._record(angles, Quotient(values[0], stds[0]))
        self._resize(stds[0], _NOISE_SHARE * self._precision * self._quotient.size(values[0]))
        self._report()
        return slopes / (max(values[0], stds[0]) if self._quotient.is_positive else self._scale)

    def measure(self, angles: Floats) -> None:
        """Make these the mode's angles, and measure their quotient afresh, to the precision."""
        while True:
            shots = max(self._least, min(self._shots, self._budget.shots_left))
            values, stds = _ratio(self._quotient.estimate(self._budget, angles[None], shots))
            self._record(angles, Quotient(values[0], stds[0]))
            self._report()
            target = SHOT_SHARE * self._precision * self._quotient.size(values[0])
            if stds[0] <= target or shots == self._most:
                return
            self._resize(stds[0], target / 2)

    def rescale(self, angles: Floats) -> None:
        """Take the present quotient as the unit of `value`."""
        if self._mode.state is None:
            self.value(angles)
        value, std = self._mode.quotient
        own = value if self._quotient.is_positive else value - self._quotient.shift
        self._scale = abs(own) + std or 1.0

    def _record(self, angles: Floats, quotient: Quotient) -> None:
        mode = self._mode
        mode.state = mode.resume = np.array(angles, dtype=float)
        mode.quotient, mode.error = quotient, self._quotient.size(quotient.value)

    def _resize(self, std: float, target: float) -> None:
        growth = min(_MOST_GROWTH, max(1 / _MOST_GROWTH, (std / (target or 1e-300 + std / 2)) ** 2))
        self._shots = min(self._most, max(self._least, math.ceil(self._shots * growth)))


def optimize(
    quotient: StoredQuotient | WideQuotient,
    minimizer: Callable[..., Any],
    modes: Sequence[Mode],
    references: Sequence[Quotient] | None,
    budget: Budget,
    precision: float,
    report: Callable[[int], None],
) -> None:
    """Fill in the modes, whose `resume` holds their first angles. Their `state` is angles too.

    Args:
        references: The true quotients, as the built-in search found them. Without them, a mode's
            error is what the optimizer still gained when it was started afresh.

    Raises:
        Stopped: Not all have converged.
    """
    cause = None
    for index, mode in enumerate(modes):
        objective = Objective(quotient, budget, precision, mode, partial(report, index))
        before = math.inf
        for turn in range(_MOST_ROUNDS):
            try:
                with budget.holding_back(_LAST_SHARE):
                    objective.rescale(mode.resume)
                    angles = minimizer(objective.value, mode.resume.copy(), objective.gradient).x
            except OutOfBudget:
                objective.measure(mode.resume)
                raise
            objective.measure(np.asarray(angles, dtype=float))
            value, std = mode.quotient
            if references:
                mode.error = math.hypot(value - references[index].value, references[index].std)
            else:
                mode.error, before = min(abs(before - value), mode.error), value
            mode.progress = (turn + 1) / _MOST_ROUNDS
            if math.hypot(std, mode.error) <= precision * quotient.size(value):
                break
        else:
            cause = (
                "the VQE did not reach the precision; give the ansatz more layers or the optimizer "
                "more steps, or leave both out"
            )
        mode.converged, mode.progress = cause is None, 1.0
        if index + 1 < len(modes):
            quotient.deflate(mode.resume, mode.quotient.value)
    if cause:
        raise Stopped(cause)


def _ratio(found: Energies) -> tuple[Floats, Floats]:
    # Where a state has next to no mass, noise must not turn the quotient's sign.
    mass = np.maximum(found.mass, np.maximum(found.mass_std, 1e-100 * abs(found.stiffness)))
    values = found.stiffness / mass
    return values, np.hypot(found.stiffness_std, values * found.mass_std) / mass
