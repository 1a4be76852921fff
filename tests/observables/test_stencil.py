"""Stencils against explicit matrices, and on more qubits than a matrix could have."""

from functools import partial
from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit_aer.primitives import SamplerV2 as AerSampler

from benchmarks.problems import laplacian, poisson, prepare, random_state
from benchmarks.samplers import Recorder
from xbm_estimator import MatrixObservable, StencilObservable, plan_measurements
from xbm_estimator._util import limits

from ..support import assert_agrees, estimate, exact, uniform


def written_out(axes, stencil, periodic):
    """The definition, entry by entry."""
    sizes = [2**bits for bits in axes]
    matrix = np.zeros((np.prod(sizes),) * 2, dtype=complex)
    for point, (offset, entry) in product(np.ndindex(*sizes), stencil.items()):
        other = [
            (x + step) % size if wraps else x + step
            for x, step, size, wraps in zip(point, offset, sizes, periodic, strict=True)
        ]
        if all(0 <= x < size for x, size in zip(other, sizes, strict=True)):
            row, column = (np.ravel_multi_index(at, sizes, order="F") for at in (point, other))
            matrix[row, column] += entry(*point) if callable(entry) else entry
    return matrix


ENTRIES = st.sampled_from(
    [1, -2.5, 0.5j, lambda *x: np.cos(sum(x) + x[0]), lambda *x: x[-1] + 1j * x[0]]
)


@st.composite
def stencils(draw):
    count = draw(st.integers(1, 3))
    axes = draw(st.tuples(*[st.integers(1, 6 // count)] * count))
    offsets = st.tuples(
        *[st.integers(-(2**bits) - 1, 2**bits + 1) | st.integers(-1, 1) for bits in axes]
    )
    return (
        axes,
        draw(st.dictionaries(offsets, ENTRIES, max_size=5)),
        draw(st.tuples(*[st.booleans()] * count)),
    )


@given(stencils(), st.booleans(), st.integers(0, 99))
def test_equals_the_explicit_matrix(case, hermitian, seed):
    axes, stencil, periodic = case
    observable, matrix = (
        StencilObservable(axes, stencil, periodic=periodic, hermitian=hermitian),
        written_out(*case),
    )
    if hermitian:
        observable, matrix = (
            2 * observable + observable.adjoint() * 2,
            2 * (matrix + matrix.conj().T),
        )
    assert isinstance(observable, StencilObservable)
    np.testing.assert_allclose(observable.to_matrix(), matrix, atol=1e-12)
    state = random_state(sum(axes), seed)
    assert exact(prepare(state), observable) == pytest.approx(
        np.vdot(state, matrix @ state), abs=1e-10
    )
    rows, columns = np.nonzero(abs(matrix) > 1e-12)
    classes = plan_measurements(observable).classes
    assert set(classes) >= set(rows ^ columns)
    if not any(map(callable, stencil.values())):
        assert classes == sorted(set(rows ^ columns))


def hop(angles):
    """⟨x + 1|x⟩ summed over x, for the product of ry(angle)|0⟩: a carry runs up to some qubit."""
    overlaps = np.sin(angles) / 2
    return np.cumprod(overlaps).sum()


@pytest.mark.parametrize(("axes", "circuits"), [((60,), 61), ((24, 24, 24), 25)])
def test_laplacians_on_matrix_product_states(axes, circuits):
    angles = np.random.default_rng(0).uniform(1, 2, sum(axes))
    circuit = QuantumCircuit(sum(axes))
    for qubit, angle in enumerate(angles):
        circuit.ry(angle, qubit)
    sampler = AerSampler(seed=1, options={"backend_options": {"method": "matrix_product_state"}})
    result = estimate(circuit, laplacian(*axes), None, 0.05, sampler=sampler)
    assert result.metadata["num_circuits"] == circuits
    assert_agrees(result, sum(2 - 2 * hop(part) for part in np.split(angles, len(axes))), 0.15)


def test_functions_see_the_sampled_coordinates_on_full_axes():
    circuit = QuantumCircuit(124)
    circuit.x([0, 61, 63, 123])
    stencil = StencilObservable(
        (62, 62), {(0, 0): lambda x, y: (x == 2**61 + 1) + 2.0 * (y == 2**61 + 2)}
    )
    assert estimate(circuit, stencil, None, 0.1).data.evs == 3


def test_a_function_that_is_zero_on_the_probe_points_is_still_measured():
    circuit = QuantumCircuit(40)
    circuit.h(0)
    circuit.x(17)
    bump = StencilObservable(
        40, {1: lambda x: 5.0 * (x == 2**17), -1: lambda x: 5.0 * (x == 2**17 + 1)}
    )
    assert estimate(circuit, bump, None, 0.1).data.evs == pytest.approx(5)


def test_folding_works_as_for_the_matrix():
    state = np.sin(np.pi * np.arange(1, 65) / 65)
    ours, stored = (
        estimate(prepare(state), one, total_shots=10**12) for one in (laplacian(6), poisson(6))
    )
    # Some 1e8 shots carry the value, so each error bar is known to about 1e-4.
    assert ours.data.stds == pytest.approx(stored.data.stds, rel=1e-3)
    assert_agrees(ours, 2 - 2 * np.cos(np.pi / 65))


def test_algebra():
    line, ring = laplacian(3), StencilObservable(3, {1: 1, -1: 1}, periodic=True)
    np.testing.assert_allclose(
        (line - ring / 2).to_matrix(), line.to_matrix() - ring.to_matrix() / 2
    )
    assert line @ line == MatrixObservable(poisson(3) @ poisson(3))
    assert line + poisson(3) == MatrixObservable(2 * poisson(3))
    assert line + line == 2 * line != line
    with pytest.raises(ValueError, match="grids"):
        line + laplacian(1, 2)
    with pytest.raises(ValueError, match="limit for a stored matrix"):
        laplacian(60).to_matrix(sparse=True)


@pytest.mark.parametrize(
    ("stencil", "message"),
    [
        ({0: lambda x: np.where(x > 0, 1, np.nan)}, r"offset 0 returned nan at row \(0,\)"),
        ({0: lambda x: x[:1]}, r"shape \(1,\)"),
        ({0: lambda x: 1.0}, "give a constant as a number"),
        ({1: 1}, "Non-Hermitian.*hermitian=False"),
        ({0: 1e-30j}, "Non-Hermitian"),
        ({1: lambda x: x, -1: lambda x: x}, "Non-Hermitian"),
        ({0x5555555: 1, -0x5555555: 1}, "limit is 131,072"),
    ],
)
def test_faults_are_found_before_any_shot(stencil, message):
    sampler = Recorder(AerSampler())
    with pytest.raises(ValueError, match=message):
        estimate(uniform(30), StencilObservable(30, stencil), sampler=sampler)
    assert not sampler.calls


@pytest.mark.parametrize(
    ("odd", "message"), [(np.nan, r"nan at row \(4,\)"), (1j, "Non-Hermitian")]
)
def test_faults_are_found_again_on_the_sampled_points(odd, message):
    circuit = QuantumCircuit(40)
    circuit.x(2)
    with pytest.raises(ValueError, match=message):
        estimate(circuit, StencilObservable(40, {0: lambda x: np.where(x == 4, odd, 1)}))


@pytest.mark.parametrize(
    ("axes", "stencil", "periodic", "message"),
    [
        (63, {}, False, "from 1 to 62"),
        ((), {}, False, "at least one axis"),
        ((2, 2), {1: 1}, False, "each of the 2 axes"),
        (2, {0.5: 1}, False, "integer"),
        (2, {0: np.inf}, False, "finite"),
        ((2, 2), {}, [True], "2 flags"),
    ],
)
def test_bad_arguments(axes, stencil, periodic, message):
    with pytest.raises(ValueError, match=message):
        StencilObservable(axes, stencil, periodic=periodic)


@pytest.mark.parametrize(
    ("axes", "offsets"),
    [
        # Each offset is under the limit, and together they have 242,786 classes.
        ((25, 25), [(0x555555, 0), (0, 0x555555)]),
        ((62,), [(0x555555555555555,)]),
        ((30, 30, 30, 30), [(1, 1, 1, 1)]),
    ],
)
def test_too_many_classes_are_refused(axes, offsets):
    entries = {tuple(sign * step for step in offset): 1 for offset in offsets for sign in (1, -1)}
    with pytest.raises(ValueError, match="limit is 131,072"):
        plan_measurements(StencilObservable(axes, entries))


def test_an_offset_that_wraps_in_too_many_ways_is_refused():
    with pytest.raises(ValueError, match="limit is 131,072"):
        StencilObservable((2,) * 40, {(1,) * 40: 1}, periodic=True)


@given(st.integers(1, 5), st.sets(st.integers(-31, 31), min_size=1, max_size=3))
def test_the_limit_counts_each_class_once(bits, steps):
    stencil = partial(StencilObservable, bits, dict.fromkeys(steps, 1), hermitian=False)
    count = len(set(np.bitwise_xor(*stencil().to_matrix().nonzero())))
    assume(count > 1)
    with patch.object(limits, "MAX_CLASSES", count):
        assert len(plan_measurements(stencil()).classes) == count
    with patch.object(limits, "MAX_CLASSES", count - 1), pytest.raises(ValueError, match="limit"):
        plan_measurements(stencil())
