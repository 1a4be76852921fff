"""From count tables to a value and an error bar."""
