"""The default sampler and exact mode."""
