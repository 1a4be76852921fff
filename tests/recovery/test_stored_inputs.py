"""Jobs and digests that release 248c929 wrote, for each kind of circuit and observable."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import qiskit

from xbm_estimator import XBMEstimator, transition_pub
from xbm_estimator.observables.coerce import as_observables
from xbm_estimator.recovery.circuit_digest import circuit_digest
from xbm_estimator.recovery.circuit_digest_v1 import circuit_digest_v1, transition_circuit_v1

from ..stored import STATE, as_job
from ..support import exact
from . import stored_inputs

DATA = Path(__file__).parents[1] / "data"
DIGESTS = json.loads((DATA / "digests.json").read_text())
RUNS = json.loads((DATA / "job-v2-circuits.json").read_text())
circuits, runs = cache(stored_inputs.circuits), cache(stored_inputs.runs)

needs_the_same_gates = pytest.mark.skipif(
    tuple(map(int, qiskit.__version__.split(".")[:2])) < (2, 6),
    reason="these digests cover the definitions and decompositions of Qiskit 2.6",
)


def recovered(pubs, name):
    jobs = [as_job(json.dumps(raw)) for raw in RUNS[name]["jobs"]]
    return XBMEstimator().recover(pubs, jobs).result()


@needs_the_same_gates
@pytest.mark.parametrize("name", DIGESTS["circuits"])
def test_a_circuit_keeps_its_digests(name):
    circuit = circuits()[name]
    found = {"1": circuit_digest_v1(transition_circuit_v1(circuit)), "2": circuit_digest(circuit)}
    # Version 1 had no lasting digest for a circuit with a variable or a loop counter.
    for version, digest in DIGESTS["circuits"][name].items():
        assert found[version] == digest


def test_an_observable_keeps_its_digest():
    found = {
        name: as_observables(observable).item()._placed().source.digest
        for name, observable in stored_inputs.observables().items()
    }
    assert found == DIGESTS["observables"]


@needs_the_same_gates
@pytest.mark.parametrize("name", RUNS)
def test_a_stored_job_gives_the_values_that_it_gave(name):
    results, then = recovered(runs()[name][1], name), RUNS[name]
    assert [result.metadata["total_shots"] for result in results] == then["shots"]
    for result, real, imag, stds in zip(
        results, then["real"], then["imag"], then["stds"], strict=True
    ):
        # The statistics may improve, but the shots are the same.
        assert np.all(abs(result.data.evs - real - 1j * np.array(imag)) <= 0.5 * np.array(stds))
        np.testing.assert_allclose(result.data.stds, stds, rtol=1 if name == "level 2" else 0.3)


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_job_refuses_another_circuit(name):
    (circuit, *rest), *others = runs()[name][1]
    edited = circuit.copy()
    edited.z(0)
    with pytest.raises(ValueError, match="belongs to other pubs"):
        recovered([(edited, *rest), *others], name)


def test_a_transition_pub_that_a_release_pickled_runs_and_keeps_its_digest():
    side = stored_inputs.unitary_circuits()["evolution"]
    circuit, observable, _ = transition_pub(STATE, "XIZ", side)
    text = pickle.dumps(circuit, protocol=2)
    for new, old in [
        (b"circuits.modifiers\nDeferredGate", b"circuits.held\nHeld"),
        (b"X\x08\0\0\0deferred", b"X\x04\0\0\0held"),
    ]:
        assert new in text
        text = text.replace(new, old)
    assert circuit_digest(pickle.loads(text)) == circuit_digest(circuit)
    assert exact(pickle.loads(text), observable) == pytest.approx(exact(circuit, observable))
