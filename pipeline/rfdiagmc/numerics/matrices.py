"""Linear algebra over the dimensions row and column."""

from collections.abc import Callable

import numpy as np
import xarray as xr

MATRIX = ("row", "column")


def identity(size: int) -> xr.DataArray:
    return xr.DataArray(np.eye(size), dims=MATRIX)


def transposed(matrices: xr.DataArray) -> xr.DataArray:
    return matrices.rename(row="column", column="row")


def imaginary_part(matrices: xr.DataArray) -> xr.DataArray:
    """(X − X†)/2i, which for a number is Im X."""
    if matrices.sizes["row"] == 1:
        return matrices.imag
    return (matrices - transposed(matrices).conj()) / 2j


def trace(matrices: xr.DataArray) -> xr.DataArray:
    return xr.apply_ufunc(np.linalg.trace, matrices, input_core_dims=[MATRIX])


def matrix_product(a: xr.DataArray, b: xr.DataArray) -> xr.DataArray:
    if a.sizes["row"] == 1:
        return a * b
    return xr.apply_ufunc(np.matmul, a, b, input_core_dims=[MATRIX] * 2, output_core_dims=[MATRIX])


def inverse(matrices: xr.DataArray) -> xr.DataArray:
    with np.errstate(invalid="ignore"):  # NaN marks what is unfinished
        if matrices.sizes["row"] == 1:
            return 1 / matrices
        return xr.apply_ufunc(
            np.linalg.inv, matrices, input_core_dims=[MATRIX], output_core_dims=[MATRIX]
        )


def largest_eigenvalue(hermitian: xr.DataArray) -> xr.DataArray:
    first = hermitian.isel(row=0, column=0).real
    if hermitian.sizes["row"] == 1:
        return first
    known = xr.apply_ufunc(
        lambda x: np.linalg.eigvalsh(np.nan_to_num(x))[..., -1], hermitian, input_core_dims=[MATRIX]
    )
    return known.where(first.notnull())


def hermitian_function(
    function: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray
) -> np.ndarray:
    """Through their eigenvalues, along the last two axes."""
    if matrices.shape[-1] == 1:
        return function(matrices.real)
    values, vectors = np.linalg.eigh(matrices)
    return vectors * function(values)[..., None, :] @ vectors.conj().swapaxes(-1, -2)
