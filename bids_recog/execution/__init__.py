"""Where work runs: threads, processes or Dask."""
