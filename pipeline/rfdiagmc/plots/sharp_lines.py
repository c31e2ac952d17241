"""A line that is narrower than a pixel would be missing from a map, so it is widened to one."""

import numpy as np
import xarray as xr

from rfdiagmc.numerics.matrices import MATRIX, identity, imaginary_part, inverse, positive_part
from rfdiagmc.properties.dyson import spectral_function


def visible(data: xr.Dataset, along: str) -> tuple[xr.Dataset, str]:
    """An estimate's G with a `spectral` that a map can show, and a remark if that differs."""
    if "green" not in data or "reliable" not in data or data.sizes[along] < 2:
        return data, ""
    green = data.green if MATRIX[0] in data.dims else data.green.expand_dims(MATRIX)
    if not set(MATRIX) <= set(green.dims) or not np.isfinite(green).all():
        return data, ""
    inverted = inverse(green.drop_vars(MATRIX, errors="ignore"))
    # Half of the energy that a pixel spans.
    least = float(abs(inverted.diff(along)).max(MATRIX).median()) / 2
    lacking = positive_part(least * identity(green.sizes["row"]) - imaginary_part(inverted))
    if not (abs(lacking) > least / 2).any():
        return data, ""
    spectral = spectral_function(inverse(inverted + 1j * lacking))
    spectral = spectral if MATRIX[0] in data.dims else spectral.squeeze(MATRIX)
    return data.assign(spectral=spectral), f", lines widened to {least:.1g}"
