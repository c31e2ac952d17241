"""The time integrals of a diagram, as pole amplitudes, for blocks of line energies."""
