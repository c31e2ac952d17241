"""H(R) from Wannier90's `seedname_hr.dat` or `seedname_tb.dat`, and its `seedname_wsvec.dat`."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.formats.fortran import ROUNDOFF, NumberFile, agree_as_printed
from rfdiagmc.formats.wannier_listing import Listing, distinct, printed_value, read_listing
from rfdiagmc.formats.wannier_shifts import Shifts, find_shifts, match_shifts
from rfdiagmc.formats.wannier_sparse import refuse_cut_dense_file, warn_of_open_end, weights_of

_Vectors = NDArray[np.int64]
_Matrices = NDArray[np.complex128]

# A small file can name many lattice vectors, each with a whole matrix: 1 GB.
_MAX_ELEMENTS = 1 << 26
# Wannier90's sixth decimal, whose error stays when a script prints the numbers with more digits.
_SIXTH_DECIMAL = 1.25e-6


def read_wannier(
    path: Path, max_orbitals: int, wsvec: Path | bool = True
) -> tuple[_Vectors, _Matrices]:
    """The lattice vectors [nR, 3] and the matrices H(R)[m, n] = ⟨m 0|H|n R⟩, [nR, n, n].

    Weights and Wigner–Seitz shifts are applied, so that H(k) = Σ_R exp(+i k·R) H(R) is what
    Wannier90 interpolates. The vectors are sorted, include R = 0 and come in pairs ±R, with
    H(−R) = H(R)† exactly. `wsvec` is the file of shifts, or whether to look for it by seedname.
    """
    file = NumberFile(path)
    listing = read_listing(file, max_orbitals)
    vectors, position = _completed(file, listing.numbers[-1], listing.vectors, listing)
    line_numbers = _line_numbers(file, listing, position, len(vectors))
    refuse_cut_dense_file(file, listing)
    shifts = find_shifts(path, wsvec, listing)

    weights = np.ones(len(vectors))
    weights[position] = weights_of(file, listing, shifts.vectors if shifts else None)
    matrices = np.zeros(line_numbers.shape, np.complex128)
    matrices[position[listing.block], listing.m, listing.n] = listing.values
    matrices /= weights[:, None, None]
    _check_hermitian(file, vectors, matrices, weights, line_numbers)
    warn_of_open_end(file, listing)
    del file, line_numbers
    _average(matrices)
    return _shifted(shifts, listing, matrices, position) if shifts else (vectors, matrices)


def _completed(
    file: NumberFile, number: int, vectors: _Vectors, listing: Listing
) -> tuple[_Vectors, NDArray[np.int64]]:
    """Sorted, with R = 0 and every −R, so that reversing takes R to −R; and where each went."""
    wanted = np.concatenate([vectors, -vectors, np.zeros((1, 3), np.int64)])
    all_vectors, position = np.unique(wanted, axis=0, return_inverse=True)
    orbitals = listing.header.orbitals
    if len(all_vectors) > (most := _MAX_ELEMENTS // orbitals**2):
        raise file.error(
            number,
            f"{len(all_vectors)} lattice vectors are more than the limit of {most} for "
            f"{orbitals} orbitals",
        )
    return all_vectors, position.ravel()[: len(vectors)]


def _line_numbers(
    file: NumberFile, listing: Listing, position: NDArray[np.int64], count: int
) -> NDArray[np.int32]:
    """The line of each element, or 0."""
    size = listing.header.orbitals
    keys = (position[listing.block] * size + listing.m) * size + listing.n
    numbers = np.zeros(count * size**2, np.int32)
    numbers[keys] = listing.numbers
    if np.count_nonzero(numbers) < len(keys):
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        at = np.argmax(first[group] != np.arange(len(keys)))
        raise file.error(
            listing.numbers[at],
            f"R = {tuple(listing.vectors[listing.block[at]].tolist())}, m = {listing.m[at] + 1}, "
            f"n = {listing.n[at] + 1} repeats line {listing.numbers[first[group[at]]]}",
        )
    return numbers.reshape(count, size, size)


def _noise(matrices: _Matrices) -> float:
    """The difference between H(R) and H(−R)† that means nothing, however they are printed."""
    largest = float(np.abs(matrices).max())
    return max(ROUNDOFF * largest, 2 * _SIXTH_DECIMAL * min(1, 10 * largest))


def _check_hermitian(
    file: NumberFile,
    vectors: _Vectors,
    matrices: _Matrices,
    weights: NDArray[np.float64],
    line_numbers: NDArray[np.int32],
) -> None:
    """Averaging may move a number by one unit of its last digit, and no more."""
    noise, floor = _noise(matrices), ROUNDOFF * np.abs(matrices).max()
    for block, partner in enumerate(range(len(vectors) - 1, -1, -1)):
        difference = matrices[block] - matrices[partner].conj().T
        for column, part in enumerate((difference.real, difference.imag)):
            beyond = np.abs(part) > max(floor, noise / weights[block])
            for m, n in np.argwhere(beyond & (line_numbers[block] > 0)):
                here, there = line_numbers[block, m, n], line_numbers[partner, n, m]
                if not there:
                    vector, opposite = (tuple(vectors[at].tolist()) for at in (block, partner))
                    absent = (
                        f"this element is listed, but R = {opposite}, m = {n + 1}, n = {m + 1}"
                        if line_numbers[partner].any()
                        else f"R = {vector} is listed, but {opposite}"
                    )
                    raise file.error(
                        here, f"H is not Hermitian: {absent} is not; is the file truncated?"
                    )
                first, second = (printed_value(file, number)[column] for number in (here, there))
                if not agree_as_printed(part[m, n] * weights[block], first, second, units=2):
                    raise file.error(
                        here,
                        f"H is not Hermitian: after the weights, this element differs by "
                        f"{abs(difference[m, n]):.3g} from the conjugate of line {there}",
                    )


def _adjoint(matrices: _Matrices) -> _Matrices:
    """H(−R)†, for matrices in the order of `_completed`."""
    return matrices[::-1].conj().transpose(0, 2, 1)


def _average(matrices: _Matrices) -> None:
    matrices += _adjoint(matrices)
    matrices /= 2


def _shifted(
    shifts: Shifts, listing: Listing, matrices: _Matrices, position: NDArray[np.int64]
) -> tuple[_Vectors, _Matrices]:
    """Share each H(R)[m, n] equally among its nearest images R + T, as `use_ws_distance` does."""
    block = match_shifts(shifts, listing)
    element = np.repeat(np.arange(len(block), dtype=np.int32), shifts.counts)
    is_listed = block[element] >= 0
    element = element[is_listed]
    block, (m, n) = block[element], shifts.pairs[element].T
    images, image = distinct(listing.vectors.astype(np.int32)[block] + shifts.steps[is_listed])
    vectors, target = _completed(shifts.file, shifts.numbers[-1], images, listing)
    shifted = np.zeros((len(vectors), *matrices.shape[1:]), np.complex128)
    np.add.at(
        shifted, (target[image], m, n), matrices[position[block], m, n] / shifts.counts[element]
    )

    unpaired = np.abs(shifted - _adjoint(shifted)) > _noise(matrices)
    if unpaired.any():
        raise shifts.file.error(
            shifts.numbers[element[np.argmax(unpaired[target[image], m, n])]],
            "H is not Hermitian: the shifts of (-R, n, m) do not mirror these",
        )
    _average(shifted)
    return vectors, shifted
