"""Error bars from independent seeds."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Array = NDArray[Any]

MOST_GROUPS = 32


def resampled(by_seed: Array, weights: Array | None = None, *, exact: bool) -> Array:
    """The mean over the first axis, followed by the means that leave out one seed each.

    A seed that is NaN is not finished, and has no weight. With unequal shares h of the weight, the
    values are spread to give the variance Σ h²(x − mean)²/(1 − Σ h²). That is unbiased if a seed's
    variance goes as 1/weight, and tends to the truth with many seeds even if it does not.
    """
    if exact:
        return by_seed
    seeds = len(by_seed)
    present = np.isfinite(by_seed)
    if seeds > 1 and present.all() and (weights is None or (weights == weights[0]).all()):
        mean = by_seed.mean(axis=0)
        return np.concatenate([mean[None], mean - (by_seed - mean) / (seeds - 1)])
    weights = present * (1.0 if weights is None else weights)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = weights / weights.sum(axis=0)
        mean = (shares * np.where(present, by_seed, 0)).sum(axis=0)
        scale = np.sqrt(seeds / ((seeds - 1) * (shares * (1 - shares)).sum(axis=0)))
        left_out = mean - shares * np.where(present, by_seed - mean, 0) * scale
    return np.concatenate([mean[None], left_out])


def standard_error(estimate: Array) -> Array:
    """One standard error; of the real and imaginary parts separately, if complex."""
    if np.iscomplexobj(estimate):
        return standard_error(estimate.real) + 1j * standard_error(estimate.imag)
    seeds = len(estimate) - 1
    if not seeds:
        return np.abs(estimate[0]) * 0
    return np.sqrt((seeds - 1) * np.var(estimate[1:] - estimate[1], axis=0))


def jackknifed(
    by_seed: xr.DataArray, weights: xr.DataArray | None = None, *, exact: bool
) -> xr.DataArray:
    """The array with `resample` in place of `seed`."""
    ordered = by_seed.transpose("seed", ...)
    spread = None if weights is None else weights.variable.set_dims(ordered.dims).values
    return xr.DataArray(
        resampled(ordered.values, spread, exact=exact), dims=("resample", *ordered.dims[1:])
    )


def regrouped(values: xr.DataArray) -> xr.DataArray:
    """With groups of seeds left out in place of single ones, if there are many."""
    seeds = values.sizes["resample"] - 1
    if seeds <= MOST_GROUPS:
        return values
    member = np.arange(seeds) % MOST_GROUPS == np.arange(MOST_GROUPS)[:, None]
    # Scaled so that the variance comes out as that of the mean, with groups of any size.
    scale = (seeds - 1) / (MOST_GROUPS - 1) * np.sqrt(MOST_GROUPS / seeds / member.sum(axis=1))
    sums = xr.DataArray(
        np.vstack([np.zeros(seeds), member * scale[:, None]]), dims=("group", "resample")
    )
    deviations = values.isel(resample=slice(1, None)) - central(values)
    return (xr.dot(sums, deviations, dim="resample") + central(values)).rename(group="resample")


def central(values: xr.DataArray) -> xr.DataArray:
    return values.isel(resample=0)


def error_of(values: xr.DataArray) -> xr.DataArray:
    return central(values).copy(data=standard_error(values.transpose("resample", ...).values))


def summarised(**arrays: xr.DataArray) -> xr.Dataset:
    """Each array as its value `x` and its error `x_error`; one with no resamples stays as it is."""
    content = {}
    for name, values in arrays.items():
        if "resample" in values.dims:
            content[name], content[name + "_error"] = central(values).copy(), error_of(values)
        else:
            content[name] = values
    return xr.Dataset(content)


def squared(values: xr.DataArray) -> xr.DataArray:
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2


def beyond_noise(values: xr.DataArray) -> xr.DataArray:
    """|x|² less what noise adds to it on average, so it may be negative."""
    if values.sizes.get("resample", 1) < 3:
        return squared(values.isel(resample=0, missing_dims="ignore"))
    return squared(central(values)) - squared(error_of(values))
