"""What the values of a matrix show by themselves: its symmetry, its scaling and where its pivots are."""
