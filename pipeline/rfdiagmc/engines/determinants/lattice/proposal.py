"""Where vertices are drawn: on a random tree, whose edges are independent steps in space and time.

A step to the site r has the density c_r/(a_r + τ)², with τ measured around the circle. Summed over
all trees that could have made them, the density of the vertices is the determinant of Kirchhoff's
matrix of those steps. So samples are independent, and their weights need no normalisation.
"""

import numpy as np

from rfdiagmc.engines.determinants.lattice.box import Box
from rfdiagmc.engines.determinants.lattice.trees import shapes
from rfdiagmc.engines.determinants.lattice.vertices import CONSTANTS, PARENTS, Constant
from rfdiagmc.numerics.jackknife import Array

# No vertex hangs on a single line, so a step falls as the square of one. Some fall more slowly,
# for the rings that close over a long distance.
_POWERS, _SHARES = (2.0, 1.5), (0.7, 0.3)
_EVERYWHERE = 1e-4


def drawing_tables(box: Box, mu: float, order: int) -> tuple[Array, Array]:
    """The constants of a programme, and the beginning of its table. The lines come next."""
    layout, sites = box.layout, len(box.stars)
    shares, reaches = _steps(box, mu)
    heights = shares * reaches * (reaches + box.beta / 2) / box.beta
    rows = box.stars * (layout.steps + 2)
    pieces = (
        _aliases(shares),
        np.column_stack([reaches, np.pad(box.vectors, ((0, 0), (0, 3 - len(layout.shape))))]),
        np.column_stack([rows, reaches, heights, np.zeros(sites)]),
        np.pad(shapes(order)[0], ((0, 0), (0, PARENTS - order))),
    )
    constants, lengths = np.ones(CONSTANTS), np.array(layout.shape)
    cells = layout.stars * (layout.steps + 2)
    constants[: Constant.STEPS] = box.beta, 1 / box.beta, layout.steps / box.beta, sites, cells
    constants[Constant.STEPS : Constant.LENGTH] = np.cumsum([x.size for x in pieces])
    constants[Constant.LENGTH :][: len(lengths)] = lengths
    constants[Constant.PER_LENGTH :][: len(lengths)] = 1 / lengths
    return constants, np.concatenate([x.ravel() for x in pieces])


def _steps(box: Box, mu: float) -> tuple[Array, Array]:
    """By site: its share of the steps, and a_r."""
    half, beta, lines = box.layout.steps // 2, box.beta, abs(box.lines(mu)[0])
    size, members = np.hypot(lines, lines[:, ::-1])[:, : half + 1], np.bincount(box.stars)
    # A line that passes through zero must leave no hole.
    size = np.hypot(size, 0.3 * size.mean(axis=1, keepdims=True))
    wanted = np.full(size.shape, _EVERYWHERE / (len(box.stars) * (half + 1)))
    for power, share in zip(_POWERS, _SHARES, strict=True):
        wanted += share * size**power / (members @ (size**power).sum(axis=1))
    shares = wanted.sum(axis=1)
    reaches = np.geomspace(1e-4, 30, 200) * beta
    mean_times = reaches * (np.log1p(beta / 2 / reaches) * (2 * reaches / beta + 1) - 1)
    reaches = np.interp(wanted @ box.tau[: half + 1] / shares, mean_times, reaches)
    return shares[box.stars] / (members @ shares), reaches[box.stars]


def _aliases(shares: Array) -> Array:
    """Walker's table: for each site a threshold, and the site that is taken above it.

    Its choices must not hang on round-off, so that all machines draw the same samples.
    """
    scaled, other = (shares * len(shares)).tolist(), list(range(len(shares)))
    small = [site for site, x in enumerate(scaled) if x < 1 - 1e-9]
    large = [site for site, x in enumerate(scaled) if x >= 1 - 1e-9]
    thresholds = [1.0] * len(shares)
    while small and large:
        site, donor = small.pop(), large[-1]
        thresholds[site], other[site] = scaled[site], donor
        scaled[donor] -= 1 - scaled[site]
        if scaled[donor] < 1 - 1e-9:
            small.append(large.pop())
    return np.column_stack([thresholds, other])
