"""Models: bands, interactions and the files they come from."""
