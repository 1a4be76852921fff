"""A user's sampler or backend, and IBM Runtime."""
