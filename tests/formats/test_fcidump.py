import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfdiagmc.errors import AccuracyWarning, InputError
from rfdiagmc.formats.fcidump import read_fcidump

HEADER = """\
 &FCI NORB=  2,NELEC= 2,MS2=0,
  ORBSYM=1,1,
  ISYM=1,
 &END
"""
INTEGRALS = """\
 0.700000   1   1   1   1
 0.600000   2   2   1   1
 0.200000   2   1   2   1
 0.800000   2   2   2   2
-1.250000   1   1   0   0
 0.100000   2   1   0   0
-0.500000   2   2   0   0
"""
CORE = " 0.900000   0   0   0   0\n"
DIMER = HEADER + INTEGRALS + CORE


def read(folder, text):
    (folder / "x.fcidump").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_fcidump(folder / "x.fcidump")


def assert_is_the_dimer(h, interaction, electrons, spin, unrestricted):
    assert (electrons, spin, unrestricted) == (2, 0, False)
    assert h.tolist() == [[-1.25, 0.1], [0.1, -0.5]]
    expected = np.zeros((2, 2, 2, 2))
    expected[0, 0, 0, 0], expected[1, 1, 1, 1] = 0.7, 0.8
    expected[0, 1, 0, 1] = expected[1, 0, 1, 0] = 0.6  # density-density
    expected[0, 1, 1, 0] = expected[1, 0, 0, 1] = 0.2  # exchange
    expected[0, 0, 1, 1] = expected[1, 1, 0, 0] = 0.2  # pair hopping
    np.testing.assert_array_equal(interaction, expected)


@pytest.mark.parametrize(
    "text",
    [
        DIMER,
        DIMER.rstrip(),
        DIMER.lower(),
        HEADER + re.sub(r"(?<=\d) +", ",", INTEGRALS + "0.600001 1 1 2 2\n" + CORE),
        HEADER + re.sub(r"(?<=\d)(?=\s)", ",", INTEGRALS + CORE),
        DIMER.replace("1   1   1   1", "4*1").replace("1   0   0", "1 2*0"),
        DIMER.replace("&END", "/"),
        DIMER.replace("&", "$"),
        DIMER.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        "# a dimer\n&FCI NORB = 2 NELEC = 2 / ! in eV/site\n" + INTEGRALS + CORE,
        "&FCI\nNORB=\n2,NELEC=2\nUHF=.FALSE.,\nIUHF=0,SYMLZ=2*0,NPROP=1,1,1\n&END\n"
        + INTEGRALS
        + CORE,
        DIMER.replace("0.700000", "7.0D-01").replace("0.600000", ".06d+1"),
        HEADER + INTEGRALS + "-9.0 1 0 0 0\n9.0 2 0 0 0\n" + CORE,
        DIMER + "-9.0 1 0 0 0\n9.0 2 0 0 0\n",
        HEADER + INTEGRALS + "0.600001 1 1 2 2\n0.1 1 2 0 0\n" + CORE,
    ],
)
def test_spellings_of_one_dimer(tmp_path, text):
    assert_is_the_dimer(*read(tmp_path, text))


def test_an_early_core_energy_cannot_vouch_for_the_end(tmp_path):
    with pytest.warns(AccuracyWarning, match="line 5: integrals follow the core energy"):
        assert_is_the_dimer(*read(tmp_path, HEADER + CORE + INTEGRALS))


@pytest.mark.parametrize(
    ("integral", "h", "u"), [("4 1 1 1 1", 0, 4), ("4 1 1 0 0", 4, 0), ("0 1 1 0 0", 0, 0)]
)
def test_either_kind_of_integral_may_be_absent(tmp_path, integral, h, u):
    found = read(tmp_path, f"&FCI NORB=1/\n{integral}\n{CORE}")
    assert [array.item() for array in found[:2]] == [h, u]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("&FCI", "FCI", "line 1: expected the &FCI"),
        (" &END\n", "", "line 1: the header has no end"),
        ("&END\n", "&END", "line 4: .*follows the end of the header"),
        ("NORB=  2,", "", "line 1: .*NORB"),
        ("NORB=  2", "NORB=0", "line 1: .*positive"),
        ("NORB=  2", "NORB=129", "line 1: 129 orbitals .* NORB of at most 128"),
        ("NORB=  2", "NORB=65,IUHF=1", "line 1: 130 spin-orbitals .* NORB of at most 64"),
        ("ISYM=1", "NORB=3", "line 3: 'NORB' repeats line 1"),
        ("ISYM=1", "UHF=.true.", "line 7: .*unrestricted"),
        ("ISYM=1", "IUHF=1", "line 9: .*unrestricted"),
        ("ISYM=1", "IGENERAL=1", "line 3: IGENERAL without IUHF"),
        ("ISYM=1", "TREL=T", "line 3: .*relativistic"),
        ("ISYM=1", "SYMLZ=1,-1", "line 3: .*complex orbitals"),
        ("ISYM=1", "NPROP=2,1,1", "line 3: .*complex orbitals"),
        ("0.700000", "(0.7,0.0)", "line 5: .*complex integrals"),
        ("0.700000", "0.7 0.0", "line 5: .*complex integrals"),
        ("0.700000", "nan", "line 5: expected a finite"),
        ("0.700000", "0,7", "line 5: expected a finite"),
        ("0.700000", "1D400", "line 5: .*too large"),
        ("0.700000", "********", "line 5: asterisks"),
        ("2   2   2   2", "2 2 2 3", "line 8: .*out of range"),
        ("2   2   2   2", "4 4 4 4", "line 8: .*out of range"),
        ("2   2   2   2", "3 0 0 0", "line 8: .*out of range"),
        ("2   2   2   2", "2 2 2 -1", "line 8: .*out of range"),
        ("2   2   2   2", "2 2 2 0", "line 8: .*count from 1"),
        ("2   2   2   2", "0 0 1 1", "line 8: .*count from 1"),
        ("2   2   2   2", "2 2 2 2.0", "line 8: expected an integer"),
        (CORE, "0.600002 1 1 2 2\n" + CORE, "line 12: .*conflicts with .* line 6"),
        (CORE, "0 1 2 0 0\n" + CORE, "line 12: .*conflicts with .* line 10"),
        (CORE, CORE + CORE, "line 13: a second core energy, after line 12"),
        (CORE, "", "line 11: the file is truncated"),
        (CORE, CORE + "done\n", "line 13: expected 'value"),
        (INTEGRALS, "", "line 5: .*no integrals"),
        (INTEGRALS, "0.2 1 2 2 1\n0.2 2 1 1 2\n", "line 5: .*complex orbitals"),
    ],
)
def test_refusals_name_the_line_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=r"x\.fcidump, " + message) as caught:
        read(tmp_path, DIMER.replace(old, new))
    assert "\n" not in str(caught.value)


def test_every_truncation_is_refused(tmp_path):
    for length in range(len(DIMER) - 1):
        with pytest.raises(InputError):
            read(tmp_path, DIMER[:length])


def test_an_interaction_too_large_to_hold_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 1: 5000 orbitals"):
        read(tmp_path, DIMER.replace("NORB=  2", "NORB=5000"))


@pytest.mark.parametrize(
    ("entries", "electrons", "spin"),
    [
        ("NELEC=3,MS2=-1", 3, -1),
        ("NELEC=4.0", 4, 0),
        ("MS2=2", None, 2),
        ("NELEC=5,MS2=9", None, 0),
        ("NELEC=0", None, 0),
        ("NELEC=1.5,MS2=x", None, 0),
        ("NELEC=1,1", None, 0),
        ("NELEC=2,MS2=1", 2, 0),
        ("NELEC=4,MS2=2", 4, 0),
    ],
)
def test_electrons_and_spin_are_read_if_they_make_sense(tmp_path, entries, electrons, spin):
    molecule = read(tmp_path, DIMER.replace("NELEC= 2,MS2=0", entries))
    assert (molecule.electrons, molecule.spin) == (electrons, spin)


LISTINGS = {
    "all": lambda first, second: True,
    "4-fold": lambda first, second: first[0] >= first[1] and second[0] >= second[1],
    "8-fold": lambda first, second: LISTINGS["4-fold"](first, second) and first >= second,
}


@settings(max_examples=25, derandomize=True, database=None, deadline=None)
@given(
    orbitals=st.integers(1, 4), seed=st.integers(0, 2**32), listing=st.sampled_from(list(LISTINGS))
)
def test_round_trip_of_orbitals_on_a_grid(tmp_path_factory, orbitals, seed, listing):
    rng = np.random.default_rng(seed)
    phi, potential = rng.normal(size=(orbitals, 5)), rng.normal(size=(5, 5))
    potential += potential.T
    h = phi @ phi.T
    lines = []
    pairs = list(itertools.product(range(orbitals), repeat=2))
    for first, second in itertools.product(pairs, repeat=2):
        if LISTINGS[listing](first, second):
            value = phi[list(first)].prod(axis=0) @ potential @ phi[list(second)].prod(axis=0)
            lines.append(f"{value:.16E} " + " ".join(str(index + 1) for index in first + second))
    lines += [f"{h[a, b]:.16g} {a + 1} {b + 1} 0 0" for a, b in pairs if a >= b]
    text = "\n".join([f"&FCI NORB={orbitals} /", *rng.permutation(lines), CORE])

    found_h, found, *_ = read(tmp_path_factory.mktemp("fcidump"), text)
    np.testing.assert_allclose(found_h, h, atol=1e-12)
    expected = np.einsum("ax,by,xy,cx,dy->abcd", phi, phi, potential, phi, phi)
    np.testing.assert_allclose(found, expected, atol=1e-12)
