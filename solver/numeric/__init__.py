"""The numeric phase. It carries out a strategy on a symbolic factorization, and decides only pivots and ranks."""
