"""Ordinary lattice models at random, and what must hold for each of them."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

_ALONG = {0: [[0, 1, 0], [0, 0, 1]], 1: [[1, 0, 0], [0, 0, 1]], 2: [[1, 0, 0], [0, 1, 0]]}
T2G = [{"R": R, "amplitude": -1.0, "orbitals": [a, a]} for a in _ALONG for R in _ALONG[a]]
# The model, its orbitals, a momentum, that momentum turned by a symmetry, and the shift that
# exchanges particles and holes at half filling.
MODELS = {
    "chain": ({"lattice": "chain", "size": [64]}, 1, [0.375], [-0.375], [1]),
    "square": ({"lattice": "square", "size": [16, 16]}, 1, [0.5, 0.25], [0.25, -0.5], [1, 1]),
    "triangular": (
        {"lattice": "triangular", "size": [12, 12]},
        1,
        [1 / 3, 5 / 6],
        [5 / 6, 1 / 2],
        None,
    ),
    "honeycomb": (
        {"lattice": "honeycomb", "size": [12, 12]},
        2,
        [0.5, 1 / 6],
        [1 / 6, -1 / 3],
        [0, 0],
    ),
    "cubic": ({"lattice": "cubic", "size": [8] * 3}, 1, [0.5, 0.25, 0], [0, 0.5, 0.25], [1] * 3),
    "three bands": ({"hoppings": T2G, "size": [6] * 3}, 3, [1 / 3] * 3, [-1 / 3] * 3, None),
}


class Point(NamedTuple):
    name: str
    temperature: float
    filling: float  # of each orbital
    U: float
    order: int
    samples: int
    seed: int

    def __str__(self):
        return "{} T={:g} n={:g} U={:g} K={} samples={}".format(*self)

    @property
    def is_half_filled(self):
        return self.filling == 1 and MODELS[self.name][4] is not None

    def run_file(self):
        model, orbitals, k, turned, shift = MODELS[self.name]
        model = model | {"temperature": self.temperature, "filling": orbitals * self.filling}
        own = "hoppings" in model
        model |= {"kanamori": {"U": self.U, "J": self.U / 6}} if own else {"t": 1.0}
        moved = [np.add(k, shift).tolist()] if self.is_half_filled and any(shift) else []
        return {
            "model": model,
            "series": {"max_order": self.order, "thermodynamics_order": 0}
            if orbitals == 1
            else {"max_order": self.order},
            "sampling": {
                "k": [k, turned, *moved],
                "samples": self.samples,
                "seeds": 4,
                "seed": self.seed,
            },
            "analysis": {"U": 1.0 if own else self.U},
        }


def points(seed, each):
    """So many for each model. Every range is cut into parts, one for each point."""
    rng, names = np.random.default_rng(seed), np.repeat(list(MODELS), each).tolist()

    def spread():
        return (rng.permutation(len(names)) + rng.random(len(names))) / len(names)

    for index, (name, *x) in enumerate(zip(names, *(spread() for _ in range(5)), strict=True)):
        filling = 1.0 if index % each == 0 else round(0.3 + 0.7 * x[1], 2)
        order, many = 2 + int(3 * x[3]), x[4] > 0.5
        samples = (8192 if MODELS[name][1] == 1 else 1024) if many else 64
        yield Point(
            name, round(0.03 ** x[0], 3), filling, round(0.2 + 3.8 * x[2], 1), order, samples, seed
        )


def frequencies(temperature):
    """Fine on the scale of T near zero, and wide enough for any of the spectra."""
    reach = np.arcsinh(60 / temperature)
    return temperature * np.sinh(np.linspace(-reach, reach, 1201))


def matrices(values):
    """As [k, …, row, column]."""
    return values.values if "row" in values.dims else values.values[..., None, None]


def check(point, estimate):
    """Returns Σ and G on the real axis, for a picture."""
    omega, T = frequencies(point.temperature), point.temperature
    real, green = estimate.self_energy(omega=omega), estimate.green_function(omega=omega)
    sigma, widths = matrices(real.sigma), np.gradient(omega)
    absorption = (sigma.conj().swapaxes(-1, -2) - sigma) / (2j * np.pi)
    assert (np.linalg.eigvalsh(absorption) > 0).all()

    if sigma.shape[-1] == 1:
        n = point.filling / 2
        weight = absorption[..., 0, 0].real @ widths
        assert abs(weight / (point.U**2 * n * (1 - n)) - 1).max() < 2e-3

    spectral, unit = matrices(green.spectral_averaged), np.eye(sigma.shape[-1])
    assert abs(np.tensordot(widths, spectral, (0, 1)) - unit).max() < 0.01
    occupied = np.tensordot(widths * expit(-omega / T), spectral, (0, 1))
    n = estimate.momentum_distribution()
    # The sum over cells is itself only this good.
    assert (
        abs(occupied - matrices(n.occupation)) < matrices(n.occupation_uncertainty) + 1e-3
    ).all()

    imaginary = estimate.self_energy(matsubara=3)
    kernel = widths / (1j * imaginary.omega_n.values[:, None] - omega)
    transformed, expected = (
        np.einsum("nw,kwab->knab", kernel, absorption),
        matrices(imaginary.sigma),
    )
    assert abs(transformed - expected).max() < 2e-3 * abs(expected).max()

    round_off = 1e-9 * abs(sigma).max()
    diagonal = np.einsum("kwaa->kwa", sigma)
    assert abs(diagonal - diagonal[:1, :, :1])[:2].max() < round_off
    if point.is_half_filled:
        assert abs(diagonal[-1] + diagonal[0, ::-1].conj()).max() < round_off
        assert abs(real.mu - point.U / 2) < 1e-12
    return real, green
