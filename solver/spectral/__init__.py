"""What follows from factors besides a solution: inertia, determinants, samples and eigenvectors."""
