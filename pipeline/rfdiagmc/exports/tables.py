"""Datasets as text: CSV, and a plain table for gnuplot."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from rfdiagmc.results.flags import is_reason, numbered


def by_frequency(data: xr.Dataset) -> list[xr.Dataset]:
    """Apart, what lies on the Matsubara and on the real axis: one table would multiply them."""
    real = [name for name, values in data.data_vars.items() if "omega" in values.dims]
    if "n" not in data.dims or not real or any("n" in data[name].dims for name in real):
        return [data]
    return [data[[name for name in data if name not in real]], data[real]]


def write_csv(data: xr.Dataset, path: Path) -> None:
    # A spreadsheet would take such text for a formula.
    table = _table(data).replace(r"^([=+\-@\t\r])", r"'\1", regex=True)
    table.to_csv(path, index=False, na_rep="nan")


def write_dat(data: xr.Dataset, path: Path) -> None:
    """Comments with the parameters, then rows, with an empty line where the last dimension ends."""
    data = data.assign({x: _as_number(y) for x, y in data.data_vars.items() if is_reason(y)})
    table = _table(data)
    header = [f"{key} = {value}" for key, value in data.attrs.items() if key != "run_file"]
    header += [f"\nThe run file:\n{data.attrs['run_file']}"] if "run_file" in data.attrs else []
    for number, name in enumerate(table, 1):
        meaning = data[name].attrs.get("long_name", "") if name in data.variables else ""
        header.append(f"column {number}: {name}" + f", {meaning}" * bool(meaning))
    for name, column in table.items():
        if column.dtype.kind == "b":
            table[name] = column.astype(int)
        elif column.dtype.kind not in "iuf":  # gnuplot has no escape within its quotes
            table[name] = [
                '"' + " ".join(str(x).replace('"', "”").splitlines()) + '"' for x in column
            ]
    lengths = [data.sizes[name] for name in _dimensions(data) if data.sizes[name] > 1]
    with path.open("w", encoding="utf-8") as file:
        lines = "\n".join([*header, " ".join(map(str, table))]).splitlines()
        file.writelines(f"# {line}\n" for line in lines)
        for count, row in enumerate(table.itertuples(index=False), 1):
            ends = len(lengths) > 1 and count % lengths[-1] == 0
            file.write(" ".join(map(str, row)) + "\n" * (1 + ends))


def _as_number(reason: xr.DataArray) -> xr.DataArray:
    """Most readers of such a table take no text, so the header has the words."""
    numbers, texts = numbered(reason)
    key = "; ".join(f"{x} = {texts[x] or 'reliable'}" for x in np.union1d(numbers, [0]))
    return numbers.assign_attrs(long_name=f"{reason.attrs.get('long_name', reason.name)} ({key})")


def _dimensions(data: xr.Dataset) -> list[object]:
    largest = max(data.data_vars.values(), key=lambda x: x.ndim, default=data)
    return [*largest.dims, *(x for x in data.dims if x not in largest.dims)]


def _table(data: xr.Dataset) -> pd.DataFrame:
    if data.attrs.get("unfinished"):
        data = data.assign(unfinished=True)
    whole = data if data.dims else data.expand_dims("point")
    rows = whole.to_dataframe(_dimensions(whole))
    # The weights go last, so that a column has the same number with and without them.
    names = sorted([*data.coords, *data.data_vars], key=lambda x: x == "multiplicity")
    return rows.reset_index()[names]
