"""Routing, noise and its mitigation, on IBM's fake devices."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import DataBin
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

from xbm_estimator import XBMEstimator, collect_shadow, plan_measurements

from .peers import paper_readings, pauli_readings, peer_estimate, star
from .problems import band, expectation, ground_state, ising, pauli_form, poisson, prepare
from .report import Report
from .samplers import Recorder, misreading_sampler
from .trials import Trials, repeat

_LEVELS = (0, 1, 2)


def run(report: Report) -> None:
    """Add the section."""
    _routing(report)
    _sending(report)
    _readout(report)
    _noise(report)


def _two_qubit_gates(circuits: Iterable[QuantumCircuit]) -> int:
    return sum(circuit.num_nonlocal_gates() for circuit in circuits)


def _routing(report: Report) -> None:
    backend, rows = report.pick(FakeFez, FakeManilaV2)(), []
    for qubits in report.pick((8, 12, 16), (4,)):
        ansatz, matrix = real_amplitudes(qubits, reps=2, entanglement="linear"), band(qubits)
        native = transpile(ansatz, backend, optimization_level=2, seed_transpiler=1)
        sampler, masks = Recorder(AerSampler()), plan_measurements(matrix).classes
        estimator = XBMEstimator(sampler, backend=backend, options={"allocation": "uniform"})
        estimator.run([(native, matrix, np.ones(ansatz.num_parameters))], precision=0.5).result()
        stars = [ansatz.compose(star(qubits, mask)).measure_all(inplace=False) for mask in masks]
        routed = transpile(stars, backend, optimization_level=2, seed_transpiler=1)
        own = len(masks) * native.num_nonlocal_gates()
        ours = _two_qubit_gates(pub.circuit for pub in sampler.pubs) - own
        theirs, floor = (
            _two_qubit_gates(routed) - own,
            _two_qubit_gates(star(qubits, m) for m in masks),
        )
        rows.append(
            [
                qubits,
                theirs,
                ours,
                floor,
                report.at_least(theirs / ours, 3),
                report.at_most(ours / floor, 1.25),
            ]
        )
    report.text(
        """Two-qubit gates over all settings of a real band with k = 3 on FakeFez, beyond those of a
        linear `real_amplitudes` ansatz. The paper's stars are transpiled with it at level 2."""
    )
    report.table("Qubits | Star | Ours | All-to-all floor | Star / ours | Ours / floor", rows)


def _sending(report: Report) -> None:
    ansatz, rows = real_amplitudes(3, reps=1, entanglement="linear"), []
    wider, rng = real_amplitudes(4, reps=1, entanglement="linear"), np.random.default_rng(0)
    for name, circuit, observable, count in (
        ("1-D Poisson, 3 qubits", ansatz, poisson(3), 6),
        ("One Pauli string", ansatz, "ZZZ", 6),
        ("Ising, 4 qubits", wider, ising(4), 25),
    )[: report.pick(3, 1)]:
        pub = circuit, observable, rng.uniform(-3, 3, (count, circuit.num_parameters))
        pubs, shots = zip(*(_sent(pub, level) for level in _LEVELS), strict=True)
        circuits = plan_measurements(observable).num_circuits
        most = report.at_most(pubs[2], 28), report.at_most(shots[1] / shots[0], 1.2)
        rows.append([name, count, circuits, *pubs[:2], most[0], *shots, most[1]])
    report.text(
        """What a sweep sends through Runtime's sampler at the default precision, at resilience
        levels 0, 1 and 2."""
    )
    report.table(
        "Case | Bindings | Circuits | Pubs at 0 | At 1 | At 2 | Shots at 0 | At 1 | At 2 | "
        "Shots at 1 / at 0",
        rows,
    )
    state, matrix, rows = ansatz.assign_parameters(rng.uniform(-3, 3, 6)), poisson(3), []
    for shots in report.pick((2000, 30_000, 200_000), (2000,)):
        default, runtimes = (
            _drawn_stds(sampler, state, matrix, shots) for sampler in (None, _local_sampler())
        )
        ratios = [report.at_most(ratio, 1.5) for ratio in (runtimes / default).tolist()]
        rows.append([shots, default[0], runtimes[0], ratios[0], default[1], runtimes[1], ratios[1]])
    report.text(
        """`stds` of 1-D Poisson on 3 qubits when settings are drawn at random, on the default
        sampler and on Runtime's without noise: from a shadow over all classes, and with
        `randomized=True`."""
    )
    report.table("Shots | Shadow | On Runtime's | Ratio | Randomized | On Runtime's | Ratio", rows)


def _local_sampler() -> SamplerV2:
    return SamplerV2(AerSimulator(), {"simulator": {"seed_simulator": 1}})


def _sent(pub: tuple[Any, ...], level: int) -> tuple[int, int]:
    """Return the pubs and the shots that a run sends."""
    options = {"resilience_level": level, "extrapolator": "linear"}
    job = XBMEstimator(_local_sampler(), options=options).run([pub])
    shots = job.result()[0].metadata["total_shots"]
    return sum(len(one.result()) for one in job.sampler_jobs), shots


def _drawn_stds(sampler: SamplerV2 | None, state: QuantumCircuit, matrix: Any, shots: int) -> Any:
    estimator = XBMEstimator(sampler, seed=1, options={"randomized": True, "total_shots": shots})
    _, shadows = collect_shadow(estimator, state, shots=shots).expectation(matrix)
    return np.array([shadows, estimator.run([(state, matrix)]).result()[0].data.stds])


def _readout(report: Report) -> None:
    count, rows = report.pick(100, 2), []
    for name, matrix, state in (
        ("1-D Poisson ground state, 4 qubits", poisson(4), ground_state(poisson(4))),
        ("Ground state of a random band, 4 qubits", band(4), ground_state(band(4))),
    ):
        raw, mitigated = (
            repeat(
                XBMEstimator(
                    misreading_sampler(0.015, 0.045, 1), options={"readout_mitigation": on}
                ),
                (prepare(state), matrix, None, report.pick(1 / 64, 1 / 8)),
                expectation(matrix, state),
                count,
            )
            for on in (False, True)
        )
        biases = [float(one.errors.mean()) for one in (raw, mitigated)]
        cut = report.at_least(abs(biases[0] / biases[1]), 5)
        rows.append(
            [name, *biases, cut, report.at_least(mitigated.coverage, 0.9), mitigated.calibration]
        )
    report.text(
        f"""With readout error only, 3% on average (1.5% for a 0 and 4.5% for a 1), over {count}
        repeats. The mitigated bias is within the noise of that many."""
    )
    report.table("Case | Raw bias | Mitigated | Cut by | Coverage | `stds` / scatter", rows)


def _noise(report: Report) -> None:
    backend, (count, qubits, total) = FakeManilaV2(), report.pick((20, 4, 200_000), (1, 2, 2000))
    noisy, rng = AerSimulator.from_backend(backend), np.random.default_rng(0)
    ansatz, few = real_amplitudes(qubits, reps=1, entanglement="linear"), report.pick(3, 1)
    smooth = np.r_[[np.pi / 2] * qubits, np.zeros(qubits)]
    rows, extrapolated, beside = [], [], []
    for name, matrix, spread in (
        ("1-D Poisson, states near the uniform one", poisson(qubits), 0.1),
        ("Random band, random states", band(qubits), 3),
    ):
        ours, stds, peers = [], [], []
        runtimes: list[list[float]] = []
        routes = paper_readings(matrix.toarray()), pauli_readings(matrix.toarray(), "qubit-wise")
        for seed in rng.integers(2**40, size=count).tolist():
            state = ansatz.assign_parameters(rng.normal(smooth, spread))
            truth = expectation(matrix, Statevector(state).data)
            sampler = AerSampler.from_backend(noisy, seed=seed)
            native = transpile(state, backend, initial_layout=range(qubits), seed_transpiler=1)
            found = [_ours(sampler, (native, matrix), level, total) for level in _LEVELS]
            ours.append([data.evs - truth for data in found])
            stds.append(found[2].stds)
            found = [
                peer_estimate(state, one, backend, sampler, total // len(one)) for one in routes
            ]
            peers.append(np.real(found) - truth)
            if len(runtimes) < few:
                pub = native, pauli_form(matrix).apply_layout(native.layout)
                found = [_runtimes(backend, pub, level, total, seed) for level in _LEVELS]
                runtimes.append([data.evs - truth for data in found])
        raw, mitigated, zero = _rms(ours)
        trials = Trials(np.array(ours)[:, 2], np.array(stds), total)
        ratios = report.at_most(zero / raw, 0.25), report.at_most(zero / mitigated, 1)
        rows.append([name, raw, mitigated, *_rms(peers)])
        extrapolated.append([name, zero, *ratios, *_rms(trials.stds[:, None]), trials.coverage])
        beside += [[name, "Ours", *_rms(ours[:few])], ["", "Runtime's", *_rms(runtimes)]]
    report.text(
        f"""Root mean squared error under FakeManilaV2's whole noise model, on {qubits} qubits, over
        {count} states at {total:,} total shots each. The Pauli route groups qubit-wise, needs no
        CNOT and is not mitigated. These errors are mostly bias from noise, which `stds` does not
        include."""
    )
    report.table("Case | Ours | Ours, mitigated | Paper's circuits | Pauli route", rows)
    report.text(
        """The same states and total shots at `resilience_level=2`, with the default noise factors
        and extrapolators. Coverage is how often the noiseless value lies within two `stds`."""
    )
    report.table("Case | Error | Over raw | Over mitigated | `stds` | Coverage", extrapolated)
    report.text(
        f"""Beside Runtime's `EstimatorV2` on the Pauli form, in local mode, which applies all three
        levels. It has the same total shots, and its readout calibration on top of them. It is slow
        to simulate, so these errors are over the first {few} states only, and are rough."""
    )
    report.table("Case | Estimator | Level 0 | Level 1 | Level 2", beside)


def _ours(sampler: AerSampler, pub: tuple[Any, ...], level: int, total: int) -> DataBin:
    options = {"resilience_level": level, "total_shots": total}
    return XBMEstimator(sampler, options=options).run([pub]).result()[0].data


def _runtimes(
    backend: FakeManilaV2, pub: tuple[Any, ...], level: int, total: int, seed: int
) -> DataBin:
    # It spends `default_shots` on each basis at each of its three noise factors.
    circuits = len(pub[1].group_commuting(qubit_wise=True)) * (3 if level == 2 else 1)
    options = {"resilience_level": level, "default_shots": total // circuits}
    estimator = EstimatorV2(backend, {**options, "simulator": {"seed_simulator": seed}})
    with warnings.catch_warnings():
        # It warns of each Pauli term that it cannot weigh.
        warnings.simplefilter("ignore", UserWarning)
        return estimator.run([pub]).result()[0].data


def _rms(errors: ArrayLike) -> list[float]:
    """Return the root mean square of each column."""
    return np.sqrt(np.mean(np.square(errors), axis=0)).tolist()
