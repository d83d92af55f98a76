"""Running tasks: on threads, Dask or MPI, with the BLAS held to one thread and a progress bar. No linear algebra."""
