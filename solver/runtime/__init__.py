"""Running tasks: on threads or on Dask, with the BLAS held to one thread and a progress bar. No linear algebra."""
