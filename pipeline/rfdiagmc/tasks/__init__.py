"""Plans a run as tasks, and has them computed and stored."""
