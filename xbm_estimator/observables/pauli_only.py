"""Speaking up when code that takes only Pauli strings is given a matrix.

Such code fails with a message that names no fix. Worse, the default solver of qiskit-algorithms'
VarQITE and VarQRTE catches every exception and returns the initial point. They offer no hook, so we
know the code by what it asks of an observable just before it fails, and fail in its place.
"""

from __future__ import annotations

import logging
import traceback
import warnings
from contextlib import suppress
from types import FrameType

from qiskit.exceptions import QiskitError

# For each attribute: the function that asks for it, the error that would follow, and the fix.
WATCHED: dict[str, tuple[str, type[Exception], str]] = {
    "copy": (
        "SparsePauliOp.__init__",
        QiskitError,
        "In a sum or a product, wrap the Pauli operator in MatrixObservable",
    ),
    # isinstance() asks for this.
    "__class__": (
        "ObservablesArray.coerce_observable",
        TypeError,
        "To measure it, give a plain tuple to XBMEstimator",
    ),
    "to_list": (
        "RealMcLachlanPrinciple._construct_modified_hamiltonian",
        AttributeError,
        "The stock RealMcLachlanPrinciple needs one",
    ),
}
# A gradient runs in its own thread, from which an evolver above it cannot be seen.
_HIDING = ("qiskit_algorithms.gradients.", "qiskit_algorithms.time_evolvers.variational.")


def refuse_pauli_only(kind: type, attribute: str, caller: FrameType) -> None:
    """Raise if the caller, which asks for a watched attribute, can take only Pauli strings."""
    function, error, fix = WATCHED[attribute]
    if caller.f_code.co_qualname != function:
        return
    message = (
        f"Invalid observable type: a {kind.__name__} is not a sum of Pauli strings. {fix}. Import "
        "LinCombEstimatorGradient, VarQITE, VarQRTE, RealMcLachlanPrinciple and AdaptVQE from "
        "xbm_estimator.algorithms"
    )
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(caller))
    if any(module.startswith(_HIDING) for module in modules):
        notice = (
            f"{message}. The stock VarQITE and VarQRTE hide this error and return their initial "
            "point, which is not the evolved state"
        )
        # The log still speaks where warnings are ignored, or are errors, which would be hidden too.
        logging.getLogger("xbm_estimator").error(notice)
        # Unlike `warn`, this repeats itself for a second evolution.
        with suppress(RuntimeWarning):
            warnings.warn_explicit(notice, RuntimeWarning, __file__, 0, __name__)
    raise error(message)
