"""External momenta, in units of π: their places on the lattice, and paths through them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from math import gcd

import numpy as np

from rfdiagmc.errors import InputError

Momentum = tuple[float, ...]

_NAMED = {"Γ": (0, 0, 0), "X": (1, 0, 0), "Y": (0, 1, 0), "M": (1, 1, 0), "R": (1, 1, 1)}
_ALIASES = {"G": "Γ", "GAMMA": "Γ"}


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


def corner(point: str | Sequence[float], size: Sequence[int]) -> tuple[str, Momentum]:
    """The label and momentum of a point given by its components, or by name on a cubic lattice."""
    if not isinstance(point, str):
        return shown(point), on_lattice(point, size)
    name = _ALIASES.get(point.strip().upper(), point.strip().upper())
    known = [key for key, k in _NAMED.items() if not any(k[len(size) :])]
    if name not in known:
        raise InputError(f"the point {point!r} is none of {', '.join(known)}; give its components")
    return name, on_lattice(_NAMED[name][: len(size)], size)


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
