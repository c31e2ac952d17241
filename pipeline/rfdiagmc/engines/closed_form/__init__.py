"""Diagram by diagram: time integrals in closed form, and Monte Carlo over the momenta."""
