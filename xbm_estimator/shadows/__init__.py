"""Classical shadows: collecting, reading and storing."""
