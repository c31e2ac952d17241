"""Where vertices are drawn: on a random tree, whose edges are independent steps in space and time.

A step to the site r has the density c_r/(a_r + τ)², with τ measured around the circle. Summed over
all trees that could have made them, the density of the vertices is the determinant of Kirchhoff's
matrix of those steps. So samples are independent, and their weights need no normalisation.
"""

from typing import NamedTuple

import numpy as np

from rfdiagmc.engines.determinants.lattice.box import Box
from rfdiagmc.numerics.jackknife import Array

TUNE = [2.5, 0.05, 1.0]


class Proposal(NamedTuple):
    shares: Array  # by site
    reaches: Array  # a_r
    heights: Array  # c_r


def proposal(box: Box, lines: Array) -> Proposal:
    """Vertices hold together by several lines, but the ends of a reducible diagram by one."""
    half, beta = box.steps // 2, box.beta
    lines = lines.reshape(-1, box.steps + 1)
    size = np.hypot(lines, lines[:, ::-1])[:, : half + 1]
    # A line that passes through zero must leave no hole.
    size = np.hypot(size, 0.3 * size.mean(axis=1, keepdims=True))
    core, tail = (size**x / (size**x).sum() for x in (TUNE[0], TUNE[2]))
    wanted = (1 - TUNE[1]) * core + TUNE[1] * tail + 1e-4 / size.size
    shares = wanted.sum(axis=1)
    mean_time = wanted @ box.tau[: half + 1] / shares
    reaches = np.geomspace(1e-4, 30, 200) * beta
    most = beta / 2 / (reaches + beta / 2)
    mean_times = reaches * (np.log1p(beta / 2 / reaches) / most - 1)
    reaches = np.interp(mean_time, mean_times, reaches)
    shares /= shares.sum()
    return Proposal(shares, reaches, shares * reaches * (reaches + beta / 2) / beta)


def alias_table(shares: Array) -> Array:
    """Walker's: for each site a threshold, and the site that is taken above it."""
    scaled, other = shares * len(shares), np.arange(len(shares), dtype=float)
    small, large = (np.flatnonzero(x).tolist() for x in (scaled < 1, scaled >= 1))
    thresholds = np.ones(len(shares))
    while small and large:
        site, donor = small.pop(), large[-1]
        thresholds[site], other[site] = scaled[site], donor
        scaled[donor] -= 1 - scaled[site]
        if scaled[donor] < 1:
            small.append(large.pop())
    return np.stack([thresholds, other], axis=1)
