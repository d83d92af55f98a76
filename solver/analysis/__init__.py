"""From a matrix and its points to a scaling, an order of elimination and a tree of fronts."""
