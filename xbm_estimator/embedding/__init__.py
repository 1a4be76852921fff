"""From a matrix to an observable: basis, order and padding."""
