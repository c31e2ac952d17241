import itertools
import warnings

import numpy as np
import pytest

from rfdiagmc.errors import AccuracyWarning, InputError
from rfdiagmc.formats.fcidump import read_fcidump

SIZE = 2
SEPARATOR = "0.0 0 0 0 0"
# Orbitals on a grid, [spin, orbital, point], which differ between the spins.
_rng = np.random.default_rng(1)
PHI, POTENTIAL = _rng.normal(size=(2, SIZE, 5)), np.cov(_rng.normal(size=(5, 9)))
NUMBERINGS = {
    "blocks": lambda spin, orbital: orbital + 1,
    "interleaved": lambda spin, orbital: 2 * orbital + spin + 1,
    "halves": lambda spin, orbital: SIZE * spin + orbital + 1,
}
# The header, the numbering, and whether the layout has to be guessed.
LAYOUTS = [
    ("NORB=2,IUHF=1", "blocks", False),
    ("NORB=2,UHF=.TRUE.", "blocks", False),
    ("NORB=2,IUHF=1,IGENERAL=1", "blocks", False),
    ("NORB=2", "blocks", True),
    ("NORB=4,UHF=.TRUE.", "interleaved", False),
    ("NORB=2,UHF=T", "interleaved", False),
    ("NORB=2", "halves", True),
    ("NORB=4,UHF=T", "halves", True),
]


def dump(header, numbering):
    index, lists_all = NUMBERINGS[numbering], "IGENERAL" in header
    pairs = [(i, j) for i in range(SIZE) for j in range(SIZE) if i >= j or lists_all]
    closing = [SEPARATOR] * (numbering == "blocks")
    lines = [f"&FCI {header},NELEC=3,MS2=1 /"]
    for s, t in ((0, 0), (1, 1), (0, 1)):
        for (i, j), (k, m) in itertools.product(pairs, repeat=2):
            if s != t or (i, j) >= (k, m) or lists_all:
                value = (PHI[s, i] * PHI[s, j]) @ POTENTIAL @ (PHI[t, k] * PHI[t, m])
                lines.append(f"{value} {index(s, i)} {index(s, j)} {index(t, k)} {index(t, m)}")
        lines += closing
    for s in (0, 1):
        lines += [f"{PHI[s, i] @ PHI[s, j]} {index(s, i)} {index(s, j)} 0 0" for i, j in pairs]
        lines += closing
    return [*lines, "1.5 0 0 0 0"]


def read(folder, lines):
    (folder / "x.fcidump").write_text("\n".join(lines) + "\n")
    return read_fcidump(folder / "x.fcidump")


@pytest.mark.parametrize(("header", "numbering", "is_guessed"), LAYOUTS)
def test_layouts_of_one_molecule(tmp_path, header, numbering, is_guessed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        h, interaction, *rest = read(tmp_path, dump(header, numbering))
    assert ["unrestricted" in str(warning.message) for warning in caught] == [True] * is_guessed
    assert rest == [3, 1, True]
    spinors = np.einsum("sax,st->astx", PHI, np.eye(2)).reshape(2 * SIZE, 2, -1)
    np.testing.assert_allclose(h, np.einsum("asx,bsx->ab", spinors, spinors), atol=1e-12)
    expected = np.einsum("asx,bty,xy,csx,dty->abcd", spinors, spinors, POTENTIAL, spinors, spinors)
    np.testing.assert_allclose(interaction, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("header", "numbering"), [layout[:2] for layout in LAYOUTS if layout[:2] != LAYOUTS[3][:2]]
)
def test_every_truncation_is_refused(tmp_path, header, numbering):
    lines = dump(header, numbering)
    for length in range(len(lines)):
        with pytest.raises(InputError):
            read(tmp_path, lines[:length])


def test_one_orbital_numbered_twice(tmp_path):
    lines = ["&FCI NORB=1 /", "0.6 1 1 1 1", "0.7 1 1 2 2", "0.8 2 2 2 2", "-0.5 1 1 0 0"]
    with pytest.warns(AccuracyWarning, match="unrestricted"):
        h, interaction, *_ = read(tmp_path, [*lines, "-0.4 2 2 0 0", SEPARATOR])
    assert h.tolist() == [[-0.5, 0], [0, -0.4]]
    assert np.einsum("abab->ab", interaction).tolist() == [[0.6, 0.7], [0.7, 0.8]]


@pytest.mark.filterwarnings("ignore:.*is read as spin-unrestricted")
@pytest.mark.parametrize(
    ("header", "lines", "message"),
    [
        ("NORB=3,UHF=T", ["1 1 1 0 0"], "NORB counts spin-orbitals"),
        ("NORB=2,UHF=T", ["1 2 1 0 0"], "line 2: .*one spin into the other"),
        ("NORB=2,UHF=T", ["1 1 1 4 4", "1 1 1 0 0"], "set NORB=4"),
        ("NORB=2,UHF=T", ["1 5 5 0 0"], "line 2: .*out of range"),
        ("NORB=1", ["1 1 1 2 2", "1 2 1 0 0", "1 1 1 0 0"], "line 2: .*out of range"),
        ("NORB=1", ["1 1 1 1 1", "1 1 1 0 0", "1 2 2 0 0"], "line 4: .*out of range"),
        ("NORB=65", ["1 1 1 130 130"], "NORB of at most 64"),
        ("NORB=1,IUHF=1", ["1 1 1 1 1", *["2 0 0 0 0"] * 5], "line 3: .*the value 0"),
        ("NORB=1,IUHF=1", ["1 1 1 1 1", *[SEPARATOR] * 6], "line 9: a second core energy"),
        ("NORB=2,IUHF=1,IGENERAL=1", ["1 2 1 1 1", *[SEPARATOR] * 5], "line 2: .*permutation"),
    ],
)
def test_refusals(tmp_path, header, lines, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, [f"&FCI {header} /", *lines, SEPARATOR])
