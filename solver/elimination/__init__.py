"""From a tree of fronts and the values of a matrix to factors."""
