"""One task, as a worker computes it."""
