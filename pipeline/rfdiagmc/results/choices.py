"""Which of the stored momenta and δμ values a user asks for."""

import reprlib
from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.arguments import is_list, real_values, whole_number
from rfdiagmc.errors import InputError, warn
from rfdiagmc.model import brillouin, geometry
from rfdiagmc.model.bands import band_at
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.model.model import Model
from rfdiagmc.model.symmetry import has_mirrors
from rfdiagmc.model.zone import mesh
from rfdiagmc.results.source import Source
from rfdiagmc.runfile.spec import OPERATORS, Analysis
from rfdiagmc.series.coverage import Coverage
from rfdiagmc.series.response import Response
from rfdiagmc.series.value import Series
from rfdiagmc.store.store import Store

Points = Sequence[str | Sequence[float | str]] | Mapping[str, int] | NDArray[Any] | str


def chosen_momenta(
    source: Source, response: Response | None, k: Any, path: Any
) -> tuple[tuple[Momentum, ...], dict[str, Any]]:
    """The momenta of Σ or of a response, and the coordinates that a path adds."""
    coverage, key = coverage_of(source, response), "q" if response else "k"
    whole = isinstance(k, str) and k == "zone"
    if response and not response.screening:
        check_origin(source, k, path)
        return coverage.default, {}
    if k is None and path is None:
        return coverage.default, {}
    model, analysis = source.series.expansion.model, source.analysis
    if whole and path is None:
        if not coverage.zone:
            raise InputError(f'the store lacks the whole zone: run with {key} = "zone"')
        return coverage.zone.nodes, {}
    return any_momenta(model, analysis, key, k, path, None if coverage.zone else coverage.listed)


def any_momenta(
    model: Model,
    analysis: Analysis,
    key: str,
    k: Any,
    path: Any,
    listed: Sequence[Momentum] | None = None,
) -> tuple[tuple[Momentum, ...], dict[str, Any]]:
    """Anywhere in the zone, unless only the `listed` ones are known."""
    if k is not None and path is not None:
        raise InputError(f"give {key}= or path=, not both")
    if path is not None and not (model.size and is_list(path) and len(path)):
        raise InputError('a path needs a lattice, and a list of points such as ["G", "X", "M"]')
    corners = _points(model, analysis, key, k if path is None else path, listed is None)
    momenta = [momentum for _, momentum in corners]
    if listed is not None:
        stored = {brillouin.site_of(x, model.size) for x in listed}
        for name, momentum in corners:
            if brillouin.site_of(momentum, model.size) not in stored:
                given = [x if brillouin.is_name(x) and x[0] != "[" else list(y) for x, y in corners]
                setting = f"{given}" if path is None else f"{{ path = {given} }}"
                raise InputError(
                    f'the store lacks the momentum {name}: run with {key} = {setting}, or "zone"'
                )
    if path is None:
        return tuple(momenta), {}
    if listed is None:
        momenta = _smooth_path(momenta, analysis.cell)
    else:
        line = brillouin.along_path(momenta, model.size, 1)
        momenta = [x for x in line if brillouin.site_of(x, model.size) in stored]
    names = {momentum: name for name, momentum in corners}
    return tuple(momenta), {
        "distance": ("k", geometry.distances(momenta, analysis.cell)),
        "corner": ("k", np.array([names.get(x, "") for x in momenta])),
    }


def check_origin(source: Source, q: Any, path: Any = None) -> None:
    whole = isinstance(q, str) and q == "zone"
    where = source.series.expansion.model, source.analysis
    if whole or path is not None or (q is not None and np.any(_points(*where, "q", q, True)[0][1])):
        raise InputError("the current is known at q = 0 only")


def coverage_of(source: Source, response: Response | None) -> Coverage:
    return (response.irreducible if response else source.series.sigma).coverage


def first_momentum(store: Store) -> tuple[Momentum, ...]:
    """The one that is shown: the first, or in a zone run the node nearest to the Fermi level."""
    coverage, model = store.manifest.coverage("k"), store.expansion.free_model
    momenta = coverage.default
    if coverage.chosen or coverage.listed:
        return momenta[:1]
    levels = np.linalg.eigvalsh(band_at(model.hamiltonian, np.array(momenta)))
    return (momenta[int(abs(levels - model.mu).min(axis=1).argmin())],)


def check_names(model: Model, analysis: Analysis, points: Sequence[Any]) -> None:
    """Warn if the names of a cubic lattice are used for another."""
    cubic, named = dict(brillouin.cubic_points(model.size)), dict(analysis.points)
    names = {x.strip().upper() for x in points if isinstance(x, str)} & cubic.keys() - {"Γ"}
    names = {x for x in names if not named or named.get(x) == cubic[x]}
    if names and not analysis.cell and not has_mirrors(model):
        warn(
            f"{', '.join(sorted(names))} is taken as on a cubic lattice, whose symmetry this band "
            "lacks; give the lattice vectors as model.cell, or the components of the point"
        )


def _points(
    model: Model, analysis: Analysis, key: str, given: Any, anywhere: bool
) -> list[tuple[str, Momentum]]:
    """Labels and momenta."""
    size = model.size
    if isinstance(given, Mapping) and anywhere and given.keys() == {"mesh"}:
        most = int(limits.INTERPOLATED_MOMENTA ** (1 / min(len(size), 2)))
        count = whole_number("mesh", given["mesh"], 2, most)
        given = mesh([count if axis < 2 else 1 for axis in range(len(size))]).reshape(-1, len(size))
        given = given @ geometry.horizontal_plane(analysis.cell, len(size))
    listed = given if is_list(given) else [given]
    if not 0 < len(listed) <= limits.INTERPOLATED_MOMENTA:
        raise InputError(
            f"{key} is a list of up to {limits.INTERPOLATED_MOMENTA} momenta in units of π, "
            'such as [[1, 0], "M"]'
        )
    if anywhere and isinstance(listed, np.ndarray) and listed.shape[1:] == (len(size),):
        numbers = real_values(key, listed.ravel()).reshape(listed.shape)
        if len(listed) > 100:  # too many for labels
            return [("", tuple(x)) for x in numbers.tolist()]
    listed = brillouin.as_points(listed, size)
    if any(map(brillouin.is_name, listed)):
        check_names(model, analysis, listed)

    def point(value: Any) -> Any:
        if brillouin.is_name(value) or not size:
            return value
        return real_values(key, brillouin.components(value)).tolist()

    return [brillouin.corner(point(x), size, analysis.points, anywhere=anywhere) for x in listed]


def _smooth_path(corners: list[Momentum], cell: geometry.Cell) -> list[Momentum]:
    lengths = np.diff(geometry.distances(corners, cell))
    line = []
    for (start, end), length in zip(pairwise(corners), lengths, strict=True):
        count = max(1, round(limits.ALONG_PATH * length / (lengths.sum() or 1)))
        line += [start, *map(tuple, np.linspace(start, end, count + 1)[1:-1].tolist())]
    return [*line, corners[-1]]


def chosen_shifts(stored: tuple[float, ...], delta_mu: Any) -> tuple[float, ...]:
    if delta_mu is None:
        return stored
    chosen = tuple(round(x, 12) + 0.0 for x in real_values("delta_mu", delta_mu).tolist())
    if lacking := set(chosen) - set(stored):
        raise InputError(f"the store lacks δμ = {min(lacking):g}; it has {reprlib.repr(stored)}")
    return chosen


def chosen_response(series: Series, operator: Any, axis: Any) -> Response:
    name = operator.strip().lower() if isinstance(operator, str) else None
    if name is None or name not in OPERATORS:
        raise InputError(f"the operator is one of {', '.join(OPERATORS)}, not {operator!r}")
    if not series.expansion.model.is_hubbard:
        raise InputError("a response needs one band with a Hubbard U, and this model is general")
    if (name, 0) not in series.responses:
        momenta = "" if name == "current" else ", and the momenta q"
        raise InputError(
            f'the store has no {name} response: add [response] with operators = ["{name}"]'
            f"{momenta} to its run file, and run that again"
        )
    if axis is None:
        return series.responses[name, 0]
    if name != "current":
        raise InputError("axis= goes with the current")
    return series.responses[name, chosen_axis(axis, len(series.expansion.model.size))]


def chosen_axis(axis: Any, dimensions: int) -> int:
    axes, axis = list("xyz"[:dimensions]), 0 if axis is None else axis
    if not isinstance(axis, str | Integral) or axis not in [*axes, *range(len(axes))]:
        raise InputError(f"axis is one of {', '.join(axes)} on this lattice, not {axis!r}")
    return axes.index(axis) if isinstance(axis, str) else int(axis)


def check_thermodynamics(series: Series) -> None:
    if not series.expansion.model.is_hubbard or not series.is_whole:
        raise InputError("thermodynamics needs the whole series of one band with a Hubbard U")
    if not series.thermodynamics:
        raise InputError(
            "this store is from before thermodynamics was offered: run its run file on it again, "
            "with `rfdiagmc run RUN.toml --store STORE`, which adds only what is missing"
        )
