"""The estimate of a series that another program has computed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit

from rfdiagmc import limits
from rfdiagmc.arguments import real_values
from rfdiagmc.errors import InputError
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.numerics.jackknife import Array, resampled
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.reference.free_systems import free_systems
from rfdiagmc.reference.third_order import second_and_third_order
from rfdiagmc.results.choices import Points
from rfdiagmc.results.estimate import Estimate
from rfdiagmc.results.source import Source
from rfdiagmc.runfile.reader import read_run
from rfdiagmc.series.tabulated import tabulated
from rfdiagmc.version import __version__

_FEWEST_TIMES, _MOST_TIMES = 8, 2000
_ANOTHER_MODEL = 0.1  # the share by which the lowest terms may differ from the model's own
_EARLY = 3.0  # in units of 1/E: until then a lattice's size does not matter


def resum(
    model: Mapping[str, Any],
    terms: ArrayLike,
    *,
    time: ArrayLike,
    k: Points,
    U: ArrayLike,
    mu: ArrayLike | None = None,
    density: ArrayLike | None = None,
) -> Estimate:
    """The estimate from terms of one band's self-energy that another program has computed.

    Parameters
    ----------
    model
        The keys of a run file's `[model]`, for one band. Its `filling`, `mu_tilde` or `mu` is what
        the series holds fixed.
    terms
        The coefficients of U², U³, … in Σ(k, t), without its instantaneous part, as
        `[order, k, time]`. With one more axis in front, that one holds independent runs, whose
        scatter gives the noise. Σ(z) = −i ∫₀^∞ dt e^(izt) Σ(t), so the first is n(1 − n) at t = 0.
        On a lattice the first two are only checked, and replaced by those of a larger one.
    time
        From 8 to 2000 ascending times from 0, in units of 1/energy, no further apart than
        1/bandwidth. Later times resolve finer detail.
    k
        The momenta, as in a run file's `sampling.k`.
    U
        The interaction, or a list of them.
    mu, density
        At fixed `filling`, the coefficients of 1, U, U², … in μ. Otherwise those in the density
        per spin. Give at least three.

    Returns
    -------
    Estimate
        With Σ, G and the quasiparticle at these momenta.

    Examples
    --------
    The half-filled atom, whose Σ = U²/4z ends at second order:

    >>> import numpy as np, rfdiagmc
    >>> atom = {"band": [0.0], "filling": 1, "temperature": 1.0}
    >>> terms, time = np.zeros((3, 1, 41)), np.linspace(0, 10, 41)
    >>> terms[0] = 0.25
    >>> answer = rfdiagmc.resum(atom, terms, time=time, k=[[0]], U=0.5, mu=[0, 0.5, 0])
    >>> round(answer.self_energy(matsubara=1).sigma.item().imag, 4)
    -0.0199
    """
    spec = read_run({"model": model, "series": {"max_order": 1}, "sampling": {"k": k}})
    given, momenta = spec.expansion, spec.k.listed
    if not given.model.is_hubbard or not momenta:
        raise InputError("resum takes one band with a Hubbard U, and a list of momenta")
    expansion = Expansion(given.model, given.kind)
    expansion = expansion if given.filling is None else expansion.at_filling(given.filling)
    times = _checked_times(time, float(np.ptp(expansion.levels)))
    sigma = _checked_terms(terms, len(momenta), len(times))
    n, g = _local_coefficients(expansion, mu, density)
    if abs(sigma[0, 0, :, 0] / (n[0] * (1 - n[0])) - 1).max() > _ANOTHER_MODEL:
        raise InputError(
            f"terms begin with {sigma[0, 0, 0, 0]:.3g} at t = 0, and this model's second order "
            f"with n(1 − n) = {n[0] * (1 - n[0]):.3g}; check the model, and the convention of Σ(t)"
        )
    if not expansion.model.is_finite:
        _check_lowest_orders(expansion, n[0], momenta, times, sigma)

    def at(U: float, coefficients: Array, lowest: int, *dims: str) -> xr.DataArray:
        values = xr.DataArray(coefficients, dims=("resample", "order", *dims))
        powers = xr.DataArray(lowest + np.arange(values.sizes["order"]), dims="order")
        return (values * U**powers).expand_dims("delta_mu")

    n, g = (np.tile(x, (len(sigma), 1)) for x in (n, g))
    series = tabulated(
        expansion,
        (0.0,),
        momenta,
        times,
        sigma=lambda U: at(U, sigma, 2, "k", "time"),
        insertion=lambda U: at(U, g, 1),
        density=lambda U: at(U, n, 0),
    )
    attributes = {"method": "arrays", "run_file": spec.text, "code_version": __version__}
    return Estimate(Source(series, spec.analysis, "arrays", attributes), U)


def _checked_times(time: ArrayLike, bandwidth: float) -> Array:
    times = real_values("time", time)
    if not _FEWEST_TIMES <= len(times) <= _MOST_TIMES or times[0] or np.diff(times).min() <= 0:
        raise InputError(f"time must be {_FEWEST_TIMES} to {_MOST_TIMES} ascending times from 0")
    if np.diff(times).max() * bandwidth > 1 + 1e-9:
        raise InputError(
            f"time is too coarse for this band: take steps of {1 / bandwidth:.2g} or less"
        )
    return times


def _checked_terms(terms: ArrayLike, momenta: int, times: int) -> Array:
    """As [resample, order, k, time]."""
    try:
        values = np.asarray(terms, complex)
    except (TypeError, ValueError):
        raise InputError("terms must be an array of numbers") from None
    if values.ndim not in (3, 4) or values.shape[-2:] != (momenta, times) or not values.size:
        raise InputError(
            f"terms must be [order, k, time] with {momenta} k and {times} times, or several of "
            f"those; their shape is {list(values.shape)}"
        )
    if values.shape[-3] >= limits.GIVEN_ORDER:
        raise InputError(
            f"terms reach order {values.shape[-3] + 1}; the limit is {limits.GIVEN_ORDER}"
        )
    if not np.isfinite(values).all():
        raise InputError("terms must be finite; leave out the orders and times that are not known")
    return values[None] if values.ndim == 3 else resampled(values, exact=False)


def _check_lowest_orders(
    expansion: Expansion, density: float, k: Sequence[Momentum], times: Array, sigma: Array
) -> None:
    """The estimate takes its own in their place, so a wrong convention would show nowhere else."""
    free = free_systems(expansion, density).unrounded
    energy = expansion.excitation_energy(free)
    early = times <= max(_EARLY / energy, times[1])
    second, slope, third = second_and_third_order(free, k, times[early])
    own = second, third + expansion.first_insertion(free, 1.0, 0.0) * slope
    for order, expected in enumerate(own[: sigma.shape[1]]):
        given, size = sigma[:, order][..., early], np.linalg.norm(second) / energy**order
        noise = np.linalg.norm(given - given[0])
        if np.linalg.norm(given[0] - expected) > _ANOTHER_MODEL * size + 3 * noise:
            raise InputError(
                f"the terms of order {order + 2} are not this model's; check the sign of time, the "
                "order of k and what the series holds fixed, and leave out unknown orders"
            )


def _local_coefficients(
    expansion: Expansion, mu: ArrayLike | None, density: ArrayLike | None
) -> tuple[Array, Array]:
    """Those of the density from U⁰, and of the shift of the levels from U¹."""
    of_density = expansion.filling is None
    name, given, other = ("density", density, mu) if of_density else ("mu", mu, density)
    if given is None or other is not None or len(values := real_values(name, given)) < 3:
        raise InputError(f"this model needs {name}= alone, with the coefficients of 1, U, U², …")
    temperature = expansion.model.temperature
    free = float(expit(-expansion.levels / temperature).mean())
    known = np.array([free] if of_density else [expansion.model.mu, free])
    slack = _ANOTHER_MODEL * np.array([temperature, free])[-len(known) :]
    if (abs(values[: len(known)] - known) > slack).any():
        raise InputError(f"{name} must begin with {known.round(4).tolist()} in this model")
    if expansion.filling is None:
        return values, values * expansion.feedback
    n = expansion.filling / 2 * (np.arange(len(values)) == 0)
    return n, n - np.append(values[1:], 0)
