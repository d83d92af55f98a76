"""Entry points that are built on factorizations: kept analyses, Schur complements, modes and pictures."""
