"""The options and arguments that come from Qiskit's and Runtime's estimators."""

import json
import math
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import BackendEstimatorV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import EstimatorV2, SamplerV2, options

from benchmarks.samplers import ProviderBackend, Recorder
from xbm_estimator import XBMEstimator, XBMOptions
from xbm_estimator.options import as_options

from .support import uniform

PUB = uniform(3), np.diag(np.sqrt([2, 3, 5, 7, 11, 13, 17, 19]))


def shots(estimator, *pub, **given):
    return estimator.run([(*PUB, *pub)], **given).result()[0].metadata["shots"]


def test_precedence_is_runtimes():
    estimator = XBMEstimator(options={"default_precision": 0.1})
    assert shots(estimator) == 100
    estimator.options.update(default_shots=300)
    assert shots(estimator) == 300
    assert shots(estimator, precision=0.25) == 16
    assert shots(estimator, None, 0.125, precision=0.25) == 64
    estimator.options.total_shots = 50
    assert shots(estimator) == 50


@given(st.integers(1, 10**9))
def test_default_shots_are_met_exactly(count):
    precision = XBMEstimator(options={"default_shots": count}).default_precision
    assert math.ceil(1 / precision**2) == count


def test_the_default_precision_is_one_value():
    estimator = XBMEstimator(default_precision=0.5)
    assert estimator.options.default_precision == 0.5
    estimator.options.default_precision = 0.25
    assert (estimator.default_precision, shots(estimator)) == (0.25, 16)
    estimator.default_precision = 0
    assert estimator.options.default_precision == 0
    with pytest.raises(ValueError, match="give it once"):
        XBMEstimator(default_precision=0.1, options={"default_precision": 0.2})


def test_options_that_set_no_precision_carry_none():
    exact = XBMEstimator(default_precision=0)
    exact.options = XBMOptions(aggregator="mean")
    assert exact.default_precision == 0
    assert XBMEstimator(options=exact.options).default_precision == 0.015625
    assert XBMEstimator(default_precision=1, options=exact.options).default_precision == 1


@pytest.mark.parametrize(
    "make",
    [
        dict,
        lambda: {"sampler": AerSampler()},
        lambda: {"sampler": StatevectorSampler()},
        lambda: {"backend": AerSimulator()},
        lambda: {"backend": ProviderBackend(fields=("counts",))},
        lambda: {"mode": AerSimulator()},
    ],
)
def test_seed_simulator(make):
    def values(seed):
        estimator = XBMEstimator(**make(), default_precision=0.05)
        estimator.options.seed_simulator = seed
        return [float(estimator.run([PUB]).result()[0].data.evs) for _ in range(2)]

    first = values(0)
    assert values(0) == first
    assert len({*first, *values(1)}) == 4


def test_a_local_mode_is_runtimes_sampler_and_follows_the_seed():
    backend = AerSimulator()
    first, second = (XBMEstimator(mode=backend, seed=1) for _ in range(2))
    assert isinstance(first.sampler, SamplerV2)
    assert first.backend is XBMEstimator(backend=backend).backend is backend
    assert XBMEstimator().backend is None
    assert first.run([PUB]).result()[0].data.evs == second.run([PUB]).result()[0].data.evs


def test_a_bad_mode_is_refused():
    with pytest.raises(TypeError, match="mode must be"):
        XBMEstimator(mode="ibm_fez")
    with pytest.raises(ValueError, match="pass it alone"):
        XBMEstimator(AerSampler(), mode=AerSimulator())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"seed_simulator": 1}, "cannot be passed on"),
        ({"default_shots": 10, "precision_mode": "absolute"}, "default_shots fixes"),
        ({"resilience_level": 2, "extrapolator": "polynomial_degree_3"}, "4 noise_factors"),
    ],
)
def test_what_cannot_be_honoured_is_refused_before_any_shot(given, message):
    sampler = Recorder(AerSampler())
    with pytest.raises(ValueError, match=message):
        XBMEstimator(sampler, options=given).run([PUB])
    assert not sampler.calls


def test_every_option_of_the_other_estimators_is_ours_or_has_a_place():
    backend = AerSimulator()
    theirs = [BackendEstimatorV2(backend=backend).options, AerEstimator().options]
    names = {field.name for one in (*theirs, options.EstimatorOptions) for field in fields(one)}
    names |= set(dir(EstimatorV2(backend).options))
    foreign = {name for name in names - set(vars(XBMOptions())) if not name.startswith("_")}
    assert "twirling" in foreign
    for name in foreign:
        with pytest.raises(TypeError, match=f"{name}' here; "):
            XBMEstimator(options={name: {}})
        with pytest.raises(AttributeError, match=f"{name}' here; "):
            getattr(XBMOptions(), name)


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        ("resilience_level", [3, True, "1", None]),
        ("noise_factors", [[1], [1, 1], [0.5, 1], [1, np.nan], [1, 1e9], "135", 3]),
        ("extrapolator", ["cubic", [], ["linear", 1], None]),
        ("default_precision", [-1, np.inf, "0.1", None]),
        ("default_shots", [0, 1.5]),
        ("seed_simulator", [1.5, True]),
        ("abelian_grouping", ["False"]),
    ],
)
def test_an_update_with_a_bad_value_changes_nothing(name, bad):
    held = XBMOptions()
    for value in bad:
        with pytest.raises((TypeError, ValueError), match=name):
            held.update(total_shots=5, **{name: value})
    assert held == XBMOptions()


def test_options_survive_json():
    held = XBMOptions(
        resilience_level=np.int64(2), noise_factors=np.array([1, 2]), seed_simulator=np.int64(3)
    )
    assert as_options(json.loads(json.dumps(vars(held)))) == held
    assert held.mitigates_readout
    assert XBMOptions(readout_mitigation=True).mitigates_readout
    assert not XBMOptions().mitigates_readout
