"""The spectrum −Im Δ(ω)/π of an impurity's bath, from a file or from arrays."""

import re
import reprlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import InputError
from rfdiagmc.formats.columns import read_columns
from rfdiagmc.formats.kramers_kronig import real_part_cautions
from rfdiagmc.formats.sampled import Sampled, Source, check_finite, checked
from rfdiagmc.formats.triqs import is_archive, read_function

__all__ = ["HOLDS", "Sampled", "checked_spectrum", "read_bath"]

HOLDS = ("-Im Delta", "-Im Delta/pi")
_CHOICES = (
    f'holds = "{HOLDS[0]}" for Γ(ω) = −Im Δ, as in the Delta.dat of NRG Ljubljana, or '
    f'holds = "{HOLDS[1]}" for the spectrum −Im Δ/π, as in the Ac.inp of Haule\'s solvers'
)
_LAYOUTS = (
    "a bath has two (ω and −Im Δ or −Im Δ/π) or three (ω, Re Δ, Im Δ), "
    "for one orbital and both spins alike"
)
# After lower(), which turns Δ into δ. The increment sign looks the same as Δ.
_SYMBOLS = str.maketrans({"−": "-", "–": "-", "δ": "delta", "∆": "delta", "π": "pi"})
_DECORATION = re.compile(r"\((?:ω|w|omega)\)|[\s_*()\[\]]")
_SPELLINGS = {"-imdelta": HOLDS[0], "-imdelta/pi": HOLDS[1], "-1/piimdelta": HOLDS[1]}


def read_bath(path: Path, holds: str | None, name: str | None = None) -> Sampled:
    """From columns of text or a TRIQS archive.

    `holds` is one of `HOLDS`, for a file of two columns only. `name` is a path within an archive.
    """
    holds = None if holds is None else _documented(holds)
    if is_archive(path):
        if holds:
            raise InputError(f"{path}: a TRIQS archive contains Δ itself; leave out `holds`")
        function = read_function(path, name)
        source = Source(function.name, None, "Im Δ", -1)
        bath = _from_delta(function.omega, function.values.real, function.values.imag, source)
        return bath._replace(cautions=function.cautions + bath.cautions)
    columns, lines = read_columns(path, (2, 3), _LAYOUTS)
    if name is not None:
        raise InputError(f"{path}: `name` chooses within a TRIQS archive, and this is a text file")
    if len(columns) == 3:
        if holds:
            raise InputError(
                f"{path}, line {lines[0]}: three columns are ω, Re Δ, Im Δ; "
                "leave out `holds`, which is for two"
            )
        return _from_delta(columns[0], columns[1], columns[2], Source(str(path), lines, "Im Δ", -1))
    quantity = {HOLDS[0]: "−Im Δ", HOLDS[1]: "−Im Δ/π", None: "the second column"}[holds]
    # First, so that nobody is asked what a file holds that would be refused anyway.
    bath = _checked(columns[0], columns[1], Source(str(path), lines, quantity))
    if holds is None:
        raise InputError(
            f"{path}: programs differ by a factor π in what they write in two columns, "
            f"so say which this is: {_CHOICES}"
        )
    return bath._replace(spectrum=bath.spectrum / np.pi) if holds == HOLDS[0] else bath


def checked_spectrum(omega: Any, spectrum: Any, name: str) -> Sampled:
    """From arrays of ω and −Im Δ/π, which messages call `name`."""
    omega, spectrum = _array(omega, f"{name}: ω"), _array(spectrum, f"{name}: the spectrum −Im Δ/π")
    if len(omega) != len(spectrum):
        raise InputError(f"{name}: {len(omega)} frequencies, but {len(spectrum)} values")
    return _checked(omega, spectrum, Source(name, None, "−Im Δ/π"))


def _documented(holds: Any) -> str:
    spelling = _DECORATION.sub("", str(holds).lower().translate(_SYMBOLS))
    if spelling not in _SPELLINGS:
        raise InputError(f"holds = {reprlib.repr(holds)} is not known; write {_CHOICES}")
    return _SPELLINGS[spelling]


def _array(value: Any, what: str) -> NDArray[np.float64]:
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or array.ndim != 1:
        raise InputError(f"{what} must be a list of real numbers, not {reprlib.repr(value)}")
    return array.astype(float)


def _checked(omega: NDArray[np.float64], values: NDArray[np.float64], source: Source) -> Sampled:
    bath = checked(omega, values, source)
    if bath.omega[0] < 0:
        return bath
    caution = (
        f"{source.name}: there are only frequencies ω ≥ 0, so the bath has no states below the "
        "Fermi level; if this is half of a symmetric spectrum, give the other half too"
    )
    return bath._replace(cautions=(*bath.cautions, caution))


def _from_delta(
    omega: NDArray[np.float64],
    real: NDArray[np.float64],
    imaginary: NDArray[np.float64],
    source: Source,
) -> Sampled:
    bath = _checked(omega, imaginary, source)
    check_finite(real, "Re Δ", source)
    bath = bath._replace(spectrum=bath.spectrum / np.pi)
    cautions = real_part_cautions(bath, real if omega[0] < omega[-1] else real[::-1], source.name)
    return bath._replace(cautions=bath.cautions + cautions)
