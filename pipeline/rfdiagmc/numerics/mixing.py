"""Anderson's mixing, for a self-consistent loop x = f(x).

Simple mixing steps by a share of the residual f(x) − x, and oscillates or crawls where f is steep.
Anderson's starts that step from the combination of the latest iterates whose residual, taken to be
linear in x, is least.

`scipy.optimize.anderson` owns the loop, and solves regularised normal equations. On cold, strongly
coupled Hartree–Fock problems it takes more steps, and fails on some that least squares solve.
"""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray


class AndersonMixing:
    """For one loop, whose last `history` iterates it remembers. They are real or complex arrays."""

    def __init__(self, damping: float = 0.5, history: int = 8) -> None:
        self._damping = damping
        self._latest: deque[list[NDArray[np.float64]]] = deque(maxlen=history)

    def next(self, x: NDArray[Any], residual: NDArray[Any]) -> NDArray[Any]:
        # Real coefficients keep a Hermitian matrix Hermitian.
        self._latest.append([y.astype(complex).ravel().view(float) for y in (x, residual)])
        moves, changes = (np.diff(y, axis=0) for y in zip(*self._latest, strict=True))
        newest = self._latest[-1][1]
        shares = np.linalg.lstsq(changes.T, newest, rcond=1e-10)[0]
        step = self._damping * newest - shares @ (moves + self._damping * changes)
        x = x + step.view(complex).reshape(x.shape)
        return x if x.imag.any() else x.real
