"""From observables to settings and shot counts."""
