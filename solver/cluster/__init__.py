"""Factoring and sweeping on the workers of a Dask cluster."""

try:
    import distributed  # noqa: F401
except ImportError as error:
    raise ImportError("client= needs Dask: pip install 'frontal-h[distributed]'") from error
