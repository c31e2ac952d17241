import gzip
import itertools
import re
import time
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfdiagmc.errors import AccuracyWarning, InputError
from rfdiagmc.formats.wannier import read_wannier

# A chain whose hopping, −0.25 + 0.1i towards +x, is listed with weight 2.
CHAIN = """\
 written on  1Jan2025 at 12:00:00
           1
           3
    2    1    2
   -1    0    0    1    1   -0.500000   -0.200000
    0    0    0    1    1    1.500000    0.000000
    1    0    0    1    1   -0.500000    0.200000
"""
UNTITLED = CHAIN.partition("\n")[2]
CHAIN_VALUES = [-0.25 - 0.1j, 1.5, -0.25 + 0.1j]
# The neighbours of CHAIN on a ring of two cells: R = ±1 are the same distance away.
SHIFTS = """\
## written on  1Jan2025 at 12:00:00 with use_ws_distance=.true.
   -1    0    0    1    1
    2
    0    0    0
    2    0    0
    0    0    0    1    1
    1
    0    0    0
    1    0    0    1    1
    2
   -2    0    0
    0    0    0
"""


def read(folder, text, shifts=None, max_orbitals=4):
    (folder / "x_hr.dat").write_bytes(text if isinstance(text, bytes) else text.encode())
    if shifts is not None:
        (folder / "x_wsvec.dat").write_text(shifts)
    return read_wannier(folder / "x_hr.dat", max_orbitals)


@pytest.mark.parametrize(
    "text",
    [
        CHAIN,
        CHAIN.rstrip(),
        CHAIN + "\n  \n",
        "\n" + CHAIN,
        CHAIN[CHAIN.index("\n") :],
        "2025" + CHAIN[CHAIN.index("\n") :],
        CHAIN.replace("written", "écrit").encode("latin-1"),
        CHAIN.replace("\n", "\r\n").encode("utf-16"),
        CHAIN.replace("           1\n", "1 ! num_wann\n"),
        CHAIN.replace("    2    1    2", "2\n1\t2\n"),
        CHAIN.replace("1.500000    0.000000", "0.15D+01 0.1-100"),
        CHAIN.replace("   -0.", "-0."),
        CHAIN.replace("    2    1    2", "2 1 2 1 1 1 1"),
        CHAIN.replace("    2    1    2", "2 1 2 0 0\n0 0 0"),
        CHAIN.replace("    2    1    2", "2\n1\n2 ! weights"),
        CHAIN.replace("           1\n", "3 ! lines\n1\n"),
        CHAIN.replace("1.500000    0.000000", "1.500000    0.000001"),
        CHAIN.replace("1.500000    0.000000", "1.5000   -0.0001"),
        CHAIN.replace("1.500000    0.000000", "1.50000000 0.00000100"),
        CHAIN.replace("    1    1", "\u00a01\u00a01"),
        UNTITLED,
        UNTITLED.replace("    2    1    2", "2\n1\n2"),
        "3\n" + UNTITLED,
        "# a chain\n\n1D, in eV\n" + CHAIN,
        "2025\n" + CHAIN,
        re.sub(r"(?<=\d) +(?=[-\d])", ",", CHAIN),
    ],
)
def test_spellings_of_one_chain(tmp_path, text):
    vectors, matrices = read(tmp_path, text)
    assert vectors.tolist() == [[-1, 0, 0], [0, 0, 0], [1, 0, 0]]
    assert matrices.ravel() == pytest.approx(CHAIN_VALUES, abs=1e-15)


@pytest.mark.parametrize("energy", [-1234.5, 12345.5])
def test_numbers_that_fill_their_columns(tmp_path, energy):
    _, matrices = read(tmp_path, CHAIN.replace("    1.500000", f"{energy:12.6f}"))
    assert matrices[1, 0, 0] == energy


def test_an_absent_origin_is_zero(tmp_path):
    vectors, matrices = read(tmp_path, "\n1\n2\n1 1\n0 1 0 1 1 -1 0\n0 -1 0 1 1 -1 0")
    assert vectors.tolist() == [[0, -1, 0], [0, 0, 0], [0, 1, 0]]
    assert matrices.ravel().tolist() == [-1, 0, -1]


def test_a_last_digit_of_asymmetry_is_averaged(tmp_path):
    _, matrices = read(tmp_path, CHAIN.replace("-0.200000", "-0.200001"))
    assert matrices[2, 0, 0] == matrices[0, 0, 0].conjugate()
    assert matrices[2, 0, 0].imag == pytest.approx(0.10000025, abs=1e-15)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("           1\n", "5\n", "line 2: 5 orbitals are more than the limit of 4"),
        ("           1\n", "0\n", "line 2: expected the number of orbitals"),
        ("           1\n", "3.8 0.0 0.0\n", "line 3: .*_tb.dat"),
        ("    2    1    2\n", "", "line 4: expected 3 more of the 3 degeneracy weights"),
        ("    2    1    2", "2 0 2", "line 4: .*positive"),
        ("    2    1    2", "2 1 1", "line 5: H is not Hermitian.*line 7"),
        ("-0.200000", "-0.200003", "line 5: H is not Hermitian.*line 7"),
        ("-0.500000   -0.200000", "0 0", "line 5: H is not Hermitian"),
        ("1.500000    0.000000", "1.500000    0.000002", "line 6: H is not Hermitian"),
        ("1    1.500000", "1.0 1.500000", "line 6: expected an integer"),
        ("1.500000    0.000000", "1.5 0.1", "line 6: H is not Hermitian"),
        ("   -1    0    0", "-2 0 0", r"line 5: .* but \(2, 0, 0\) is not"),
        ("   -1    0    0", "1 0 0", "line 7: .*repeats line 5"),
        ("1    1.500000", "2 1.5", r"line 6: .*1\.\.1"),
        ("1    1.500000", "0 1.5", r"line 6: .*1\.\.1"),
        ("1.500000", "NaN", "line 6: expected a finite"),
        ("1.500000", "-Infinity", "line 6: expected a finite"),
        ("1.500000", "1_5", "line 6: expected a finite"),
        ("1.500000", "1e999", "line 6: .*too large"),
        ("    1.500000", "*" * 12, "line 6: asterisks"),
        ("1.500000", "1.5 0.0 0.0", "line 6: expected 'R1"),
        (" 0.200000\n", " 0.200000\nend\n", "line 8: 'end' follows"),
        (" 0.200000\n", " 0.20", "line 7: the file is truncated"),
    ],
)
def test_refusals_name_the_line_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=r"x_hr\.dat, " + message) as caught:
        read(tmp_path, CHAIN.replace(old, new))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("text", [CHAIN, UNTITLED, re.sub(r"(\.\d+)", r"\1E+00", CHAIN)])
def test_every_truncation_is_refused(tmp_path, text):
    read(tmp_path, text)
    for length in range(len(text) - 1):
        with pytest.raises(InputError):
            read(tmp_path, text[:length])


def test_a_boastful_header_is_refused_before_allocating(tmp_path):
    start = time.process_time()
    with pytest.raises(InputError, match=r"line 3: .*header is wrong"):
        read(tmp_path, "\n1000\n999999999\n1\n", max_orbitals=1000)
    assert time.process_time() - start < 1


def test_shifts_share_an_element_among_its_images(tmp_path):
    _, matrices = read(tmp_path, CHAIN, SHIFTS)
    assert matrices.ravel() == pytest.approx([-0.25, 1.5, -0.25])


@pytest.mark.parametrize("comment", ["", "one\ntwo\n", "2025\n"])
def test_shifts_under_any_comment(tmp_path, comment):
    expected = read(tmp_path, CHAIN, SHIFTS)
    np.testing.assert_equal(read(tmp_path, CHAIN, comment + SHIFTS.partition("\n")[2]), expected)


def test_shifts_that_a_second_comment_turns_off(tmp_path):
    _, matrices = read(tmp_path, CHAIN, "a chain\n" + SHIFTS.replace("true", "false"))
    assert matrices.ravel() == pytest.approx(CHAIN_VALUES, abs=1e-15)


def test_weights_with_a_repeat_count(tmp_path):
    _, matrices = read(tmp_path, CHAIN.replace("    2    1    2", "3*2"))
    assert matrices.ravel() == pytest.approx([-0.25 - 0.1j, 0.75, -0.25 + 0.1j], abs=1e-15)


def test_shifts_follow_the_order_of_the_orbitals(tmp_path):
    text = "\n2\n1\n1\n0 0 0 1 1 0 0\n0 0 0 2 1 0 -1\n0 0 0 1 2 0 1\n0 0 0 2 2 0 0\n"
    shifts = "".join(f"\n0 0 0 {m} {n}\n1\n{n - m} 0 0" for m in (1, 2) for n in (1, 2))
    vectors, matrices = read(tmp_path, text, shifts)
    assert vectors[2].tolist() == [1, 0, 0]
    assert matrices[2].tolist() == [[0, 1j], [0, 0]]


@pytest.mark.parametrize("flags", [".false.", ".true. write_ndegen_applied=.true."])
def test_shifts_that_are_off_or_already_applied(tmp_path, flags):
    _, matrices = read(tmp_path, CHAIN, SHIFTS.replace(".true.", flags))
    assert matrices.ravel() == pytest.approx(CHAIN_VALUES)


@pytest.mark.parametrize(
    ("shifts", "message"),
    [
        (SHIFTS[:-16], "line 11: the file is truncated"),
        (SHIFTS.replace("   -1", "   -3"), "line 2: .*different runs"),
        (SHIFTS + "2 0 0 1 1\n", "line 13: .*different runs"),
        (SHIFTS.replace("   -2", "   -4"), r"line \d+: H is not Hermitian"),
    ],
)
def test_shifts_that_do_not_fit(tmp_path, shifts, message):
    with pytest.raises(InputError, match=r"x_wsvec\.dat, " + message):
        read(tmp_path, CHAIN, shifts)


@pytest.mark.parametrize("name", ["copy_hr.dat", "x_hr.dat.old"])
def test_shifts_under_another_seedname(tmp_path, name):
    (path := tmp_path / name).write_text(CHAIN)
    (shifts := tmp_path / "x_wsvec.dat").write_text(SHIFTS)
    with pytest.warns(AccuracyWarning, match=r"x_wsvec\.dat.*model\.wsvec"):
        assert read_wannier(path, 4)[1].ravel() == pytest.approx(CHAIN_VALUES)
    with warnings.catch_warnings(action="error"):
        assert read_wannier(path, 4, False)[1].ravel() == pytest.approx(CHAIN_VALUES)
        assert read_wannier(path, 4, shifts)[1].ravel() == pytest.approx([-0.25, 1.5, -0.25])
        for foreign in (SHIFTS.replace("true", "false"), SHIFTS.replace("1    1", "1 2"), "", "a"):
            shifts.write_text(foreign)
            read_wannier(path, 4)


def test_shifts_of_more_vectors_must_be_named(tmp_path):
    wider = SHIFTS + "2 0 0 1 1\n1\n0 0 0\n-2 0 0 1 1\n1\n0 0 0\n"
    with pytest.raises(InputError, match=r"line 13: .*model\.wsvec"):
        read(tmp_path, CHAIN, wider)
    _, matrices = read_wannier(tmp_path / "x_hr.dat", 4, tmp_path / "x_wsvec.dat")
    assert matrices.ravel() == pytest.approx([-0.25, 1.5, -0.25])


def test_every_truncation_of_the_shifts_is_refused(tmp_path):
    for length in range(len(SHIFTS) - 1):
        with pytest.raises(InputError):
            read(tmp_path, CHAIN, SHIFTS[:length])


def test_a_compressed_file_is_named_as_such(tmp_path):
    with pytest.raises(InputError, match="unpack"):
        read(tmp_path, gzip.compress(CHAIN.encode()))


def test_a_long_file_with_one_odd_line(tmp_path):
    size = 150
    lines = [f"0 0 0 {m + 1} {n + 1} {m * n}.0 {m - n}.0" for n in range(size) for m in range(size)]
    lines[-1] = lines[-1].replace(" 0.0", " 0.1-100")
    text = f"\n{size}\n1\n1\n" + "\n\n".join(lines) + "\n"
    m, n = np.indices((size, size))
    np.testing.assert_array_equal(read(tmp_path, text, None, size)[1][0], m * n + 1j * (m - n))
    with pytest.raises(InputError, match=f"line {3 + 2 * size**2}: expected a finite"):
        read(tmp_path, text.replace("0.1-100", "nan"), None, size)


def test_too_many_matrices_are_refused_before_allocating(tmp_path):
    text = "\n1025\n256\n" + "".join(f"{x} 0 0 1 1 1.0 0.0\n" for x in range(-512, 513))
    with pytest.raises(InputError, match="limit of 1024 for 256 orbitals"):
        read(tmp_path, text, None, 256)


@settings(max_examples=20, derandomize=True, database=None, deadline=None)
@given(
    orbitals=st.integers(1, 3),
    seed=st.integers(0, 2**32),
    number_format=st.sampled_from(["{:12.6f}", " {:.8E}", " {!r}"]),
    ending=st.sampled_from(["", "\n"]),
)
def test_round_trip(tmp_path_factory, orbitals, seed, number_format, ending):
    rng = np.random.default_rng(seed)
    vectors = list(itertools.product([-1, 0, 1], repeat=3))
    matrices = rng.normal(size=(27, orbitals, orbitals, 2)) @ [1, 1j]
    matrices += matrices[::-1].conj().transpose(0, 2, 1)
    weights = rng.integers(1, 4, 27)
    weights += weights[::-1]

    order = rng.permutation(27)
    lines = ["comment", str(orbitals), "27"]
    lines += ["".join(f"{weights[r]:5d}" for r in part) for part in (order[:15], order[15:])]
    for r, n, m in itertools.product(order, range(orbitals), range(orbitals)):
        value = complex(matrices[r, m, n] * weights[r])
        indices = "".join(f"{index:5d}" for index in (*vectors[r], m + 1, n + 1))
        lines.append(indices + (2 * number_format).format(value.real, value.imag).replace("E", "D"))

    found_vectors, found = read(tmp_path_factory.mktemp("hr"), "\n".join(lines) + ending)
    np.testing.assert_array_equal(found_vectors, vectors)
    np.testing.assert_allclose(found, matrices, rtol=0, atol=1e-6)
