"""A Qiskit Estimator for sparse matrices, by extended Bell measurements.

The names in `__all__` are the whole public API. Every submodule is internal.
"""

from .estimator import XBMEstimator
from .observables.matrix import MatrixObservable
from .observables.stencil import StencilObservable
from .options import XBMOptions
from .plan import MeasurementPlan, plan_measurements
