"""The Fortran namelist, `&FCI NORB=n, ... /`, that an FCIDUMP starts with."""

import re
from dataclasses import dataclass

from rfdiagmc.formats.fortran import NumberFile, quoted

_Entries = dict[str, tuple[int, list[str]]]  # key -> its line and its values

_MAX_HEADER_LENGTH = 1 << 16
_HEADER_START = re.compile(r"\s*[&$]FCI\b", re.IGNORECASE)
_HEADER_END = re.compile(r"/|[&$]END\b|[&$]\s*$", re.IGNORECASE)
_HEADER_WORD = re.compile(r"([^\s,=]+)\s*(=?)")
# Zero or false, with a namelist's optional repeat count.
_OFF = re.compile(r"(\d+\*)?([+-]?0+|\.?F.*)")
_UNSUPPORTED = {
    "TREL": "relativistic spinors",
    "COMPLEX": "complex integrals",
    "ICMPLX": "complex integrals",
    "SYMLZ": "complex orbitals of definite Lz",
    "ST": "a similarity-transformed Hamiltonian",
}


@dataclass(frozen=True)
class Header:
    entries: _Entries
    orbitals: int  # NORB
    orbitals_line: int
    last_line: int

    def is_set(self, key: str) -> bool:
        return key in self.entries and not all(map(_OFF.fullmatch, self.entries[key][1]))

    def electrons_and_spin(self, spatial_orbitals: int) -> tuple[int | None, int]:
        """NELEC and MS2. Files of model Hamiltonians hold any placeholder, which is no error."""
        electrons, spin = self._integer("NELEC"), self._integer("MS2") or 0
        if electrons is None or not 0 < electrons <= 2 * spatial_orbitals:
            return None, spin if abs(spin) <= spatial_orbitals else 0
        fits = abs(spin) <= min(electrons, 2 * spatial_orbitals - electrons)
        return electrons, spin if fits and (electrons - spin) % 2 == 0 else 0

    def _integer(self, key: str) -> int | None:
        _, values = self.entries.get(key, (0, []))
        match = re.fullmatch(r"([+-]?[0-9]{1,9})(\.0*)?", " ".join(values))
        return int(match[1]) if match else None


def read_header(file: NumberFile) -> Header:
    first, last, entries = _read_namelist(file)
    _refuse_variants(file, entries)
    number, values = entries.get("NORB", (first, []))
    if len(values) != 1 or (orbitals := file.integers(number, values)[0]) < 1:
        raise file.error(number, "the header must give NORB as one positive integer")
    header = Header(entries, orbitals, number, last)
    if header.is_set("IGENERAL") and not header.is_set("IUHF"):
        raise file.error(
            entries["IGENERAL"][0],
            "IGENERAL without IUHF may hold orbitals that are complex or mix the spins; if they "
            "are real spatial orbitals, remove it",
        )
    return header


def _read_namelist(file: NumberFile) -> tuple[int, int, _Entries]:
    """The lines on which the namelist starts and ends, and its entries."""
    lines = file.filled_lines()
    number, line = next((pair for pair in lines if pair[1].lstrip()[0] not in "!#"), (1, ""))
    if (start := _HEADER_START.match(line)) is None:
        raise file.error(number, f"expected the &FCI that starts an FCIDUMP, found {quoted(line)}")
    first, line = number, line[start.end() :]

    header: _Entries = {}
    values: list[str] = []
    length = 0
    while (length := length + len(line)) < _MAX_HEADER_LENGTH:
        entries, *after_end = _HEADER_END.split(line.partition("!")[0].upper(), maxsplit=1)
        for word, is_key in _HEADER_WORD.findall(entries):
            if not is_key:
                values.append(word)
            elif word in header:
                raise file.error(number, f"{quoted(word)} repeats line {header[word][0]}")
            else:
                values = []
                header[word] = (number, values)
        if after_end:
            if after_end[0].strip(" \t,/"):
                raise file.error(number, f"{quoted(after_end[0])} follows the end of the header")
            return first, number, header
        if (following := next(lines, None)) is None:
            break
        number, line = following
    raise file.error(first, "the header has no end ('/' or '&END'); the file may be truncated")


def _refuse_variants(file: NumberFile, header: _Entries) -> None:
    for key, (number, values) in header.items():
        if key in _UNSUPPORTED and not all(map(_OFF.fullmatch, values)):
            variant = _UNSUPPORTED[key]
        elif key == "NPROP" and not all(re.fullmatch(r"(\d+\*)?-?[01]", size) for size in values):
            variant = "complex orbitals on a k-point mesh"
        else:
            continue
        raise file.error(
            number, f"{key} declares {variant}; only the usual integrals of real orbitals are read"
        )
