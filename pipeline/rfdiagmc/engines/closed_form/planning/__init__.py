"""From a run file to tasks, and what they cost."""
