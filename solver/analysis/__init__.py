"""From a matrix and its points to a `Structure`, and the `Findings` of its values on it."""
