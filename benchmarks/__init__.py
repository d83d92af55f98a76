"""frontal-h against other solvers. `python -m benchmarks --help` lists the commands."""
