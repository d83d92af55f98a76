"""Every decision of a factorization, and the tuned constants behind it. It computes nothing on the matrix."""
