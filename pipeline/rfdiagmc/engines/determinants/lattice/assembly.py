"""The series of the determinants on a lattice, in each of the three kinds.

An empty diagonal stands for the interaction U(n↑ − α)(n↓ − α), with α the free density of the
lines. The stored sums are Taylor series in a shift s of the levels, which α follows. Each kind of
series has its own s = ξ·h(ξ). Unlike the closed forms, the sums hold the tadpoles of n − α, so
the closed forms' insertion is g = h + U(n − α).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from rfdiagmc.engines.composition import Sums, composed
from rfdiagmc.engines.determinants.lattice.family import Minors
from rfdiagmc.engines.determinants.lattice.integrand import RESPONSE, SIGMA, VACUUM
from rfdiagmc.engines.determinants.lattice.starts import FreeTerms, free_terms, unrounded
from rfdiagmc.engines.determinants.lattice.stored import StoredSums
from rfdiagmc.engines.insertions import insertion
from rfdiagmc.numerics.matrices import MATRIX
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.numerics.power_series import one_plus, product, quotient, times_xi
from rfdiagmc.series.blocks import Selection, fitting
from rfdiagmc.series.local import Local, local_terms
from rfdiagmc.series.response import Response
from rfdiagmc.series.terms import Terms
from rfdiagmc.series.value import Series
from rfdiagmc.store.store import Store

_BLOCK_BYTES = 1 << 23
_SCREENING = {"spin": -1, "charge": 1}


class _Solved(NamedTuple):
    free: FreeTerms
    numbers: dict[int, xr.DataArray]  # by the vertices
    shift: xr.DataArray  # h
    alpha: xr.DataArray
    density: xr.DataArray


class Assembly:
    def __init__(self, store: Store[Minors]) -> None:
        self._store, self._sums = store, StoredSums(store)
        self._expansion = unrounded(store.expansion, self._sums.box)
        self._top, self._latest = store.manifest.scope.matsubara_order, Memo[_Solved]()

    def series(self) -> Series:
        """It holds at Matsubara frequencies alone."""
        store, responses = self._store, {}
        if count := len(store.manifest.sums(RESPONSE)):
            for name, screening in _SCREENING.items():
                at = partial(self._irreducible, screening, range(count))
                terms = self._terms("q", range(count), at)
                responses[name, 0] = Response(name, 0, screening, 0, terms)
        return Series(
            self._expansion,
            store.manifest.scope.delta_mu,
            self._sums.resamples,
            self._terms("k", range(1, self._top + 1), self.sigma),
            self._local,
            responses,
            self._thermodynamics,
            store.finished,
            favoured=self._sums.first.favoured,
        )

    def sigma(self, block: Selection, only_order: int | None = None) -> xr.DataArray:
        """Σ by order; with `only_order`, from just the diagrams with that many vertices."""
        families = (x for x in self._store.manifest.sums(SIGMA) if only_order in (None, x.order))
        sums = {x.order: self._sums.functions(x, block).isel(function=0) for x in families}
        return self._in_xi(sums, block, range(1, self._top + 1)).expand_dims(MATRIX)

    def _irreducible(self, screening: int, orders: range, block: Selection) -> xr.DataArray:
        signs, sums = xr.DataArray([1, screening], dims="function"), {}
        for family in self._store.manifest.sums(RESPONSE):
            sums[family.order - 2] = self._sums.functions(family, block).dot(signs)
        chi = self._in_xi(sums, block, orders)
        return quotient(chi, one_plus(-screening * block.along("U"), chi))

    def _local(self, block: Selection) -> Local:
        expansion, found = self._expansion, self._solved(block)
        g = found.shift + block.along("U") * (found.density - found.alpha)
        if not expansion.feedback:
            g = -block.along("delta_mu").expand_dims(order=[0])
        elif expansion.filling is not None:
            g = g.where(g.order < self._top, 0)  # which is not known
        orders, n = range(1, self._top + 1), found.density
        return local_terms(expansion, block, orders, g, n.expand_dims(MATRIX), n)

    def _thermodynamics(self, block: Selection) -> dict[str, xr.DataArray]:
        """From the grand potential Ω of the shifted interaction, and its derivatives."""
        (free, numbers, shift, alpha, n), U = self._solved(block), block.along("U")
        model, in_xi = self._expansion.model, partial(self._in_xi, block=block)
        in_xi = partial(in_xi, orders=range(self._top + 1))

        def coupled(series: xr.DataArray) -> xr.DataArray:
            return U * times_xi(series)

        potentials, slopes = ({N: x.isel(value=i) for N, x in numbers.items()} for i in (1, 2))
        squared = product(alpha, alpha)
        pairs = in_xi({N - 1: N * x for N, x in potentials.items()})
        pairs = pairs + 2 * product(n, alpha) - squared
        kinetic = in_xi({0: 2 * free.band_energy} | slopes)
        # The band moves α too, which that slope includes.
        kinetic += 2 * coupled(product(n - alpha, in_xi({0: _derivative(free.band_energy)})))
        mu = (model.mu - block.along("delta_mu")) * (n.order == 0) + times_xi(U * alpha - shift)
        potential = in_xi({0: 2 * free.potential} | potentials) - coupled(squared)
        energy = kinetic + coupled(pairs)
        # A derivative takes a Taylor coefficient that the top two orders do not have.
        densities = {N: _derivative(x) for N, x in _densities(free, numbers).items()}
        response = self._in_xi(densities, block, range(self._top - 1))
        screening = one_plus(-U, in_xi({0: densities[0]}))
        return {
            "double_occupancy": pairs,
            "kinetic_energy": kinetic,
            "energy": energy,
            "entropy": (energy - 2 * product(n, mu) - potential) / model.temperature,
            "compressibility": -2 * quotient(response, screening),
        }

    def _solved(self, block: Selection) -> _Solved:
        return self._latest.get((block.U, block.delta_mu), lambda: self._solution(block))

    def _solution(self, block: Selection) -> _Solved:
        expansion, U, delta_mu = self._expansion, block.along("U"), block.along("delta_mu")
        terms = free_terms(self._sums.box, expansion.model.mu, block.delta_mu, self._top + 2)
        free = FreeTerms(*(x.expand_dims(resample=self._sums.resamples) for x in terms))
        families, orders = self._store.manifest.sums(VACUUM), range(self._top + 1)
        numbers = {x.order: self._sums.numbers(x, block.delta_mu) for x in families}
        sums = _signed(_densities(free, numbers) | {0: free.density.isel(insertions=orders)})
        lowest = {(0, 0): sums[0, 0]}
        shift = insertion(expansion, lowest if expansion.filling is None else sums, U, delta_mu)
        if not expansion.feedback:  # μ̃ holds all tadpoles. Each pass gets three more orders right.
            tadpoles = {key: x for key, x in sums.items() if key[0]}
            for _ in range(1 + self._top // 3):
                excess = composed(tadpoles, U, shift, orders)
                shift = -delta_mu * (excess.order == 0) - U * excess
        alpha, density = (composed(x, U, shift, orders) for x in (lowest, sums))
        return _Solved(free, numbers, shift, alpha, density)

    def _in_xi(
        self, sums: dict[int, xr.DataArray], block: Selection, orders: range
    ) -> xr.DataArray:
        """Of sums by their power of U."""
        return composed(_signed(sums), block.along("U"), self._solved(block).shift, orders)

    def _terms(self, key: str, orders: range, at: Callable[[Selection], xr.DataArray]) -> Terms:
        cells = _BLOCK_BYTES // (16 * self._sums.resamples * len(orders) ** 2)
        pairs = max(1, _BLOCK_BYTES // (16 * self._sums.box.layout.stars))
        return Terms(
            orders,
            self._store.manifest.coverage(key),
            at,
            lambda selection, copies: fitting(selection.sizes, max(1, cells // copies), pairs),
            lambda _: (-np.inf, np.inf),
            last_time=0.0,
        )


def _densities(free: FreeTerms, numbers: dict[int, xr.DataArray]) -> dict[int, xr.DataArray]:
    """Σ's instantaneous part is U(n − α)."""
    return {0: free.density} | {N - 1: x.isel(value=0) for N, x in numbers.items()}


def _signed(sums: dict[int, xr.DataArray]) -> Sums:
    """A composition counts powers of −U."""
    return {(power, 0): (-1) ** power * x for power, x in sums.items()}


def _derivative(taylor: xr.DataArray) -> xr.DataArray:
    higher = taylor.isel(insertions=slice(1, None))
    return higher * xr.DataArray(1 + np.arange(higher.sizes["insertions"]), dims="insertions")
