"""One series on the imaginary axis, from the closed forms and the determinants.

An order that both have is their mean, weighted by the inverse of each one's squared error. The
closed forms have the error of their energy grid beside their noise, and the determinants have none.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from rfdiagmc.numerics.jackknife import central, error_of, squared
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import Frequencies, first_matsubara
from rfdiagmc.series.local import Local, local_terms
from rfdiagmc.series.terms import Terms
from rfdiagmc.series.value import Series

_KEPT = ("U", "order", "delta_mu")  # the axes along which the weights may differ
_SIGNIFICANT = 3.0  # standard errors, beyond which a difference is the grid's
# No error bar holds the grid's share of a mean. With this factor it stays below an eighth of one.
_CAUTION = 4.0
_PROBES = 4  # momenta


def joined(series: Series) -> Series:
    """For Matsubara frequencies, and for what has no frequency."""
    if (own := series.determinants) is None:
        return series
    both, temperature = _Joined(series, own), own.expansion.model.temperature
    responses = {}
    for key, response in series.responses.items():
        if key in own.responses:
            lowest = first_matsubara(temperature, 2, fermionic=False)
            terms = both.terms(response.irreducible, own.responses[key].irreducible, lowest)
            responses[key] = replace(response, irreducible=terms)
    has_mirror = series.symmetries and series.symmetries.has_mirror
    return replace(
        own,
        expansion=own.expansion.centred() if has_mirror else own.expansion,
        delta_mu=series.delta_mu,
        sigma=both.terms(series.sigma, own.sigma, first_matsubara(temperature, 2)),
        local=both.local,
        responses=responses,
        thermodynamics=both.thermodynamics,
        symmetries=series.symmetries,
    )


def with_all_resamples(series: Series) -> Series:
    """A full sum of the closed forms has one, and an estimate needs as many as the determinants."""
    if (own := series.determinants) is None or own.resamples == series.resamples:
        return series

    def spread(values: xr.DataArray) -> xr.DataArray:
        return values.isel(resample=[0] * own.resamples, missing_dims="ignore")

    def of_terms(terms: Terms) -> Terms:
        return replace(terms, at=lambda block: spread(terms.at(block)))

    responses, thermodynamics = series.responses.items(), series.thermodynamics
    return replace(
        series,
        resamples=own.resamples,
        sigma=of_terms(series.sigma),
        local=lambda block: Local(*map(spread, series.local(block))),
        responses={key: replace(x, irreducible=of_terms(x.irreducible)) for key, x in responses},
        thermodynamics=thermodynamics
        and (lambda block: {name: spread(x) for name, x in thermodynamics(block).items()}),
    )


class _Joined:
    def __init__(self, closed: Series, own: Series) -> None:
        self._closed, self._own, self._latest = closed, own, Memo[Local]()
        states = closed.expansion.eigenstates
        moved = np.sqrt(np.mean((states.rounded - states.energies) ** 2))
        self._rounding = float(moved) / (np.pi * closed.expansion.model.temperature)

    def terms(self, closed: Terms, own: Terms, lowest: Frequencies) -> Terms:
        """The weights do not depend on the momenta and frequencies that are asked for."""
        orders = range(own.orders.start, max(own.orders.stop, closed.orders.stop))
        kept = Memo[xr.DataArray](16)

        def shares(block: Selection) -> xr.DataArray:
            k = closed.coverage.listed[:_PROBES] or block.k[:1]
            probe = replace(block, k=k, frequency=lowest)
            return self._shares(closed.at(probe), own.at(probe))

        def at(block: Selection) -> xr.DataArray:
            terms = own.at(block)
            if not block.interpolated:
                share = kept.get((block.U, block.delta_mu), partial(shares, block))
                return _mixed(closed.at(block), terms, share)
            # The determinants have every momentum as it is.
            terms = terms * (not block.outer_shell)
            return terms if orders == own.orders else _mixed(closed.at(block), terms, 1.0)

        def lengths(selection: Selection, copies: int) -> dict[str, int]:
            each = own.block_lengths(selection, copies)
            if selection.interpolated and orders == own.orders:
                return each
            return {x: min(n, each[x]) for x, n in closed.block_lengths(selection, copies).items()}

        return replace(own, orders=orders, at=at, block_lengths=lengths)

    def local(self, block: Selection) -> Local:
        return self._latest.get((block.U, block.delta_mu), partial(self._local, block))

    def thermodynamics(self, block: Selection) -> dict[str, xr.DataArray]:
        closed, own = self._closed.thermodynamics, self._own.thermodynamics
        assert own
        others = closed(block) if closed else {}
        return {x: self._mean(others[x], y) if others else y for x, y in own(block).items()}

    def _local(self, block: Selection) -> Local:
        closed, own, expansion = (
            self._closed.local(block),
            self._own.local(block),
            self._own.expansion,
        )
        density, insertion = self._mean(closed.density, own.density), own.insertion
        if expansion.filling is not None:  # the top order of either is not known
            known = (x.insertion.isel(order=slice(-1)) for x in (closed, own))
            insertion = self._mean(*known).reindex(order=density.order, fill_value=0)
        elif expansion.feedback:
            insertion = self._mean(closed.insertion, own.insertion)
        orders = range(1, max(x.sigma.orders.stop for x in (self._closed, self._own)))
        return local_terms(
            expansion, block, orders, insertion, density, density.isel(row=0, column=0)
        )

    def _mean(self, closed: xr.DataArray, own: xr.DataArray) -> xr.DataArray:
        return _mixed(closed, own, self._shares(closed, own))

    def _shares(self, closed: xr.DataArray, own: xr.DataArray) -> xr.DataArray:
        """The determinants', in the orders that both have."""
        closed, own = xr.align(closed, own, exclude="resample")
        noise, own_noise = (_pooled(error_of(x)) for x in (closed, own))
        apart = _pooled(central(closed) - central(own)) - _SIGNIFICANT**2 * (noise + own_noise)
        # Each order brings two more lines whose levels were moved.
        grid = _pooled(central(own)) * (_CAUTION * self._rounding * (own.order + 1)) ** 2
        error = noise + np.maximum(apart, grid)
        return (error / (error + own_noise).where(own_noise > 0)).fillna(1.0)


def _pooled(values: xr.DataArray) -> xr.DataArray:
    return squared(values).mean([x for x in values.dims if x not in _KEPT], skipna=False)


def _mixed(closed: xr.DataArray, own: xr.DataArray, share: xr.DataArray | float) -> xr.DataArray:
    """Where one lacks an order, or has not finished it, the other has it alone."""
    if closed.sizes["resample"] == 1:
        closed = closed.isel(resample=0)
    closed, own = xr.align(closed, own, join="outer")
    if isinstance(share, xr.DataArray):
        share = share.reindex(order=own.order, fill_value=1.0)
    return (share * own + (1 - share) * closed).fillna(own).fillna(closed)
