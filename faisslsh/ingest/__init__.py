"""From vector files to an index or to codes, for the command line and Dask alike."""
