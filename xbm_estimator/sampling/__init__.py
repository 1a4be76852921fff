"""From circuits to bits: the wrapped sampler, its limits and its seeds."""
