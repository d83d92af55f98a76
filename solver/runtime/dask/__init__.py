"""Running tasks on the workers of a Dask cluster, and keeping their results there."""
