"""What a run would cost, before any shot is spent."""
