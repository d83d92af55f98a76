"""Reading matrices, vectors and coordinates from files, and writing solutions."""
