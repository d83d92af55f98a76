"""frontal-h against other sparse solvers. Start with `python -m benchmarks --help`."""
