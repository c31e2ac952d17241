"""External momenta, in units of π: their places on the lattice, and paths through them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from math import gcd
from typing import Any

import numpy as np

from rfdiagmc.arguments import is_list
from rfdiagmc.errors import InputError

Momentum = tuple[float, ...]
Named = tuple[tuple[str, Momentum], ...]

_NAMED = {"Γ": (0, 0, 0), "X": (1, 0, 0), "Y": (0, 1, 0), "M": (1, 1, 0), "R": (1, 1, 1)}
_ALIASES = ("G", "GAMMA")
_FRACTION = re.compile(r"\s*([-+]?\d{1,12}(?:\.\d{0,17})?)\s*(?:/\s*([1-9]\d{0,11}))?\s*")


def on_lattice(k: Sequence[float], size: Sequence[int]) -> Momentum:
    """The lattice momentum that k stands for, to full precision."""
    if len(k) != len(size):
        raise InputError(f"k = {shown(k)} needs {len(size)} components on this lattice")
    nearest = _momentum(_steps(k, size), size)
    if not np.allclose(k, nearest, rtol=0, atol=1e-6):
        raise InputError(
            f"the momentum {shown(k)} is not on the {'×'.join(map(str, size))} lattice; "
            f"the nearest allowed k is {shown(nearest)}, in units of π, so that (π, π) is [1, 1]"
        )
    return nearest


def site_of(k: Sequence[float], size: Sequence[int]) -> tuple[int, ...]:
    """The index of k in an array over the lattice."""
    return tuple(step % length for step, length in zip(_steps(k, size), size, strict=True))


def distinct(momenta: Iterable[Momentum], size: Sequence[int]) -> tuple[Momentum, ...]:
    """The momenta, without those that are an earlier one up to a reciprocal lattice vector."""
    first: dict[tuple[int, ...], Momentum] = {}
    for k in momenta:
        first.setdefault(site_of(k, size), k)
    return tuple(first.values())


def corner(
    point: str | Sequence[float], size: Sequence[int], named: Named = (), *, anywhere: bool = False
) -> tuple[str, Momentum]:
    """The label and momentum of a point. With no `named` points, those of a cubic lattice apply."""
    if isinstance(point, str):
        known = dict(named or cubic_points(size))
        folded = {key.upper(): key for key in known} | {x: "Γ" for x in _ALIASES if x not in known}
        name = point.strip() if point.strip() in known else folded.get(point.strip().upper())
        if name is None:
            raise InputError(
                f"the point {point!r} is none of {', '.join(known)}; give its components"
            )
        point = known[name]
    else:
        name = shown(point)
    if anywhere and len(point) == len(size):
        return name, tuple(map(float, point))
    return name, on_lattice(point, size)


def cubic_points(size: Sequence[int]) -> Named:
    return tuple((name, k[: len(size)]) for name, k in _NAMED.items() if not any(k[len(size) :]))


def as_fraction(value: Any) -> Any:
    """The number that a text such as "2/3" stands for; anything else as it is."""
    if isinstance(value, str) and (match := _FRACTION.fullmatch(value.replace("−", "-"))):
        return float(match[1]) / int(match[2] or 1)
    return value


def is_name(value: Any) -> bool:
    return isinstance(as_fraction(value), str)


def components(point: Any) -> list[Any]:
    """With fractions as numbers. On a chain, the one component needs no brackets."""
    return [as_fraction(x) for x in (point if is_list(point) else [point])]


def as_points(listed: Any, size: Sequence[int]) -> Any:
    """A list of bare numbers is one point, except on a chain."""
    is_one = len(size) > 1 and not any(is_list(x) or is_name(x) for x in listed)
    return [listed] if is_one else listed


def along_path(corners: Sequence[Momentum], size: Sequence[int], every: int) -> Iterator[Momentum]:
    """The corners, and every so many of the lattice momenta on the straight lines between them."""
    for start, end in pairwise(np.array(_steps(k, size)) for k in corners):
        count = gcd(*(end - start))
        for i in range(0, count, every):
            yield _momentum(start + i * (end - start) // count, size)
    yield corners[-1]


def shown(k: Sequence[float]) -> str:
    return "[" + ", ".join(f"{component:.8g}" for component in k) + "]"


def _steps(k: Sequence[float], size: Sequence[int]) -> list[int]:
    return [round(component * length / 2) for component, length in zip(k, size, strict=True)]


def _momentum(steps: Sequence[int], size: Sequence[int]) -> Momentum:
    return tuple(2 * int(step) / length for step, length in zip(steps, size, strict=True))
