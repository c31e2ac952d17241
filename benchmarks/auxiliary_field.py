"""A determinant Monte Carlo with an auxiliary field, which shares nothing with the package.

It checks the third case of data/all_orders.toml: 8×8, t = 1, U = 4, T = 0.5 and k = (π, 0). Its
products need no stabilisation at that temperature. Errors of the time step go as its square.
"""

import common  # noqa: F401 (one thread)

# isort: split
import numba
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

LENGTH, U, BETA, MU = 8, 4.0, 2.0, -0.318
SITES, SWEEPS, BINS = LENGTH**2, 4000, 20
SPINS = np.array([[1.0], [-1.0]])


@numba.njit(fastmath=True)
def flip(green, field, chances, coupling):
    """Tries each site of one time slice."""
    for i in range(SITES):
        changes = np.exp(-2 * coupling * field[i] * SPINS[:, 0]) - 1
        ratios = 1 + changes * (1 - green[:, i, i])
        if chances[i] < abs(ratios[0] * ratios[1]):
            field[i] = -field[i]
            for spin in range(2):
                row, column = -green[spin, i], green[spin, :, i] * changes[spin] / ratios[spin]
                row[i] += 1
                green[spin] -= np.outer(column, row)


def sweeps(slices):
    """For each: the density per spin, the double occupancy, and −G(k, τ)."""
    step, unit, rng = BETA / slices, np.eye(SITES), np.random.default_rng(1)
    ring = -np.roll(np.eye(LENGTH), 1, 0) - np.roll(np.eye(LENGTH), -1, 0)
    levels = np.kron(ring, np.eye(LENGTH)) + np.kron(np.eye(LENGTH), ring) - (MU - U / 2) * unit
    forth, back, coupling = (
        expm(-step * levels),
        expm(step * levels),
        np.arccosh(np.exp(step * U / 2)),
    )
    fields = rng.choice([-1.0, 1.0], (slices, SITES))
    waves = (-1.0) ** np.array(np.divmod(range(SITES), LENGTH)) / LENGTH

    def potential(time):
        return np.exp(coupling * SPINS * fields[time % slices])[:, :, None]

    def products(first):
        each = [np.stack([unit, unit])]
        for time in range(first, first + slices):
            each.append(potential(time) * (forth @ each[-1]))
        return np.array(each)

    for _ in range(SWEEPS):
        later, occupations = products(0), []
        green = np.linalg.inv(unit + later[-1])
        in_time = np.einsum("tski,sik->t", waves @ later, green @ waves.T) / 4
        for time in range(slices):
            green = potential(time) * (forth @ green @ back) / potential(time).swapaxes(1, 2)
            flip(green, fields[time], rng.random(SITES), coupling)
            occupations.append(1 - np.einsum("sii->si", green))
            if time == slices // 2:
                green = np.linalg.inv(unit + products(time + 1)[-1])
        yield [np.mean(occupations), np.prod(occupations, axis=1).mean(), *in_time]


def numbers(density, pairs, *in_time):
    tau, z = np.linspace(0, BETA, 4001), 1j * np.pi / BETA
    green = -CubicSpline(np.linspace(0, BETA, len(in_time)), in_time)(tau)
    sigma = z + MU - U * density - 1 / np.trapezoid(green * np.exp(z * tau), tau)
    return 2 * density, pairs, sigma.real / 4, sigma.imag / 4


if __name__ == "__main__":
    print("slices: filling, double occupancy, and Re and Im Σ(iω₀) in units of 4t")
    for slices in (20, 40):
        bins = np.array_split(list(sweeps(slices))[100:], BINS)
        found = np.array([numbers(*x.mean(axis=0)) for x in bins])
        cells = zip(found.mean(axis=0), found.std(axis=0, ddof=1) / BINS**0.5, strict=True)
        print(slices, *(f"{x:.5f} ± {error:.5f}" for x, error in cells), sep=" | ")
