"""A setting's gates and its decoder."""
