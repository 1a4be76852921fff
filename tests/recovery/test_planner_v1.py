"""The rules of version 1 give the settings that they always gave."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable

from benchmarks.problems import heisenberg, poisson
from xbm_estimator import XBMOptions
from xbm_estimator.observables.source import fingerprint
from xbm_estimator.pubs import coerce_pub
from xbm_estimator.recovery.planner_v1 import choices_v1

OPTIONS = [{}, {"real_state": True}]
OPTIONS += [{name: False} for name in ("merge_classes", "abelian_grouping", "fold_diagonal")]


def inputs():
    """Yield observables on six qubits. They are drawn from raw bits, whose stream is fixed."""
    bits = np.random.PCG64(1)

    def strings(count, letters):
        rows = bits.random_raw((count, 7)) % np.uint64(len(letters))
        terms = [("".join(letters[at] for at in row[:6]), 1.0 + row[6]) for row in rows.tolist()]
        return SparseObservable.from_list(terms)

    for count in (2, 5, 12, 40):
        for letters in ("IIIXYZ", "IIIIXXZ", "XY", "IIIIXYZ01+r"):
            yield [strings(count, letters)]
            yield [strings(count, letters), strings(3, letters), poisson(3, 3)]
    yield from ([poisson(3, 3)], [poisson(2, 2, 2)], [heisenberg(6)])


def settings_digest(choose):
    found = []
    for given in inputs():
        observables = coerce_pub((QuantumCircuit(6), given), 0).observables
        for options in OPTIONS:
            choices = choose(observables, XBMOptions(**options))
            settings = [(list(map(tuple, one.blocks)), one.support) for one in choices.settings]
            found.append((choices.qubits, settings, choices.splits, choices.setting_of_term))
    return fingerprint(found)


def test_the_settings_are_those_of_the_release():
    assert settings_digest(choices_v1) == "5ab38645dab0b6772ba116d191c19a57"
