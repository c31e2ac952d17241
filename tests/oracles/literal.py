"""One diagram, evaluated the way the paper's final expression is written.

The paper is Vučičević, Stipsić and Ferrero, "Analytical solution for time-integrals in diagrammatic
expansions". This sums over time orderings and propagator powers, where the kernel sums over cuts.
"""

from collections import defaultdict
from functools import cache
from itertools import permutations
from math import fsum, prod

import numpy as np
from scipy.special import expit

from rfdiagmc.integrals import propagator_coefficient, time_integral

IN, OUT = 0, 1


def diagram(lines, vertices, energies, beta, insertions, z):
    """D_L(z) for one momentum sample and L = `insertions`, without the factor (−1)^loops.

    `vertices` is the number of vertices. Line j is the pair (created at, annihilated at), and is
    G₀(energies[j], τ_annihilated − τ_created). `IN` is at time 0 and `OUT` carries e^{iωτ}.
    """
    lines = list(zip(lines, map(float, energies), strict=True))
    exponents = [
        fsum(energy * (int(start == v) - int(end == v)) for (start, end), energy in lines)
        for v in range(vertices)
    ]
    total = np.zeros(np.shape(z), complex)
    for ordering in permutations(range(1, vertices)):
        position = {IN: -1} | {vertex: i for i, vertex in enumerate(ordering)}
        ordered = [
            (position[created], position[annihilated], energy)
            for (created, annihilated), energy in lines
        ]
        signs = [1 if created > annihilated else -1 for created, annihilated, _ in ordered]
        occupation = prod(
            sign * expit(-beta * sign * energy)
            for sign, (_, _, energy) in zip(signs, ordered, strict=True)
        )
        for powers, weight in _polynomial(ordered, signs, len(ordering), beta, insertions).items():
            integral = time_integral(
                powers, [exponents[v] for v in ordering], beta, external=position[OUT]
            )
            total += occupation * weight * integral(z)
    return total


def _polynomial(lines, signs, times, beta, insertions):
    """Sum Π_j c_j over {l_j}, ζ and ς, gathered by the power of each time."""
    terms = {(0, (0,) * times): 1.0}
    for (created, annihilated, energy), sign in zip(lines, signs, strict=True):
        extended = defaultdict(float)
        for (placed, powers), weight in terms.items():
            for extra, zeta, varsigma, c in _line_terms(energy, sign, beta, insertions - placed):
                # Position −1 is the time 0, whose positive powers vanish.
                if (zeta and annihilated < 0) or (varsigma and created < 0):
                    continue
                raised = list(powers)
                raised[annihilated] += zeta
                raised[created] += varsigma
                extended[placed + extra, tuple(raised)] += weight * c
        terms = extended
    return {powers: weight for (placed, powers), weight in terms.items() if placed == insertions}


@cache
def _line_terms(energy, sign, beta, max_insertions):
    """(l − 1, ζ, ς, c) for every term of one line."""
    return [
        (n, zeta, varsigma, propagator_coefficient(n + 1, zeta, varsigma, energy, beta, sign=sign))
        for n in range(max_insertions + 1)
        for zeta in range(n + 1)
        for varsigma in range(n - zeta + 1)
    ]
