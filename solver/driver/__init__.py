"""The flow: one pass through the phases, the recovery around it, and what wraps that from above."""
