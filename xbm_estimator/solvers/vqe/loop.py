"""Running the user's optimizer on a measured quotient, and judging where it ends."""

from __future__ import annotations

import inspect
import math
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from scipy.optimize import minimize, show_options

from ..._util.bits import Floats
from ..budget import UNMITIGATED, Budget, OutOfBudget, Stopped
from ..gradient import Quotient
from ..search import Mode, measure
from .quotients import Energies, StoredQuotient, WideQuotient

# The optimizer starts afresh from its own result at most this often.
_MOST_ROUNDS = 6
# The spread of the first angles about 0, and a gain that is little beside a value's error.
FIRST_SPREAD, _LITTLE_GAIN = 0.5, 2
# A central difference is exact at any width for a rotation, and a wide one has less noise.
_DIFFERENCE = 0.4
# The noise of a value, beside the precision or else beside the spread of the last values.
_NOISE_SHARE, _SPREAD_SHARE = 0.3, 0.01
_FIRST_SHOTS, _MOST_GROWTH = 1024, 4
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
    """The function that the optimizer sees: ⟨K - σM⟩ / scale, with σ the best quotient so far.

    Its minimum has a lower quotient than σ, unless σ is the lowest (Dinkelbach's method). It sets
    its own shots, and keeps the mode at the best angles seen.
    """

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
        self._shots = _FIRST_SHOTS
        self._most = max(_FIRST_SHOTS, int(quotient.effort / precision**2))
        self._recent: deque[float] = deque(maxlen=10)
        self._sigma, self._scale, self._noise = 0.0, 1.0, _NOISE_SHARE * precision

    def begin_round(self, angles: Floats) -> None:
        """Set σ and the scale from a state. Noise may have ended the last round, so halve it."""
        self._noise /= 2
        found = self._estimate(angles[None])
        (self._sigma,), (std,) = _ratio(found)
        inertia = max(found.mass[0], found.mass_std[0])
        self._scale = (self._quotient.size(self._sigma) + std) * inertia or 1.0

    def value(self, angles: Floats) -> Any:
        """Return the function. Qiskit's optimizers may join several points into one array."""
        values = self._scaled(self._estimate(np.reshape(angles, (-1, len(self._mode.resume)))))
        return values if len(values) > 1 else float(values[0])

    def gradient(self, angles: Floats) -> Floats:
        """Return its gradient, by central differences in one job."""
        steps = _DIFFERENCE * np.eye(len(angles))
        values = self._scaled(self._estimate(np.vstack([angles, angles + steps, angles - steps])))
        above, below = values[1:].reshape(2, -1)
        return (above - below) / (2 * math.sin(_DIFFERENCE))

    def measure(self, angles: Floats) -> None:
        """Make these the mode's angles, and measure their quotient afresh and finely."""

        def estimate(shots: int) -> Quotient:
            (value,), (std,) = _ratio(self._quotient.estimate(self._budget, angles[None], shots))
            self._record(angles, Quotient(value, std))
            self._report()
            return self._mode.quotient

        shots = range(max(_FIRST_SHOTS, self._budget.least_shots), 16 * self._most)
        measure(estimate, self._quotient.size, self._budget, self._precision / 2, shots)

    def _estimate(self, points: Floats) -> Energies:
        found = self._quotient.estimate(self._budget, points, self._shots, **UNMITIGATED)
        values, stds = _ratio(found)
        best = int((values + stds).argmin())
        if self._mode.state is None or values[best] + stds[best] < sum(self._mode.quotient):
            self._record(points[best], Quotient(values[best], stds[best]))
        # While the optimizer makes long strides, it needs few shots.
        self._recent.append(values[0])
        finest = self._noise * self._quotient.size(values[0])
        self._resize(stds[0], max(finest, _SPREAD_SHARE * float(np.std(self._recent))))
        self._report()
        return found

    def _scaled(self, found: Energies) -> Floats:
        return (found.stiffness - self._sigma * found.mass) / self._scale

    def _record(self, angles: Floats, quotient: Quotient) -> None:
        mode = self._mode
        mode.state = mode.resume = np.array(angles, dtype=float)
        # Until a round has been judged, nothing is known of the distance to the eigenvalue.
        mode.quotient, mode.error = (
            quotient,
            max(abs(quotient.value), self._quotient.size(quotient.value)),
        )

    def _resize(self, std: float, target: float) -> None:
        growth = np.clip((std / target) ** 2, 1 / _MOST_GROWTH, _MOST_GROWTH) if target else 1
        self._shots = min(self._most, max(_FIRST_SHOTS, math.ceil(self._shots * growth)))


def optimize(
    quotient: StoredQuotient | WideQuotient,
    minimizer: Callable[..., Any],
    modes: Sequence[Mode],
    references: Sequence[Quotient | None],
    budget: Budget,
    precision: float,
    report: Callable[[int], None],
) -> None:
    """Fill in the modes, whose `resume` holds their first angles. Their `state` is angles too.

    Args:
        references: The true quotients, as the built-in search found them. Without one, a mode's
            error is what the optimizer still gained when it was started afresh.

    Raises:
        Stopped: Not all have converged.
    """
    is_sound = True
    for index, (mode, reference) in enumerate(zip(modes, references, strict=True)):
        objective = Objective(quotient, budget, precision, mode, partial(report, index))
        for gain in _rounds(objective, minimizer, mode, budget):
            value, std = mode.quotient
            distance = math.hypot(value - reference.value, reference.std) if reference else gain
            mode.error, mode.progress = min(mode.error, distance), (1 + mode.progress) / 2
            if math.hypot(std, mode.error) <= precision * quotient.size(value):
                break
        else:
            is_sound = False
        mode.converged, mode.progress = is_sound, 1.0
        if index + 1 < len(modes):
            quotient.deflate(mode.resume, mode.quotient.value)
    if not is_sound:
        raise Stopped(
            "the VQE did not reach the precision; give the ansatz more layers or the optimizer "
            "more steps, or leave both out"
        )


def _rounds(
    objective: Objective, minimizer: Callable[..., Any], mode: Mode, budget: Budget
) -> Iterator[float]:
    """Run the optimizer again and again, keep the best end, and yield how far each moved it."""
    best, best_angles, start = Quotient(math.inf, 0), mode.resume, mode.resume
    for _ in range(_MOST_ROUNDS):
        try:
            with budget.holding_back(_LAST_SHARE):
                objective.begin_round(best_angles)
                angles = minimizer(objective.value, start.copy(), objective.gradient).x
        except OutOfBudget:
            objective.measure(mode.resume)
            raise
        objective.measure(np.asarray(angles, dtype=float))
        gain = best.value - mode.quotient.value
        if gain > 0:
            best, best_angles = mode.quotient, mode.resume
        else:
            # The lower of two noisy values would be biased, so the better angles are measured anew.
            objective.measure(best_angles)
            best = mode.quotient
        yield max(gain, 0)
        # A round that gained little may have ended in a local minimum, so the next starts aside.
        is_stuck = gain < _LITTLE_GAIN * best.std
        start = best_angles + is_stuck * budget.rng.normal(0, FIRST_SPREAD, len(best_angles))


def _ratio(found: Energies) -> tuple[Floats, Floats]:
    # Where a state has next to no mass, noise must not turn the quotient's sign.
    mass = np.maximum(found.mass, np.maximum(found.mass_std, 1e-100 * abs(found.stiffness)))
    values = found.stiffness / mass
    return values, np.hypot(found.stiffness_std, values * found.mass_std) / mass
