"""The stored sums of the determinants, as numbers or at momenta and Matsubara frequencies."""

import numpy as np
import xarray as xr

from rfdiagmc.engines.determinants.lattice.box import Box, width
from rfdiagmc.engines.determinants.lattice.family import Minors
from rfdiagmc.engines.determinants.lattice.integrand import SIGMA
from rfdiagmc.engines.determinants.lattice.moments import to_frequencies
from rfdiagmc.numerics.jackknife import Array, jackknifed
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.series.blocks import Selection
from rfdiagmc.store.averages import averaged
from rfdiagmc.store.store import Store

_KEPT_BYTES = 1 << 26


class StoredSums:
    """Each lies along `resample`, `delta_mu` and `insertions`, and lacks its power of U."""

    def __init__(self, store: Store[Minors]) -> None:
        self._store, model = store, store.expansion.model
        self.first = store.manifest.sums(SIGMA)[0]
        self.box, self._width = Box(model, self.first.layout), width(model)
        self._values = Memo[xr.DataArray](_KEPT_BYTES, lambda x: x.nbytes)
        self._waves = Memo[Array]()
        seeds = len(store.manifest.scope.replicas)
        self.resamples = 1 + (seeds if self.first.batches == 1 else self.first.batches)

    def numbers(self, family: Minors, delta_mu: tuple[float, ...]) -> xr.DataArray:
        """Along `value`: Σ's instantaneous part, the free energy, and its slope in the band."""
        return xr.concat([self._at(family, x) for x in delta_mu], "delta_mu")

    def functions(self, family: Minors, block: Selection) -> xr.DataArray:
        """Along `function`: Σ alone, or χ↑↑ and χ↑↓."""
        layout, beta = family.layout, self.box.beta
        waves = self._waves.get(block.k, lambda: self.box.waves(np.array(block.k)))
        # The function is real in k and τ.
        waves = np.hstack([waves.real, -waves.imag][: layout.parts])
        weights = to_frequencies(
            layout.steps, family.moments, beta * self._width, beta * block.frequency.z
        )
        each = []
        for shift in block.delta_mu:
            values = self._at(family, shift).values
            moments = values.reshape(*values.shape[:2], -1, waves.shape[1], family.moments)
            each.append(waves @ moments @ weights)
        dims = ("delta_mu", "resample", "insertions", "function", "k", "frequency")
        return xr.DataArray(np.array(each), dims=dims)

    def _at(self, family: Minors, delta_mu: float) -> xr.DataArray:
        return self._values.get((family.name, delta_mu), lambda: self._read(family, delta_mu))

    def _read(self, family: Minors, delta_mu: float) -> xr.DataArray:
        manifest = self._store.manifest
        where = manifest.scope.replicas, manifest.sites(family), [delta_mu]
        if family.batches == 1:
            found = jackknifed(*averaged(self._store, family, *where), exact=False)
        else:
            rounds = manifest.rounds(family)

            def batch(number: int) -> xr.DataArray:
                each = (
                    x.samples * self._store.read(x, *where, range(number, x.blocks, x.batches))
                    for x in rounds
                )
                return xr.concat(each, "round").sum("round", skipna=False)

            by_batch = xr.concat(map(batch, range(family.batches)), "seed") * family.batches
            found = jackknifed(by_batch / sum(x.samples for x in rounds), exact=False)
        return found.isel(k=0, delta_mu=0, channel=0).rename(taylor="insertions")
