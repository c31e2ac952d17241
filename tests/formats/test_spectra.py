"""Baths and densities of states are read as their writers meant them, or refused with the cause."""

import os
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.formats.bath import HOLDS, checked_spectrum, read_bath
from rfdiagmc.formats.dos import read_dos

OMEGA = np.linspace(-3, 3, 301)
HALF = np.geomspace(1e-14, 5, 900)
LOGARITHMIC = np.concatenate([-HALF[::-1], HALF])
MATSUBARA = (2 * np.arange(3000) + 1) * np.pi / 100


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def semicircle(z):
    """Δ of weight ¼ and half-width 1."""
    return (z - np.sqrt(z - 1 + 0j) * np.sqrt(z + 1 + 0j)) / 2


DELTA = semicircle(OMEGA)
SPECTRUM = -DELTA.imag / np.pi


def text(content, encoding="utf-8"):
    Path("in.dat").write_bytes(content.encode(encoding))
    return Path("in.dat")


def table(*columns, fmt="%.17g"):
    np.savetxt("in.dat", np.transpose(columns), fmt, header="a comment")
    return Path("in.dat")


def three_columns(omega, delta, **options):
    return read_bath(table(omega, delta.real, delta.imag, **options), None)


@given(
    seed=st.integers(0, 2**32),
    separator=st.sampled_from([" ", "\t", "   ", ",", ", ", ";", " ; "]),
    exponent=st.sampled_from("eEdD"),
    header=st.sampled_from(["", "# ω Γ\n", "omega,-Im Delta\n", "U = 2, T = 0.1\n\nw G\n"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", " ! 1 2\n", "%\n\n", ";\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    step=st.sampled_from([1, -1]),
)
def test_round_trip(seed, separator, exponent, header, ending, encoding, step):
    random = np.random.default_rng(seed)
    sides = 10 ** random.uniform(-12, 3, (2, random.integers(1, 30)))
    omega = np.sort(np.concatenate([-sides[0], sides[1]]))
    spectrum = 10 ** random.uniform(-120, 2, len(omega))
    rows = [f"{x:.17e}{separator}{y:.17e}{ending}" for x, y in zip(omega, spectrum, strict=True)]
    bath = read_bath(
        text(header + "".join(rows[::step]).replace("e", exponent), encoding), HOLDS[1]
    )
    assert bath.omega.tolist() == omega.tolist() and bath.spectrum.tolist() == spectrum.tolist()
    assert not bath.cautions


def test_typed_and_fortran_numbers():
    bath = read_bath(text('"w","A"\n"−1","1.0-100"\n,\n+.5,1.0D-3\n'), HOLDS[1])
    assert bath.omega.tolist() == [-1, 0.5] and bath.spectrum.tolist() == [1e-100, 1e-3]


@pytest.mark.parametrize(
    ("holds", "factor"),
    [(x, np.pi) for x in (HOLDS[0], "−Im Δ", "-IMDELTA", "-Im[Δ(ω)]")]
    + [(x, 1) for x in (HOLDS[1], " − im Δ / π", "-(1/pi) Im Delta")],
)
def test_what_two_columns_hold(holds, factor):
    np.testing.assert_allclose(read_bath(table(OMEGA, factor * SPECTRUM), holds).spectrum, SPECTRUM)


def test_holds_is_never_guessed_or_ignored():
    for holds in (None, "Im Delta", "Gamma", "-Im Delta*pi", "", 1):
        with pytest.raises(InputError, match=r"NRG Ljubljana.*Ac\.inp"):
            read_bath(table(OMEGA, SPECTRUM), holds)
    for path in (table(OMEGA, DELTA.real, DELTA.imag), archive(Delta=DELTA)):
        with pytest.raises(InputError, match="leave out `holds`"):
            read_bath(path, HOLDS[0])
    with pytest.raises(InputError, match="this is a text file"):
        read_bath(Path("in.dat"), None, "Delta")


@pytest.mark.parametrize("read", [lambda path: read_bath(path, HOLDS[0]), read_dos])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("# nothing\n", "no rows of numbers"),
        ("#\n0 1\n", "line 2: too few rows"),
        ("-1\n0\n1\n", "line 1: 1 column;"),
        ("-1 1 1 1 1\n1 1 1 1 1\n", "line 1: 5 columns;.*both spins"),
        ("-1 1\n0 1 2\n1 1\n", "line 2: 3 columns, but line 1 has 2"),
        ("NaN 1\n0 1\n1 1\n", "line 1: expected a finite"),
        ("-1 1\n0 inf\n", "line 2: expected a finite"),
        ("-1 1\n0 1e20\n", "line 2: .*at most 1e"),
        ("-1,1\n#DIV/0!,1\n1,1\n", "line 2: expected a finite"),
        ("l.0 1\n2 1\n3 1\n", "line 1: expected a number"),
        ("-1,5 0,5\n1,5 0,5\n", "line 1: decimal commas"),
        ("-1 0,5\n1 0,5\n", "line 1: decimal commas"),
        ("-1,5;0,5\n1,5;0,5\n", "line 1: decimal commas"),
        ("-1,1\n,1\n", "line 2: column 1 is empty"),
        ("-1 1\n0 1\n\n0 2\n1 1\n", "line 4: . = 0 repeats line 2"),
        ("-1 1\n1 1\n0 1\n2 1\n", "line 3: . = 0 is out of order"),
        ("-1 0\n1 0\n", "zero everywhere"),
        ("-1 -1\n1 -2\n", "line 2: .*wrong sign.*multiply"),
        ("-1 1\n0 -0.002\n1 1\n", "line 2: .*wrong sign.*noise"),
    ],
)
def test_refusals(read, content, cause):
    with pytest.raises(InputError, match=rf"in\.dat.*{cause}"):
        read(text(content))


def test_the_limit_on_rows():
    rows = "".join(f"{x} 1\n" for x in range(-5, limits.SPECTRUM_ROWS - 5))
    assert len(read_dos(text(rows)).omega) == limits.SPECTRUM_ROWS
    with pytest.raises(InputError, match="line 50001: more than the limit"):
        read_dos(text(rows * 50))
    with pytest.raises(InputError, match="larger than the limit"):
        read_dos(text(f"-1 1\n0 1\n#{'x' * (17 << 20)}\n1 1\n"))


def test_noise_is_set_to_zero():
    bath = three_columns(OMEGA, DELTA + 1e-5j * (OMEGA > 2))
    np.testing.assert_allclose(bath.spectrum, SPECTRUM)
    (caution,) = bath.cautions
    assert "50 of 301 points, by up to 1e-05" in caution
    with pytest.raises(InputError, match=r"line 152: Im Δ = 0\.5 has the wrong sign"):
        three_columns(OMEGA, DELTA.conj())


@pytest.mark.parametrize("fmt", ["%.17g", "%.4f", "%.4e"])
@pytest.mark.parametrize(
    "omega",
    [
        MATSUBARA,
        MATSUBARA[:3],
        MATSUBARA[70:200],
        -MATSUBARA[:50],
        np.concatenate([-MATSUBARA[99::-1], MATSUBARA[:100]]),
        MATSUBARA[np.unique(np.geomspace(1, 2999, 30).astype(int))],
        MATSUBARA[[2, 5, 9, 14, 30, 55, 90, 200, 700]],
    ],
)
def test_matsubara_data_are_refused(omega, fmt):
    delta = np.sign(omega) * 1j * semicircle(1j * np.abs(omega)).imag
    delta *= np.random.default_rng(1).normal(1, 0.01, len(omega))
    with pytest.raises(InputError, match=r"line 2: these are Matsubara .* T = 0\.01\b"):
        three_columns(omega, delta, fmt=fmt)
    with pytest.raises(InputError, match="Matsubara"):
        read_bath(table(omega, -delta.imag, fmt=fmt), None)


def test_real_grids_of_odd_multiples_are_not_matsubara():
    omega = np.linspace(-2, 2, 200)
    assert not checked_spectrum(omega, np.ones(200), "bath").cautions
    for half in (omega[100:], np.arange(0.001, 2, 0.01), np.linspace(0, 0.5, 9), HALF):
        (caution,) = checked_spectrum(half, -semicircle(half).imag, "bath").cautions
        assert "only frequencies ω ≥ 0" in caution
    assert not read_dos(table(omega[100:], 1 - np.abs(omega[100:] - 1))).cautions


@pytest.mark.parametrize("omega", [OMEGA, OMEGA[::-1], OMEGA[::10], OMEGA[90:211], LOGARITHMIC])
@pytest.mark.parametrize("broadening", [1e-12, 1e-3, 0.05])
def test_an_ordinary_real_part_gives_no_caution(omega, broadening):
    z = omega + 1j * broadening
    flat = 0.03 * np.log((z + 1.003) / (z - 1.003))
    levels = sum(0.1 / (z + 0.04j - level) for level in (-0.6, 0.1, 0.5))
    chain = 0.25 / (np.sqrt(z + 0.02j - 0.5) * np.sqrt(z + 0.02j + 0.5))
    for delta in (semicircle(z - 0.1), flat, levels, chain):
        assert not three_columns(omega, delta, fmt="%.6e").cautions


@pytest.mark.parametrize(
    ("omega", "delta", "cause"),
    [
        (OMEGA, DELTA - 0.3, "by the constant -0.3,"),
        (OMEGA, DELTA + 0.02, "by the constant 0.02,"),
        (LOGARITHMIC, semicircle(LOGARITHMIC) + 0.1, "by the constant 0.1,"),
        (OMEGA, -DELTA.conj(), "opposite sign"),
        (OMEGA[120:181], DELTA[120:181], "cut off at 80% of its peak"),
        (OMEGA, DELTA + 0.5 / (OMEGA - 4), "weight beyond its ends"),
    ],
)
def test_a_real_part_that_does_not_fit(omega, delta, cause):
    (caution,) = three_columns(omega, delta).cautions
    assert cause in caution


def test_arrays():
    bath = checked_spectrum([1, 0, -1], (0, 2, 1), "bath")
    assert bath.omega.tolist() == [-1, 0, 1] and bath.spectrum.tolist() == [1, 2, 0]
    for omega, spectrum, cause in [
        ([-1, 0, 1], [1, np.nan, 1], "bath, index 1: −Im Δ/π is nan"),
        ([-1, 0, 0], [1, 1, 1], "bath, index 2: ω = 0 repeats index 1"),
        ([-1, 1], [1], "2 frequencies, but 1"),
        ([], [], "too few"),
        (OMEGA, DELTA, "real numbers"),
        ([[1], [1, 2]], [1, 1], "real numbers"),
        (np.arange(50_001), np.ones(50_001), "more than the limit"),
    ]:
        with pytest.raises(InputError, match=cause):
            checked_spectrum(omega, spectrum, "bath")


def test_a_density_of_states_is_normalised():
    assert not read_dos(text("-1 0\n0 1.0005\n1 0\n")).cautions
    dos = read_dos(text("-1 0\n0 2\n1 0\n"))
    assert dos.spectrum.tolist() == [0, 1, 0] and "both spins" in dos.cautions[0]
    assert "half of a symmetric band" in read_dos(text("0 1\n1 0\n")).cautions[0]
    with pytest.raises(InputError, match=r"3 columns.*integrated density"):
        read_dos(table(OMEGA, SPECTRUM, SPECTRUM))


def write_function(group, values, mesh="MeshReFreq"):
    if isinstance(values, dict):
        group.attrs["Format"] = "BlockGf"
        group.create_group("block_names").update({str(i): x for i, x in enumerate(values)})
        for name, block in values.items():
            write_function(group.create_group(name), block, mesh)
        return
    group.attrs["Format"] = np.bytes_("Gf")
    group["data"] = np.stack([values.real, values.imag], -1)
    group["data"].attrs["__complex__"] = "1"
    group.create_group("mesh").attrs["Format"] = mesh
    uniform = {"min": OMEGA[0], "max": OMEGA[-1], "size": len(OMEGA)}
    group["mesh"].update({"points": OMEGA} if mesh == "MeshReFreqPts" else uniform)


def archive(**functions):
    with h5py.File("archive.dat", "w") as file:
        for name, values in functions.items():
            mesh = {"iw": "MeshImFreq", "pts": "MeshReFreqPts"}.get(name.split("_")[-1])
            write_function(file.create_group(name), values, mesh or "MeshReFreq")
    return Path("archive.dat")


@pytest.mark.parametrize(
    ("functions", "name"),
    [
        ({"a/b/c": DELTA}, None),
        ({"x_pts": DELTA[:, None, None], "G_iw": DELTA}, None),
        ({"G_w": 2 * DELTA, "Delta_iw": DELTA, "Delta_w/0": {"up": DELTA, "dn": DELTA}}, None),
        ({"1/Delta": 2 * DELTA, "2/Delta": DELTA}, "/2/Delta"),
        ({"1/Delta": 2 * DELTA, "2/Delta": DELTA, "2/G": 2 * DELTA}, "2"),
        ({"Delta": {"up": DELTA, "dn": 2 * DELTA}}, "Delta/up"),
    ],
)
def test_archives(functions, name):
    bath = read_bath(archive(**functions), None, name)
    np.testing.assert_allclose([bath.omega, bath.spectrum], [OMEGA, SPECTRUM])
    assert not bath.cautions


@pytest.mark.parametrize(
    ("functions", "name", "cause"),
    [
        ({}, None, "no Gf or BlockGf"),
        ({"Delta": DELTA}, "Delta_w", "at 'Delta_w'; it has 'Delta'"),
        ({"a": DELTA, "b": DELTA}, None, "could be the bath: 'a', 'b'"),
        ({"Delta_iw": DELTA, "G_w": DELTA}, None, "'Delta_iw': these are Matsubara"),
        ({"Delta": {"up": DELTA, "dn": 1.01 * DELTA}}, None, "'dn' and 'up' differ by up to 0.005"),
        ({"Delta": DELTA[:, None, None] * np.eye(2)}, None, "2×2 matrix"),
        ({"Delta": DELTA[1:]}, None, "mesh does not fit"),
        ({"Delta": DELTA.conj()}, None, "index 150: .*wrong sign"),
        ({"Delta": np.where(OMEGA < 3, DELTA, np.nan)}, None, "index 300: Re Δ is nan"),
        ({"Delta": np.zeros(50_001)}, None, "more than the limit"),
    ],
)
def test_refused_archives(functions, name, cause):
    with pytest.raises(InputError, match=rf"archive\.dat.*{cause}"):
        read_bath(archive(**functions), None, name)


def test_a_lone_self_energy_gives_a_caution():
    assert "name suggests otherwise" in read_bath(archive(Sigma_w=DELTA), None).cautions[0]
    assert not read_bath(Path("archive.dat"), None, "Sigma_w").cautions


def test_links_and_damage():
    other = archive(Delta=DELTA).rename("other.h5")
    path = archive(x=DELTA)
    with h5py.File(path, "a") as file:
        file["outside"] = h5py.ExternalLink(other, "/")
        file["Delta"] = h5py.SoftLink("/outside/Delta")
        file["loop"] = file["/"]
        del file["x/data"]
        file["x/data"] = h5py.ExternalLink(other, "/Delta/data")
    for name in (None, "Delta", "outside/Delta"):
        with pytest.raises(InputError, match=r"not followed|no Gf"):
            read_bath(path, None, name)
    other.write_bytes(other.read_bytes()[:2000])
    with pytest.raises(InputError, match="cannot be read as a TRIQS archive"):
        read_bath(other, None)


_WRITER = """
from h5 import HDFArchive
from triqs.gf import BlockGf, Gf, MeshImFreq, MeshReFreq, SemiCircular

delta = Gf(mesh=MeshReFreq(-3, 3, 301), target_shape=[1, 1])
delta << 0.25 * SemiCircular(1.0)
with HDFArchive("triqs.h5", "w") as archive:
    blocks = BlockGf(name_list=["up", "down"], block_list=[delta, delta], make_copies=True)
    archive["solver"] = {"Delta_w": [blocks], "G_w": 2 * delta}
    archive["scalar"], archive["real"] = delta[0, 0], delta.imag
    archive["Delta_iw"] = Gf(mesh=MeshImFreq(10, "Fermion", 20), target_shape=[1, 1])
"""


@pytest.mark.skipif(
    "TRIQS_PYTHON" not in os.environ, reason="TRIQS_PYTHON names no Python that has TRIQS"
)
def test_an_archive_that_triqs_wrote():
    subprocess.run([os.environ["TRIQS_PYTHON"], "-I", "-c", _WRITER], check=True)
    for name in (None, "scalar"):
        bath = read_bath(Path("triqs.h5"), None, name)
        np.testing.assert_allclose([bath.omega, bath.spectrum], [OMEGA, SPECTRUM], atol=1e-7)
        assert not bath.cautions
    for name, cause in (("Delta_iw", "Matsubara"), ("real", "values are real")):
        with pytest.raises(InputError, match=cause):
            read_bath(Path("triqs.h5"), None, name)
