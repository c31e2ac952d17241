"""Thermodynamics of one band, from the tadpole-free grand potential Φ(s, U, β) per spin.

With n = ∂Φ/∂s and s = Un − μ, the grand potential per site is 2Φ − Un², which is stationary in n.
So the double occupancy is n² + 2∂Φ/∂U, and the entropy −2∂Φ/∂T.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rfdiagmc.engines.closed_form.assembly.diagram_sums import closed_sums
from rfdiagmc.engines.closed_form.calculation import Calculation, calculation_of
from rfdiagmc.engines.closed_form.observables import VACUUM
from rfdiagmc.engines.composition import Sums, composed
from rfdiagmc.numerics.fermi import BACKWARD, fermi_series
from rfdiagmc.numerics.power_series import one_plus, product, quotient, times_xi
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.local import Local
from rfdiagmc.store.store import Store


def thermodynamic_terms(store: Store, local: Local, block: Selection) -> dict[str, xr.DataArray]:
    """Each quantity by order from 0, as far as it is known. The `energy` is that of H(ξ)."""
    U = block.along("U")
    calculation, top = calculation_of(store), store.manifest.scope.vacuum_order
    both = closed_sums(store, VACUUM, _free(calculation, block.delta_mu, top + 2), block.delta_mu)
    phi, by_beta = ({key: x.isel(channel=c) for key, x in both.items()} for c in (0, 1))
    lower, orders = range(top), range(min(top, store.manifest.scope.density_order) + 1)

    def in_xi(sums: Sums, orders: range) -> xr.DataArray:
        return composed(sums, U, local.insertion, orders)

    n = local.density.isel(row=0, column=0, order=orders)
    by_U = {(N - 1, 0): -N * x for (N, _), x in phi.items() if N}
    correlated = 2 * in_xi(by_U, orders) if by_U else 0 * n
    pairs = product(n, n) + correlated
    heat = 2 * in_xi(by_beta, orders)
    shifted = (block.along("delta_mu") - calculation.model.mu) * n
    shifted = shifted + times_xi(product(n, local.insertion))
    kinetic = 2 * in_xi(phi, orders) + heat - 2 * shifted - U * times_xi(correlated)
    unscreened = -in_xi({key: _second_derivative(x) for key, x in phi.items()}, lower)
    return {
        "double_occupancy": pairs.isel(order=lower),
        "kinetic_energy": kinetic,
        "energy": kinetic + U * times_xi(pairs),
        "entropy": heat / calculation.model.temperature,
        "compressibility": 2 * quotient(unscreened, one_plus(U, unscreened)),
    }


def _second_derivative(taylor: xr.DataArray) -> xr.DataArray:
    higher = taylor.isel(insertions=slice(2, None))
    count = xr.DataArray(np.arange(higher.sizes["insertions"]), dims="insertions")
    return higher * (count + 1) * (count + 2)


def _free(calculation: Calculation, delta_mu: Sequence[float], terms: int) -> xr.DataArray:
    """The Taylor coefficients in s of Φ₀ = −T⟨ln(1 + e^{−βε})⟩, and of β∂Φ₀/∂β = ⟨ε n⟩ − Φ₀."""
    states, model = calculation.states, calculation.model
    shares = np.bincount(states.levels.ravel()) / states.levels.size
    band = (states.lowest + np.arange(len(shares))) * calculation.energy_step
    energy = band - model.mu + np.array(delta_mu)[:, None]
    n = fermi_series(energy, 1 / model.temperature, terms)[BACKWARD]
    lowest = -model.temperature * np.logaddexp(0, -energy / model.temperature)
    phi = np.concatenate([lowest[None], n[:-1] / np.arange(1, terms)[:, None, None]])
    by_beta = energy * n - phi
    by_beta[1:] += n[:-1]
    return xr.DataArray(
        np.stack([phi, by_beta]) @ shares, dims=("channel", "insertions", "delta_mu")
    )
