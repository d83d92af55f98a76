"""Nested dissection of the graph, and the order of the unknowns within each front."""
