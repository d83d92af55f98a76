"""frontal-h as the solver of other programs. Each module imports its own host, and nothing here imports them."""
