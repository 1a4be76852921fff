"""A VQE with the user's own ansatz and optimizer."""
