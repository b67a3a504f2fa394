"""Many runs at once, on local processes or a dask cluster: `batch` and `montecarlo`. See docs/reference/batch.md."""
