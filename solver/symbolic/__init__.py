"""The symbolic phase: all that follows from the pattern and the points, and so serves every matrix that has them."""
