"""From bits to a value and its error bar."""
