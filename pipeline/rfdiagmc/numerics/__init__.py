"""Numerical tools on labelled arrays, which know nothing of models or series."""
