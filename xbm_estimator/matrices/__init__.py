"""Matrix files, padding and ordering."""
