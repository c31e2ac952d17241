"""The arithmetic of one sample. It knows nothing of Dask, zarr or run files."""
