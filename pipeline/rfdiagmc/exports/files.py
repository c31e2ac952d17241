"""Datasets as netCDF or CSV files that any program reads."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from rfdiagmc.errors import InputError

SUFFIXES = (".nc", ".csv")


def export(data: xr.Dataset | xr.DataArray, path: str | os.PathLike[str]) -> Path:
    """Write a dataset in the format of the path's suffix, .nc or .csv.

    A complex variable `x` becomes `x_real` and `x_imag`. A CSV file has one row for each point;
    the provenance is kept in netCDF only.
    """
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: the name of an export ends in {' or '.join(SUFFIXES)}")
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    # An index over several coordinates, such as kx and ky, has no form in a file.
    data = data.reset_index(
        [x for x in data.dims if x in data.indexes and data.indexes.is_multi(x)]
    )
    flat = xr.Dataset(coords=data.coords, attrs=data.attrs)
    for name, variable in data.data_vars.items():
        if np.iscomplexobj(variable):
            for suffix, part in (("real", variable.real), ("imag", variable.imag)):
                long_name = f"{variable.attrs.get('long_name', name)} ({suffix})"
                flat[f"{name}_{suffix}"] = part.assign_attrs(long_name=long_name)
        else:
            flat[name] = variable
    # A failed export must not take the place of an earlier one.
    draft = path.with_name(path.name + ".partial")
    try:
        draft.touch()
        try:
            if path.suffix.lower() == ".nc":
                flat.to_netcdf(draft, engine="h5netcdf")
            else:
                _write_csv(flat, draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    return path


def _write_csv(data: xr.Dataset, path: Path) -> None:
    if data.attrs.get("unfinished"):
        data = data.assign(unfinished=True)
    table = (data if data.dims else data.expand_dims("point")).to_dataframe().reset_index()
    table = table[[*data.coords, *data.data_vars]]
    # A spreadsheet would take such text for a formula.
    table = table.replace(r"^([=+\-@\t\r])", r"'\1", regex=True)
    table.to_csv(path, index=False, na_rep="nan")
