"""Hamiltonian files with fewer lines than their header allows: sparse, or cut short?

A cut nearly always takes an element and leaves its conjugate, which the test of Hermiticity
finds. It is only pairs that go together, and the diagonal of R = 0, that can vanish unnoticed.
Whether they could have stood at the end of the file shows in the order of its lines.
"""

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.errors import warn
from rfdiagmc.formats.fortran import NumberFile
from rfdiagmc.formats.wannier_listing import Listing, distinct


def refuse_cut_dense_file(file: NumberFile, listing: Listing) -> None:
    """Refuse a file in which nothing is left out but the end."""
    if _is_whole(listing):
        return
    if listing.header.is_tb:
        raise file.truncated("the last matrix element")
    size, vectors = listing.header.orbitals, listing.vectors
    count, at = len(listing.header.weights), np.arange(len(listing.block))
    # Any sorted list of all ±R reads the same from its other end, and no first part of it does.
    is_mirrored = np.array_equal(vectors, -vectors[::-1])
    if len(at) == len(vectors) * size**2 and len(vectors) > 1 and is_mirrored:
        return
    by_row, by_column = listing.m * size + listing.n, listing.n * size + listing.m
    if np.array_equal(listing.block, at // size**2):
        is_cut = (
            np.array_equal(by_row, by_row[at % size**2])
            if len(vectors) > 1
            else np.array_equal(by_row, at) or np.array_equal(by_column, at)
        )
    else:
        is_cut = np.array_equal(listing.block, at % count) and any(
            np.array_equal(order, at // count) for order in (by_row, by_column)
        )
    if is_cut:
        raise file.truncated(f"the last of its {count * size**2} matrix elements{_remedy(listing)}")


def warn_of_open_end(file: NumberFile, listing: Listing) -> None:
    """Warn of a Hermitian sparse file that a longer one could begin with."""
    if _is_whole(listing):
        return
    size, count = listing.header.orbitals, len(listing.header.weights)
    if len(listing.vectors) < count:
        doubt = f"lists only {len(listing.vectors)} of its {count} lattice vectors"
    elif (np.diff(listing.block) < 0).any() or len(np.union1d(listing.m, listing.n)) < size:
        doubt = "leaves out elements, in an order that does not show where it ends"
    elif not listing.vectors[-1].any() and not _ends_in_its_corner(listing):
        doubt = "leaves out elements of R = 0, which it lists last"
    else:
        return
    warn(
        f"{file.path} {doubt}; the rest are taken as zero, so a truncated file would go "
        f"unnoticed{_remedy(listing)}"
    )


def weights_of(
    file: NumberFile, listing: Listing, all_vectors: NDArray[np.int64] | None
) -> NDArray[np.int64]:
    """The weight of each listed vector. `all_vectors` are those of the _wsvec.dat, in order."""
    vectors, weights = listing.vectors, np.array(listing.header.weights or [1])
    if len(vectors) == len(weights):
        return weights
    if (weights == weights[0]).all():
        return np.full(len(vectors), weights[0])
    if all_vectors is not None and len(all_vectors) == len(weights):
        position = distinct(np.concatenate([all_vectors, vectors]))[1][len(weights) :]
        if position.max() < len(weights):
            return weights[position]
    if len(vectors) == len(weights) - 1:
        # One weight too many: it is certain which, if only one choice leaves w(−R) = w(R).
        opposite = distinct(np.concatenate([vectors, -vectors]))[1][len(vectors) :]
        choices = (np.delete(weights, at) for at in np.flatnonzero(np.diff(weights, prepend=0)))
        if opposite.max() < len(vectors):
            fitting = [choice for choice in choices if (choice == choice[opposite]).all()]
            if len(fitting) == 1:
                return fitting[0]
    raise file.error(
        listing.header.last_line,
        f"{len(weights)} unequal degeneracy weights cannot be matched to the {len(vectors)} "
        "lattice vectors that are listed: the file is truncated, or it needs a line for each "
        "vector, be it a zero",
    )


def _is_whole(listing: Listing) -> bool:
    header = listing.header
    return listing.has_end or len(listing.block) == len(header.weights) * header.orbitals**2


def _ends_in_its_corner(listing: Listing) -> bool:
    """Whether the last block runs by rows or by columns to the last element that there is."""
    size, last = listing.header.orbitals, listing.block == listing.block[-1]
    m, n = listing.m[last], listing.n[last]
    in_order = any((np.diff(order) > 0).all() for order in (m * size + n, n * size + m))
    return in_order and m[-1] == n[-1] == size - 1 and not (m == n).all()


def _remedy(listing: Listing) -> str:
    return (
        f" (if it is complete, put its number of elements, {len(listing.block)}, on a new line "
        "above the number of orbitals)"
    )
