"""Compiled linear algebra on dense fronts: storage, pivoted factorization and low-rank tiles.

A front has one *side* under a symmetry, and otherwise two: side 0 is the lower triangle of F, and side 1 that of Fᵀ.
A *line* is a column of a side's matrix, so a column or a row of F. One code serves every kind by looping over sides.
"""
