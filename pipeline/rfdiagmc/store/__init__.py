"""The zarr store of pole amplitudes; docs/store.md gives its format."""
