"""Targets, layout, routing and noise amplification."""
