"""From a structure, values and a strategy to the factors."""
