"""The loop of dynamical mean-field theory, on the real axis; see docs/explanation/dmft.md."""
