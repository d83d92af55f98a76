"""Parts that are eliminated, kept and swept on the workers of a cluster."""
