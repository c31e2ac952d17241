"""Datasets as files that other programs read."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from rfdiagmc.errors import InputError
from rfdiagmc.exports import dcore, tables, triqs
from rfdiagmc.exports.unfolding import unfolded
from rfdiagmc.progress import staged

SUFFIXES = (".nc", ".csv", ".dat", ".h5", ".npz")


@staged("Exporting")
def export(
    data: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    unfold: bool = False,
    spin_blocks: bool = False,
) -> Path:
    """Write a dataset for other programs.

    In netCDF and tables a complex `x` becomes `x_real` and `x_imag`. A table has one row for each
    point. Beside Matsubara frequencies, what lies on the real axis goes to a second table.

    Parameters
    ----------
    data
        From a method of `Result`, `Estimate` or `Scan`.
    path
        Its ending chooses the format: netCDF (.nc), CSV (.csv), gnuplot (.dat), TRIQS (.h5),
        or for a local Σ(ω) DCore (.npz).
    unfold
        Turn a zone run's irreducible momenta into its whole grid; for TRIQS, a MeshBrZone.
    spin_blocks
        Give TRIQS a BlockGf over spin in place of each Gf.

    Returns
    -------
    Path
        Of the file.

    Examples
    --------
    >>> rfdiagmc.export(result.self_energy(U=1.0, matsubara=4), "sigma.csv").name
    'sigma.csv'
    """
    path = Path(path)
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError(f"{path}: the name of an export ends in one of {', '.join(SUFFIXES)}")
    if spin_blocks and suffix != ".h5":
        raise InputError(f"{path}: spin blocks are for TRIQS, whose files end in .h5")
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    # An index over several coordinates, such as kx and ky, has no form in a file.
    data = data.reset_index(
        [x for x in data.dims if x in data.indexes and data.indexes.is_multi(x)]
    )
    data = unfolded(data) if unfold else data
    if suffix == ".h5":
        _write(partial(triqs.write_triqs, on_zone=unfold, spin_blocks=spin_blocks), data, path)
    elif suffix == ".npz":
        _write(dcore.write_sigma_w, data, path)
    elif suffix == ".nc":
        _write(lambda x, to: x.to_netcdf(to, engine="h5netcdf"), _real(data), path)
    else:
        writer = tables.write_csv if suffix == ".csv" else tables.write_dat
        first, *others = tables.by_frequency(_real(_bath_alone(data)))
        _write(writer, first, path)
        for other in others:
            _write(writer, other, path.with_stem(f"{path.stem}-{next(iter(other))}"))
    return path


def _bath_alone(data: xr.Dataset) -> xr.Dataset:
    """A bath's table has just ω, Re Δ and Im Δ, so that a run file can name it."""
    if list(data) != ["hybridisation"] or "U" not in data.coords or data.U.size > 1:
        return data
    return data.isel(U=0, missing_dims="ignore").drop_vars("U").assign_attrs(U=data.U.item())


def _real(data: xr.Dataset) -> xr.Dataset:
    flat = xr.Dataset(coords=data.coords, attrs=data.attrs)
    for name, variable in data.data_vars.items():
        if np.iscomplexobj(variable):
            for suffix, part in (("real", variable.real), ("imag", variable.imag)):
                long_name = f"{variable.attrs.get('long_name', name)} ({suffix})"
                flat[f"{name}_{suffix}"] = part.assign_attrs(long_name=long_name)
        else:
            flat[name] = variable
    return flat


def _write(writer: Callable[[xr.Dataset, Path], object], data: xr.Dataset, path: Path) -> None:
    # A failed export must not take the place of an earlier one.
    # Libraries take a relative name such as x::y.nc for a URL, and expand a leading ~.
    draft = path.absolute().with_name(path.name + ".partial")
    try:
        draft.touch()
        try:
            writer(data, draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
