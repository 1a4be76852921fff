"""Job manifests, and the frozen rules of each stored version."""
