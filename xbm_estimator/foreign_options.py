"""Options of Runtime's and Aer's estimators that ours lacks, and where each is set instead."""

_ON_RUNTIME = (
    "twirling",
    "dynamical_decoupling",
    "execution",
    "environment",
    "max_execution_time",
    "experimental",
)
_ON_AER = ("backend_options", "run_options")

PLACES = {
    **{
        name: f"set it on Runtime's sampler: estimator.sampler.options.{name}, or "
        f"XBMEstimator(SamplerV2(mode, options={{{name!r}: ...}}))"
        for name in _ON_RUNTIME
    },
    **{
        name: f"set it on Aer's sampler: XBMEstimator(SamplerV2(options={{{name!r}: ...}}))"
        for name in _ON_AER
    },
    "simulator": "the seed is the option seed_simulator, and the rest is set on Runtime's sampler: "
    "estimator.sampler.options.simulator",
    "resilience": "for measure_mitigation set readout_mitigation or resilience_level=1, and for "
    "zne_mitigation resilience_level=2, with the options noise_factors and extrapolator. PEC and "
    "PEA exist in Runtime's own estimator only",
    "seed_estimator": "pass it as XBMEstimator(seed=...)",
    "shots": "set default_shots for each circuit, or total_shots for all of them together",
}
