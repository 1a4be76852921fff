"""A stencil whose function changes after it was built is refused, and no other is."""

import copy
import pickle
import threading
from functools import partial
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer.primitives import SamplerV2 as AerSampler

from benchmarks.samplers import Recorder
from xbm_estimator import StencilObservable, plan_measurements, transition_pub

from ..support import estimate, exact, uniform

SETTINGS = ModuleType("settings")
TABLE = np.ones(2**16)
# None of the probe rows of 16 qubits.
ROW = 12345
changed = partial(pytest.raises, ValueError, match="has changed since the stencil was built")


def basis_state(row, qubits=16):
    circuit = QuantumCircuit(qubits)
    circuit.x([bit for bit in range(16) if row >> bit & 1])
    return circuit


def look_up(table, x):
    return table[x]


def from_global(x):
    return TABLE[x]


class Model:
    def __init__(self, table):
        self.fields = {"potential": [table]}

    def __call__(self, x):
        return self.fields["potential"][0][x]


@pytest.fixture(autouse=True)
def _fresh_table():
    TABLE[:] = 1


def test_closures_in_a_loop():
    late, bound = [], []
    for k in (1, 2):
        late.append(StencilObservable(2, {0: lambda x: k + 0 * x}))  # noqa: B023
        bound.append(StencilObservable(2, {0: lambda x, k=k: k + 0 * x}))
    with changed():
        exact(uniform(2), late[0])
    assert exact(uniform(2), [*bound, late[1]]) == pytest.approx([1, 2, 2])


@pytest.mark.parametrize("qubits", [16, 40])
def test_a_loop_that_moves_a_spike_between_the_probe_rows(qubits):
    spikes = [StencilObservable(qubits, {0: lambda x: x == ROW + k}) for k in (0, 1)]  # noqa: B023
    with changed():
        estimate(basis_state(ROW, qubits), spikes[0])
    assert estimate(basis_state(ROW + 1, qubits), spikes[1]).data.evs == 1


def test_an_entry_that_was_not_finite_at_first():
    TABLE[ROW] = np.nan
    stencil = StencilObservable(16, {0: from_global})
    assert estimate(basis_state(1), stencil).data.evs == 1
    TABLE[ROW] = 5
    with changed():
        estimate(basis_state(ROW), stencil)


@pytest.mark.parametrize(
    "function",
    [
        from_global,
        lambda x: from_global(x),
        lambda x, table=TABLE: table[x],
        (lambda grid: lambda x: grid.table[x])(SimpleNamespace(table=TABLE)),
        partial(look_up, TABLE),
        Model(TABLE),
        Model(TABLE).__call__,
        TABLE.take,
        TABLE.__getitem__,
        np.vectorize(lambda x: TABLE[x]),
    ],
)
def test_one_entry_of_an_array_changes_after_a_run(function):
    stencil = StencilObservable(16, {0: function})
    assert estimate(basis_state(ROW), stencil).data.evs == 1
    TABLE[ROW] = 5
    with changed():
        estimate(basis_state(ROW), stencil)
    assert estimate(basis_state(ROW), StencilObservable(16, {0: function})).data.evs == 5


@pytest.mark.parametrize(
    "derive",
    [
        lambda one: one,
        lambda one: 2 * one + one.adjoint(),
        lambda one: one.apply_layout([1, 0]),
        lambda one: transition_pub(uniform(2), one, uniform(2))[1],
        copy.deepcopy,
    ],
)
def test_a_change_after_planning_is_refused_before_any_shot(derive):
    SETTINGS.depth = 1e-30
    stencil = derive(StencilObservable(2, {0: lambda x: SETTINGS.depth * x}))
    plan_measurements(stencil)
    SETTINGS.depth, sampler = 2e-30, Recorder(AerSampler())
    with changed():
        estimate(uniform(stencil.num_qubits), stencil, sampler=sampler)
    assert not sampler.calls
    with changed():
        stencil.to_matrix()


def test_a_change_during_a_run():
    class Meddler(AerSampler):
        def run(self, pubs, **kwargs):
            SETTINGS.depth = 2
            return super().run(pubs, **kwargs)

    SETTINGS.depth = 1
    stencil = StencilObservable(2, {0: lambda x: SETTINGS.depth * x})
    with changed():
        estimate(uniform(2), stencil, sampler=Meddler())


def test_a_random_function():
    rng = np.random.default_rng(0)
    with changed():
        plan_measurements(StencilObservable(2, {0: lambda x: rng.random(x.shape)}))


def test_a_pickled_stencil_is_still_checked():
    stencil = pickle.loads(pickle.dumps(StencilObservable(16, {0: from_global})))
    assert estimate(basis_state(ROW), stencil).data.evs == 1
    TABLE[ROW] = 5
    with changed():
        estimate(basis_state(ROW), stencil)


def test_state_that_leaves_the_entries_alone_may_change():
    calls, lock, buffer = [], threading.Lock(), np.zeros(4096)

    def potential(x):
        with lock:
            calls.append(len(x))
        x += 1
        buffer[: len(x)] = x
        return buffer[: len(x)]

    stencil = StencilObservable(2, {0: potential})
    assert [exact(uniform(2), stencil) for _ in range(2)] == pytest.approx([2.5, 2.5])


def test_a_variable_may_be_defined_after_the_stencil():
    stencil = StencilObservable(2, {0: lambda x: depth * x})
    depth = 2
    assert exact(uniform(2), stencil) == pytest.approx(3)
    depth = 3
    with changed():
        exact(uniform(2), stencil)
