"""Determinants on a lattice, in imaginary time; see docs/explanation/matsubara.md."""
