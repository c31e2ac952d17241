"""What the orders that were not computed may add.

Were a series geometric, with the ratio r, its remainder would be r/(1 − r) times its last term.
Real series are not so regular. One term can be small by accident or vanish by symmetry, as the odd
ones do at half filling, and a short series may not have begun to show its later terms at all. So
several terms each predict the remainder, and their predictions add in quadrature:

    R² = Σ_j |c_j r^{p_j} a_{n−j}|² + |c(n) r^n a_1|²

for the terms a_1 … a_n. The sum runs over the top few but the first, which has the last summand
to itself. Functions, numbers and ionisation energies differ only in their constants.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Remainder(NamedTuple):
    top: tuple[tuple[float, float], ...]  # (c_j, p_j), from the top term down
    first: tuple[float, ...]  # c(n) from n = 1; the last serves all longer series

    def parts(self, terms: Sequence[Any], ratio: Any, extra: Any = 0.0) -> list[Any]:
        """The summands of R², before they are squared. `extra` is added to c(n)."""
        count = len(terms)
        seen = [c * ratio**p * term for (c, p), term in zip(self.top, terms[:0:-1], strict=False)]
        share = self.first[min(count, len(self.first)) - 1] + extra
        return [*seen, share * ratio**count * terms[0]]
