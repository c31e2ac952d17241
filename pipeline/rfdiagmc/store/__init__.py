"""The zarr store of pole amplitudes; docs/reference/store.md gives its format."""
