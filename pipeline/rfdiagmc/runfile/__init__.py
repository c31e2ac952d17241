"""Run files: from a user's text or dict to a checked description of a run."""
