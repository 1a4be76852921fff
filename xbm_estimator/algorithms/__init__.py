"""Subclasses of those in qiskit-algorithms that would otherwise take only Pauli strings.

Each has its parent's name and arguments, and also takes a `MatrixObservable` or a
`StencilObservable`. They extend private methods of their parents; tests/test_subclasses.py checks
the answers that come of each.
"""

try:
    import qiskit_algorithms as _  # noqa: F401
except ModuleNotFoundError as error:
    error.add_note("Install xbm-estimator with its `algorithms` extra.")
    raise

from .adapt import AdaptVQE
from .evolution import RealMcLachlanPrinciple, VarQITE, VarQRTE
from .gradient import LinCombEstimatorGradient

__all__ = ["AdaptVQE", "LinCombEstimatorGradient", "RealMcLachlanPrinciple", "VarQITE", "VarQRTE"]
