"""Sparse files, _tb.dat and .win, and what becomes of each when it is cut short."""

import itertools
import warnings

import numpy as np
import pytest

from rfdiagmc.errors import InputError
from rfdiagmc.formats.wannier import read_wannier
from rfdiagmc.formats.wannier_cell import read_cell

CELL = [[-2.5, 0.0, 2.5], [0.0, 2.5, 2.5], [-2.0, 2.5, 0.0]]
VECTORS = [(-1, 0, 0), (0, -1, 0), (0, 0, 0), (0, 1, 0), (1, 0, 0)]
ORDERS = {
    "sorted": [0, 1, 2, 3, 4],
    "origin first": [2, 4, 0, 3, 1],
    "origin last": [4, 0, 3, 1, 2],
}


def hamiltonian(seed, size, zeros=0.0):
    rng = np.random.default_rng(seed)
    matrices = rng.integers(1, 99, (5, size, size, 2)) @ [1, 1j] / 8
    matrices *= rng.random(matrices.shape) >= zeros**0.5
    return matrices + matrices[::-1].conj().transpose(0, 2, 1)


def written(matrices, order, layout, weights=(1,) * 5):
    """The lines of a file. Unless the layout is dense or tb, zeros are left out."""
    size = matrices.shape[1]
    elements = [(r, m, n) for r in order for n in range(size) for m in range(size)]
    if "by element" in layout:
        elements.sort(key=lambda element: element[1:])
    rows = []
    for r, m, n in elements:
        value, vector = matrices[r, m, n] * weights[r], "{} {} {} ".format(*VECTORS[r])
        row = f"{m + 1} {n + 1} {value.real:.6f} {value.imag:.6f}"
        if layout == "tb":
            rows += ["", vector] * (m == n == 0) + [row]
        elif value or "dense" in layout:
            rows.append(vector + row)
    counts = [str(size), "5", " ".join(str(weights[r]) for r in order)]
    if layout == "tb":
        positions = [row + " 7.0" * 4 * ("." in row) for row in rows]
        return ["tb", *(" ".join(map(str, row)) for row in CELL), *counts, *rows, *positions]
    if "counted" in layout:
        counts = [str(len(rows)), *counts[: 1 if "bare" in layout else 3]]
    return ["hr", *counts, *rows]


def read(folder, lines, name="x_hr.dat"):
    """H on VECTORS, and whether there was a warning."""
    (folder / name).write_text("\n".join(lines) + "\n")
    with warnings.catch_warnings(record=True, action="always") as caught:
        vectors, matrices = read_wannier(folder / name, 4)
    found = dict(zip(map(tuple, vectors.tolist()), matrices, strict=True))
    return np.array([found.get(vector, 0 * matrices[0]) for vector in VECTORS]), bool(caught)


def cuts(folder, lines, matrices):
    """For each cut that is read as another Hamiltonian, whether there was a warning."""
    for length in range(len(lines)):
        try:
            found, warned = read(folder, lines[:length])
        except InputError:
            continue
        if not np.array_equal(found, matrices):
            yield warned


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("layout", ["dense", "dense by element", "tb", "counted", "counted bare"])
def test_a_cut_is_refused_or_loses_nothing(tmp_path, layout, order):
    for seed, (size, zeros) in enumerate([(1, 0), (2, 0), (2, 0.5), (3, 0.6)]):
        matrices = hamiltonian(seed, size, zeros)
        lines = written(matrices, ORDERS[order], layout)
        found, warned = read(tmp_path, lines)
        assert np.array_equal(found, matrices)
        assert not warned
        # Full blocks of R and −R, and no more, are also a whole file without its R = 0.
        is_dense = layout == "dense" or (layout == "dense by element" and size == 1)
        assert list(cuts(tmp_path, lines, matrices)) == [True] * (
            is_dense and order == "origin last"
        )


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("layout", ["sparse", "sparse by element"])
def test_a_cut_sparse_file_never_passes_in_silence(tmp_path, layout, order):
    for seed in range(12):
        matrices = hamiltonian(seed, 2 + seed % 2, 0.5)
        lines = written(matrices, ORDERS[order], layout)
        assert all(cuts(tmp_path, lines, matrices))
        try:
            found, _ = read(tmp_path, lines)
        except InputError as error:
            # It looks like the start of a dense file, and the remedy must work.
            assert f"number of elements, {len(lines) - 4}, on a new line" in str(error)
            found, _ = read(tmp_path, [lines[0], str(len(lines) - 4), *lines[1:]])
        assert np.array_equal(found, matrices)


@pytest.mark.parametrize("order", ["sorted", "origin first"])
def test_a_sparse_file_with_all_its_vectors_needs_no_warning(tmp_path, order):
    matrices = hamiltonian(0, 3) * (1 - np.eye(3))
    found, warned = read(tmp_path, written(matrices, ORDERS[order], "sparse", (2, 3, 1, 3, 2)))
    assert np.array_equal(found, matrices)
    assert not warned


@pytest.mark.parametrize(
    ("absent", "weights"), [([2], (1,) * 5), ([1, 3], (2,) * 5), ([2], (2, 3, 1, 3, 2))]
)
def test_weights_of_absent_vectors(tmp_path, absent, weights):
    matrices = hamiltonian(0, 1)
    matrices[absent] = 0
    found, warned = read(tmp_path, written(matrices, ORDERS["sorted"], "sparse", weights))
    assert np.array_equal(found, matrices)
    assert warned


def test_only_the_shifts_can_tell_whose_weights_are_spare(tmp_path):
    matrices = hamiltonian(0, 1)
    matrices[[1, 3]] = 0
    lines = written(matrices, ORDERS["sorted"], "sparse", (2, 3, 1, 3, 2))
    with pytest.raises(InputError, match="line 4: 5 unequal degeneracy weights"):
        read(tmp_path, lines)
    # These turn the hopping along x into one along y.
    shifts = "".join(f"\n{x} {y} 0 1 1\n1\n{-x} {x} 0" for x, y, _ in VECTORS)
    (tmp_path / "x_wsvec.dat").write_text(shifts)
    assert np.array_equal(read(tmp_path, lines)[0], matrices[[1, 0, 2, 4, 3]])


@pytest.mark.parametrize(("layout", "name"), [("tb", "x_tb.dat"), ("sparse", "x_hr.dat")])
def test_shifts_apply_to_every_layout(tmp_path, layout, name):
    matrices = hamiltonian(0, 2) * (1 - np.eye(2))
    entries = itertools.product(VECTORS, (1, 2), (1, 2))
    shifts = "".join(f"\n{x} {y} 0 {m} {n}\n1\n{-2 * x} {-2 * y} 0" for (x, y, _), m, n in entries)
    (tmp_path / "x_wsvec.dat").write_text(shifts)
    lines = written(matrices, ORDERS["sorted"], layout, (2, 3, 1, 3, 2))
    assert np.array_equal(read(tmp_path, lines, name)[0], matrices[::-1])


@pytest.mark.parametrize(("layout", "cell"), [("tb", CELL), ("dense", None), ("counted", None)])
def test_the_cell_of_a_hamiltonian_of_any_name(tmp_path, layout, cell):
    matrices = hamiltonian(0, 2)
    found, _ = read(tmp_path, written(matrices, ORDERS["sorted"], layout), "model.txt")
    assert np.array_equal(found, matrices)
    np.testing.assert_equal(read_cell(tmp_path / "model.txt"), cell)


@pytest.mark.parametrize("comments", [[], ["one", "2nd"], ["7"], ["1 2 3"]])
@pytest.mark.parametrize("layout", ["tb", "dense", "counted", "counted bare"])
def test_any_number_of_comments(tmp_path, layout, comments):
    for size, zeros in [(1, 0), (2, 0), (3, 0.6)]:
        matrices = hamiltonian(size, size, zeros)
        lines = written(matrices, ORDERS["origin last"], layout)
        found, warned = read(tmp_path, comments + lines[1:])
        assert np.array_equal(found, matrices)
        assert not warned
        np.testing.assert_equal(read_cell(tmp_path / "x_hr.dat"), CELL if layout == "tb" else None)


WIN = """\
num_wann = 4  ! begin unit_cell_cart
#begin unit_cell_cart
Begin Unit_Cell_Cart
 Ang
-2.5 0 .25d1  # a1

 0.0, 2.5, 2.5
-2. 25E-1 0.0
END unit_cell_cart
"""


@pytest.mark.parametrize(
    ("old", "new", "scale"),
    [("", "", 1), (" Ang\n", "", 1), ("Ang", "BOHR", 0.529177), ("END ", "end_", 1)],
)
def test_the_cell_of_a_win_file(tmp_path, old, new, scale):
    (tmp_path / "x.win").write_text(WIN.replace(old, new))
    np.testing.assert_allclose(read_cell(tmp_path / "x.win"), scale * np.array(CELL), rtol=1e-6)


@pytest.mark.parametrize("title", ["", "! a comment\n"])
@pytest.mark.parametrize("points", [1, 3, 6000])
@pytest.mark.parametrize("block", ["kpoints", "explicit_kpath"])
def test_other_blocks_are_not_the_cell(tmp_path, title, points, block):
    rows = itertools.cycle(["0.25 0.25 0.25\n", "0.25 0.25 0.75\n", "0.25 0.75 0.25\n"])
    first = f"begin {block}\n{''.join(itertools.islice(rows, points))}end {block}\n"
    (tmp_path / "x.win").write_text(title + first + WIN)
    assert read_cell(tmp_path / "x.win").tolist() == CELL
    (tmp_path / "x.win").write_text(title + first)
    with pytest.raises(InputError, match="no cell"):
        read_cell(tmp_path / "x.win")


def test_repeat_counts_in_a_cell(tmp_path):
    (tmp_path / "x.win").write_text(
        "begin unit_cell_cart\n2.0 2*0.0\n0, 1*3, 0\n2*0 4d0\nend unit_cell_cart\n"
    )
    assert np.array_equal(read_cell(tmp_path / "x.win"), np.diag([2, 3, 4]))


def test_a_win_file_is_no_hamiltonian(tmp_path):
    with pytest.raises(InputError, match=r"a \.win file holds no Hamiltonian"):
        read(tmp_path, WIN.splitlines())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 0.0, 2.5, 2.5", "0 3*2.5", "line 7: expected a lattice vector"),
        (WIN, "num_wann = 4\n", "no cell"),
        ("END unit_cell_cart", "", "line 3: expected one 'begin"),
        ("Ang", "nm", "line 4: expected the unit"),
        (" 0.0, 2.5, 2.5\n", "", "line 3: expected 3 lattice vectors, found 2"),
        (" 0.0, 2.5, 2.5", "0 1", "line 7: expected a lattice vector"),
        (" 0.0, 2.5, 2.5", "-5 0 5", "line 5: .*one plane"),
    ],
)
def test_win_files_without_a_usable_cell(tmp_path, old, new, message):
    (tmp_path / "x.win").write_text(WIN.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_cell(tmp_path / "x.win")
