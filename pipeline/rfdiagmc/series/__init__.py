"""A perturbation series as a value, which is all that the analysis knows of an engine.

Terms are labelled arrays. Their dimensions are U, order, delta_mu, k, frequency, the matrix
(row, column), which has size one for a single band, and `resample`: the value from all seeds,
followed by the jackknife values. NaN marks what is unfinished, so every reduction needs
skipna=False.
"""
