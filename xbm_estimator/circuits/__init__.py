"""The user's circuit, made plain."""
