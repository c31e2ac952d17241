"""The results of a scan, as datasets with one more dimension."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfdiagmc.errors import InputError, warn
from rfdiagmc.results.choices import Points, first_momentum
from rfdiagmc.results.dmft_result import DmftResult
from rfdiagmc.results.flags import (
    NOT_COMPUTED,
    flag_of,
    is_reason,
    reason_of,
    reported_elsewhere,
    warn_if_unreliable,
)
from rfdiagmc.results.opening import open_result
from rfdiagmc.results.result import Result
from rfdiagmc.runfile.spec import IMPURITY_START, START

THERMODYNAMICS = ["double_occupancy", "kinetic_energy", "energy", "entropy", "compressibility"]
_CONVERGED = "whether the DMFT loop has met its tolerance"
_KEYS = ("temperature", "filling", "U")
# What follows the value of a scan. The estimate corrects for the energy step.
_MAY_DIFFER = {"sampling.energy_step", "response.velocity", START, IMPURITY_START}

Pieces = list[tuple[xr.Dataset, list[str]]]  # datasets, each with the variables that it gives


def key_of(data: xr.Dataset) -> str:
    """The dimension that a scan has added. Beside another, U is a list for the estimate."""
    return next((x for x in _KEYS if x in getattr(data, "dims", ())), _KEYS[0])


def member_path(folder: Path, key: str, value: float) -> Path:
    return folder / f"{key}-{value:.12g}.zarr"


def _stores(folder: Path, key: str) -> list[Path]:
    return sorted(folder.glob(f"{key}-*.zarr"))


def open_scan(folder: str | os.PathLike[str]) -> "Scan":
    """Open all stores that `scan` has put into a folder.

    Parameters
    ----------
    folder
        Its path.

    Returns
    -------
    Scan
        With every value in the folder.

    Examples
    --------
    With the folder of the example of `scan`:

    >>> list(rfdiagmc.open_scan("dimer.scan").results)
    [1.0, 2.0]
    """
    found = {key: _stores(Path(folder), key) for key in _KEYS}
    keys = [key for key in found if found[key]]
    if len(keys) != 1:
        problem = f"has scans of both {' and '.join(keys[:2])}" if keys else "there is no scan here"
        raise InputError(f"{folder}: {problem}")
    return Scan(keys[0], [open_result(path) for path in found[keys[0]]])


class Scan:
    """Results that differ by their temperature, filling or U; `scan` and `open_scan` make one."""

    def __init__(self, key: str, results: Sequence[Result]) -> None:
        self._key, name = key, f"model.{key}"
        self._results = sorted(results, key=lambda x: x._identity[name])
        self._values = [x._identity[name] for x in self._results]
        for result in self._results[1:]:
            _check_member(result, self._results[0], key)

    def __repr__(self) -> str:
        return f"<rfdiagmc.Scan of {self._key} = {', '.join(f'{x:g}' for x in self._values)}>"

    @property
    def results(self) -> dict[float, Result]:
        """By their temperature, filling or U, in ascending order."""
        return dict(zip(self._values, self._results, strict=True))

    def collect(self, function: Callable[[Result], xr.Dataset]) -> xr.Dataset:
        """Join a dataset from each result.

        Parameters
        ----------
        function
            It takes a `Result` and returns a dataset.

        Returns
        -------
        Dataset
            Along `temperature`, `filling` or `U`. Attributes that differ between the results are
            left out; values that some lack are NaN.

        Examples
        --------
        >>> sweep.collect(lambda result: result.density(U=1.0)).density.dims
        ('temperature', 'order', 'delta_mu')
        """
        along = xr.DataArray(self._values, dims=self._key, name=self._key)
        each = [function(result) for result in self._results]
        data = xr.concat(
            each,
            along,
            data_vars="all",
            coords="different",
            compat="equals",
            join="outer",
            combine_attrs="drop_conflicts",
            fill_value={name: absent for x in each for name, absent in _absent(x).items()},
        )
        data[self._key].attrs["long_name"] = self._key
        unfinished = any(x.attrs.get("unfinished") for x in each if hasattr(x, "attrs"))
        return data.assign_attrs(unfinished=int(unfinished))

    def summary(self, U: ArrayLike | None = None) -> xr.Dataset:
        """The main numbers of the estimates, at the first momentum.

        Parameters
        ----------
        U
            The interaction, or a list of them; by default the run file's. An impurity has its own.

        Returns
        -------
        Dataset
            Along `temperature` or `filling`: `mu`, `density`, `sigma` at iπT, and where the runs
            offer them the quasiparticle, thermodynamics and the `resistivity`, as in `Estimate`.
            Each has a flag of its own, such as `weight_reliable` with `weight_reason`.
            An impurity has its `level` in place of `mu`, and may be scanned along `U`.
            So may DMFT, which adds the `thermopower` and whether each loop has `converged`.

        Examples
        --------
        >>> sweep.summary(U=1.0).mu.values.round(2).tolist()
        [0.5, 0.5]
        """
        if self._key == "U" and U is not None:
            raise InputError("each result of this scan has its own U; leave out U=")
        k = _momentum(self._results[0])
        with reported_elsewhere():
            data = self.collect(lambda result: _summary(result, U, k))
        warn_if_unreliable(data)
        return data


def folder_summary(latest: Scan, U: ArrayLike | None) -> xr.Dataset:
    """The summary of a scan together with the values that earlier ones left in its folder."""
    key, first, results = latest._key, latest._results[0], list(latest._results)
    paths = {path for x in _KEYS for path in _stores(first.path.parent, x)}
    for path in sorted(paths - {x.path for x in results}):
        with _or_left_out(path):
            if not path.name.startswith(key):
                raise InputError(f"this scan is over the {key}; give each scan its own --folder")
            _check_member(earlier := open_result(path), first, key)
            results.append(earlier)
    # The latest run file chooses the momentum; in a zone, the lowest value does, as in `summary`.
    lowest = first if first._store.manifest.scope.k else Scan(key, results)._results[0]
    k = _momentum(lowest)
    rows = {}
    for result in results:
        with nullcontext() if result in latest._results else _or_left_out(result.path):
            rows[result] = _summary(result, U, k)
    return Scan(key, list(rows)).collect(rows.__getitem__)


@contextmanager
def _or_left_out(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        warn(f"the summary leaves out {path.name}: {error}")


def _check_member(result: Result, model: Result, key: str) -> None:
    first, other = (x._identity for x in (model, result))
    differing = {x for x in first | other if first.get(x) != other.get(x)}
    if differing := differing - _MAY_DIFFER - {f"model.{key}"}:
        raise InputError(f"{result.path} is not of this scan: its {min(differing)} differs")


def _momentum(result: Result) -> Points | None:
    return None if result._store.expansion.impurity else first_momentum(result._store)


def _local_pieces(result: Result, U: ArrayLike | None) -> Pieces:
    impurity, answer = result._store.expansion.impurity, result.estimate(U)
    assert impurity
    first = answer.self_energy(matsubara=1).isel(n=0)
    pieces = [(first, ["mu", "level", "density", "magnetisation", "sigma"])]
    if not impurity.bath.is_discrete:
        pieces.append((answer.quasiparticle(), ["weight", "scattering_rate"]))
    if isinstance(result, DmftResult) and result.has_transport:
        pieces.append(
            (answer.conductivity().isel(omega=0, drop=True), ["resistivity", "thermopower"])
        )
    return [*pieces, (answer.thermodynamics(), THERMODYNAMICS)]


def _lattice_pieces(result: Result, U: ArrayLike | None, k: Points) -> Pieces:
    store, answer = result._store, result.estimate(U)
    scope, cluster = store.manifest.scope, store.expansion.model.is_finite
    local = answer.self_energy(matsubara=1, k=k).isel(k=0, n=0)
    pieces = [(local, ["mu", "density", "sigma"])]
    if not cluster:
        particle = answer.quasiparticle(k=k).isel(k=0)
        pieces.append((particle, ["weight", "scattering_rate"]))
    if scope.vacuum_order > 2 or scope.matsubara_order:
        pieces.append((answer.thermodynamics(), THERMODYNAMICS))
    if scope.current_order >= 2 and not cluster:
        dc = answer.conductivity().isel(omega=0, drop=True)
        pieces.append((dc, ["resistivity"]))
    return pieces


def _summary(result: Result, U: ArrayLike | None, k: Points | None) -> xr.Dataset:
    pieces = _local_pieces(result, U) if k is None else _lattice_pieces(result, U, k)
    found: dict[str, xr.DataArray] = {}
    reasons = {}  # last, so that they move no column of a table
    for data, names in pieces:
        for name in (x for x in names if x in data):
            found |= {x: data[x] for x in (name, f"{name}_error", f"{name}_uncertainty")}
            found[f"{name}_reliable"] = flag_of(data, name)
            reasons[f"{name}_reason"] = reason_of(data, name)
    if isinstance(result, DmftResult):
        found["converged"] = xr.DataArray(result.converged, attrs={"long_name": _CONVERGED})
    attributes = {x: y for x, y in pieces[0][0].attrs.items() if x not in ("advice", "converged")}
    return xr.Dataset(found | reasons, attrs=attributes)


def _absent(data: xr.Dataset) -> dict[str, object]:
    """What stands for the flags and reasons that another result lacks."""
    variables = getattr(data, "data_vars", {}).items()
    flags: dict[str, object] = {x: False for x, y in variables if y.dtype == np.bool_}
    return flags | {x: NOT_COMPUTED for x, y in variables if is_reason(y)}
