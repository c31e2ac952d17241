"""Fermi factors as Taylor series in the shift of the energy."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

FORWARD, BACKWARD = 0, 1


def fermi_series(energy: NDArray[np.float64], beta: float, terms: int) -> NDArray[np.float64]:
    """The coefficients of σ^m in n_F(ε + σ) − 1 and in n_F(ε + σ), as [direction, m, …].

    Each comes from its own logistic function, so neither overflows nor loses its tail.
    """
    series = np.empty((2, terms, *energy.shape), energy.dtype)
    series[FORWARD, 0] = -expit(beta * energy)
    series[BACKWARD, 0] = expit(-beta * energy)
    for m in range(1, terms):
        # n′ = β n (n − 1)
        product = sum(series[BACKWARD, i] * series[FORWARD, m - 1 - i] for i in range(m))
        series[:, m] = beta / m * product
    return series
