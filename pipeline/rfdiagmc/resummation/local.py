"""The estimates that depend on neither k nor the frequency: μ, the density and the static Σ."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from rfdiagmc.model.averaging import is_fixed
from rfdiagmc.numerics.jackknife import central
from rfdiagmc.numerics.matrices import MATRIX, identity, trace
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.reference.expansion import KINDS
from rfdiagmc.reference.free_systems import FreeSystems, free_systems
from rfdiagmc.resummation.calibration import CALIBRATION, Calibration
from rfdiagmc.resummation.growth import useful_order
from rfdiagmc.resummation.long_numbers import summed_long
from rfdiagmc.resummation.numbers import expansion_parameter, summed_number
from rfdiagmc.resummation.uncertain import Uncertain, by_source, in_quadrature
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.joined import joined
from rfdiagmc.series.symmetric import averaged_density
from rfdiagmc.series.value import Series

_SPARSEST = 1e-9


class Shifts(NamedTuple):
    static: Uncertain  # the instantaneous part of Σ
    level: Uncertain  # what G⁻¹ loses beside Σ
    mu: Uncertain | None  # a general model's Hartree series has none
    uniform: xr.DataArray | float = 0.0  # the part of `level` that all orbitals share


class LocalEstimate:
    """At the one U of a block."""

    def __init__(
        self,
        series: Series,
        block: Selection,
        calibration: Calibration,
        longer: "LocalEstimate | None" = None,
    ) -> None:
        """That of a `longer` series on the imaginary axis gives the numbers, if it is given."""
        self._expansion, self._block, self._calibration = series.expansion, block, calibration
        self._longer, self._is_long = longer, series.favoured is not None
        self._terms, self._unit = series.local(block), identity(series.expansion.model.orbitals)
        self.ratio = expansion_parameter(series, block, calibration)  # of successive terms, by δμ
        self.order = useful_order(series, block, calibration)
        density, truncation = (longer or self)._summed_density()
        group, unknown = series.symmetries, xr.ones_like(self._unit)
        self.is_half_filled = bool(group and group.has_mirror)  # and μ is then known exactly
        if group:
            density, unknown = averaged_density(group, density), unknown * ~is_fixed(group)
        self.free: FreeSystems = free_systems(self._expansion, self._occupied_share(density))
        self._density_changes = {
            source: xr.DataArray(a.density - b.density, dims=MATRIX) * unknown
            for source, (a, b) in self.free.pairs.items()
        }
        sizes = {source: abs(change) for source, change in self._density_changes.items()}
        self.density = Uncertain(density, by_source(truncation=truncation * unknown, **sizes))
        self.density = longer.density if longer else self.density

    @cached_property
    def energy(self) -> float:
        """The typical energy of two particles and a hole."""
        return self._expansion.excitation_energy(self.free.rounded)

    @cached_property
    def shifts(self) -> Shifts:
        if self._longer:  # at fixed filling the two have their own μ₀, from which levels count
            static, level, mu, _ = self._longer.shifts
            moved = self._expansion.model.mu - self._longer._expansion.model.mu
            return Shifts(static, level._replace(value=level.value + moved), mu)
        return self._around_hartree_fock() if self._expansion.hartree_fock else self._around_free()

    def is_sharper_than(self, longer: "LocalEstimate") -> bool:
        """In one band's μ or density. A short series that the longer one contradicts is not."""
        pairs = [(x.shifts.static, x.shifts.mu) for x in (self, longer)]
        own, other = (sum(x.total.item() for x in pair if x) for pair in pairs)
        both = zip(*pairs, strict=True)
        apart = sum(abs(central(a.value - b.value).item()) for a, b in both if a and b)
        return bool(own < other and apart < other)

    def strongest_field(self, decay: float) -> float:
        """The largest √Σ₂(t = 0) at which the top terms measure the rest, where Im z = `decay`."""
        return self._calibration.strongest_field * float(np.hypot(self.energy, decay / 2))

    def is_weak(self, decay: float = 0.0) -> bool:
        """Whether one band's series has a chance."""
        n = central(self.density.value).item()
        return bool(abs(self._block.U[0]) * abs(n * (1 - n)) ** 0.5 <= self.strongest_field(decay))

    def summed(
        self, terms: xr.DataArray, ratio: xr.DataArray | None = None
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """The series of a number from order 0, and its remainder."""
        method = summed_long if self._is_long else summed_number
        return method(terms, self.ratio if ratio is None else ratio, self._calibration)

    def _summed_density(self) -> tuple[xr.DataArray, xr.DataArray]:
        terms, filling = self._terms.density.isel(U=0), self._expansion.filling
        if filling is None or self._expansion.hartree_fock:
            return self.summed(terms.isel(order=slice(self.order + 1)))
        return xr.full_like(terms.isel(delta_mu=0, order=0, drop=True), filling / 2), 0 * self._unit

    def _occupied_share(self, density: xr.DataArray) -> float:
        model, filling = self._expansion.model, self._expansion.filling
        if filling is None:
            count = (
                self.summed(self._terms.total.isel(U=0))[0] if model.subspace else trace(density)
            )
            share = float(central(count).real) / model.bands
        else:
            share = filling / (model.spins * model.bands)
        return float(np.clip(share, _SPARSEST, 1 - _SPARSEST))

    @property
    def _mu_changes(self) -> dict[str, xr.DataArray]:
        return {x: abs(a.mu - b.mu) * self._unit for x, (a, b) in self.free.pairs.items()}

    def _around_free(self) -> Shifts:
        expansion, model, (U,) = self._expansion, self._expansion.model, self._block.U
        n, expands_tadpoles = self.density, KINDS[expansion.kind].tadpoles
        static = Uncertain(
            U * model.instantaneous(n.value), abs(U) * model.instantaneous(n.parts, bound=True)
        )
        level = static if expands_tadpoles else Uncertain(0 * static.value, 0 * static.parts)
        if expansion.filling is not None and not self.is_half_filled:
            # The insertion of order L is the shift of order L + 1, and its top order is not known.
            terms = self._terms.insertion.isel(U=0).shift(order=1, fill_value=0)
            terms = terms + self._block.along("delta_mu") * (terms.order == 0)
            shift, truncation = self.summed(terms * self._unit)
            if not model.is_finite:  # μ₀ of the infinite lattice, in place of the run's
                shift += self.free.as_sampled(*(x.mu for x in self.free.all)) - self.free.large.mu
            level = Uncertain(shift, by_source(truncation=truncation, **self._mu_changes))
        if not expansion.knows_mu:
            return Shifts(static, level, None)
        moves = 0 if expands_tadpoles else 1
        mu = model.mu + moves * (static.value - level.value).isel(row=0, column=0).real
        parts = moves * in_quadrature(static.parts, level.parts).isel(row=0, column=0)
        return Shifts(static, level, Uncertain(mu, parts))

    def _around_hartree_fock(self) -> Shifts:
        """The first order is the Hartree–Fock field, and is known. Only the rest is in doubt."""
        expansion, model, local = self._expansion, self._expansion.model, self._terms
        (U,), start = self._block.U, expansion.hartree_fock
        assert start
        # The top order of the density gives one more of the static Σ: a measure of the remainder.
        top = central(local.density).isel(U=0, delta_mu=0).reindex(order=[self.order]).fillna(0)
        changes = self._density_changes | {"truncation": top.isel(order=0, drop=True)}
        of_field = by_source(**{x: abs(U * model.instantaneous(n)) for x, n in changes.items()})
        of_mu = by_source(**self._mu_changes)

        def estimate(terms: xr.DataArray, *parts: xr.DataArray) -> Uncertain:
            every_resample = xr.zeros_like(local.total.isel(order=0, drop=True))
            terms = (terms.sel(order=slice(self.order)) + every_resample).isel(U=0)
            later, truncation = self.summed(terms.where(terms.order > 1, 0))
            value = terms.isel(order=0, delta_mu=0, drop=True) + later
            return Uncertain(value, in_quadrature(by_source(truncation=truncation), *parts))

        moves = expansion.feedback and not self.is_half_filled
        uniform = estimate(local.uniform, in_quadrature(of_field, of_mu).max(MATRIX) * moves)
        mu = expansion.hartree_fock_mu(U) + model.mu - start.mu - uniform.value
        level = estimate(local.level_shift, of_field, of_mu)
        return Shifts(
            estimate(local.static, of_field), level, Uncertain(mu, uniform.parts), uniform.value
        )


@dataclass(frozen=True, eq=False)
class CalibratedSeries:
    """A series and the constants that it is judged by. It keeps its latest local estimate."""

    series: Series
    calibration: Calibration = CALIBRATION

    @cached_property
    def _latest(self) -> Memo[LocalEstimate]:
        return Memo()

    @cached_property
    def _joined(self) -> "CalibratedSeries | None":
        if self.series.determinants is None:
            return None
        return CalibratedSeries(joined(self.series), self.calibration)

    def longer(self, block: Selection, by: int = 1) -> "tuple[CalibratedSeries, Selection] | None":
        """The series on the imaginary axis if its Σ has so many more orders, and its block.

        It takes one δμ: the favoured one, or in the bare series that which suits this U.
        """
        own, top = self.series.determinants, self.series.sigma.orders[-1]
        if not (own and self._joined) or own.sigma.orders[-1] < top + by:
            return None
        distance = block.along("delta_mu") - (self._joined.series.favoured or 0.0)
        if self.series.expansion.kind == "bare":
            distance = self.series.local(block).insertion.isel(order=0, U=0, resample=0)
        moved = abs(distance).values
        return self._joined, replace(block, delta_mu=(block.delta_mu[moved.argmin()],))

    def local(self, block: Selection) -> LocalEstimate:
        def estimate() -> LocalEstimate:
            own, longer = LocalEstimate(self.series, block, self.calibration), self.longer(block)
            other = longer and longer[0].local(longer[1])
            if not other or own.is_sharper_than(other):
                return own
            return LocalEstimate(self.series, block, self.calibration, other)

        return self._latest.get((block.U, block.delta_mu), estimate)
