"""Storage and kernels for matrices made of many small dense blocks."""
