"""The ways to compute a series."""
