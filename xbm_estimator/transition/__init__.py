"""Controlled circuits for ⟨bra|A|ket⟩."""
