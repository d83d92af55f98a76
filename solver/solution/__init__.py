"""From factors and a right-hand side to an answer whose residual has been checked."""
