"""From random streams to batches of line energies and weights."""
