"""The fluctuation-exchange approximation (FLEX) of the Hubbard model, on the real axis.

Its second and third orders are the Hubbard model's, and its spectrum is continuous. A function of
time is x(t) = ∫ dω e^(−iωt) x(ω). With A = −Im G/π and the Fermi function f,

    1/G = ω + μ̃ − ε − Σ      g>(ω) = (1 − f) A      g<(ω) = f A      μ̃ = μ − U n, n per spin

Products are taken at each site and time, and quotients at each momentum and frequency:

    χ> = g> g<*      χ< = χ>*      χ(ω) = i ∫₀^∞ dt e^(iωt) (χ> − χ<)
    φ> = g> g>       φ< = g< g<    φ(ω) = i ∫₀^∞ dt e^(iωt) (φ> − φ<)

    v> = U² χ> (3/2 |1 − Uχ|⁻² + 1/2 |1 + Uχ|⁻² − 1)      spin and charge, with the second order
    w≷ = U² φ≷ (|1 + Uφ|⁻² − 1)                           pairs, from the third order

    Σ(t) = v> g> + v>* g< + w> g<* + w< g>*      Σ(z) = −i ∫₀^∞ dt e^(izt) Σ(t)

Nothing is broadened. A(t) is left as it is up to half the grid's reach, by default its duration,
and then tapered to zero. The reach and the lattice's length are to be raised together.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize, special


class Lattice:
    """The momenta and sites of a periodic lattice that no symmetry relates."""

    def __init__(self, hoppings, length):
        """`hoppings` maps every displacement, in lattice vectors, to its matrix element."""
        self.length, self.shape = length, (length,) * len(next(iter(hoppings)))
        group = _point_group(hoppings)
        self.k, self.weight, self._orbit = self._orbits(group.transpose(0, 2, 1))
        sites, share, _ = self._orbits(group)
        self._multiplicity = share * math.prod(self.shape)
        cosine = np.cos(2 * np.pi * np.arange(length) / length)
        self._waves = sum(cosine[self.k @ g @ sites.T % length] for g in group) / len(group)
        self._single = self._waves.astype(np.float32)
        self.band = sum(h * cosine[self.k @ r % length] for r, h in hoppings.items())

    def _orbits(self, group):
        points = np.indices(self.shape).reshape(len(self.shape), -1)
        images = [np.ravel_multi_index(g @ points, self.shape, mode="wrap") for g in group]
        first, orbit, count = np.unique(np.min(images, 0), return_inverse=True, return_counts=True)
        return points.T[first], count / count.sum(), orbit

    def index(self, k):
        """The rows of momenta given in units of 2π/length."""
        return self._orbit[np.ravel_multi_index(np.transpose(k), self.shape, mode="wrap")]

    def _sum(self, x, weight, transpose):
        waves = self._single if x.dtype == np.complex64 else self._waves
        pairs = np.ascontiguousarray(x).view(waves.dtype) * weight.astype(waves.dtype)[:, None]
        return ((waves.T if transpose else waves) @ pairs).view(x.dtype)

    def to_sites(self, x):
        return self._sum(x, self.weight, transpose=True)

    def to_momenta(self, x):
        return self._sum(x, self._multiplicity, transpose=False)

    def free(self, filling, temperature):
        """μ and d(filling)/dμ at U = 0."""

        def fermi(mu):
            return special.expit((mu - self.band) / temperature)

        mu = optimize.brentq(lambda mu: 2 * self.weight @ fermi(mu) - filling, -20, 20, xtol=1e-14)
        return mu, 2 * self.weight @ (fermi(mu) * (1 - fermi(mu))) / temperature


def _point_group(hoppings):
    d = len(next(iter(hoppings)))
    matrices = np.array(list(itertools.product((-1, 0, 1), repeat=d * d))).reshape(-1, d, d)
    matrices = matrices[abs(np.linalg.det(matrices)).round() == 1]
    return np.array(
        [g for g in matrices if all(hoppings.get(tuple(g @ r)) == h for r, h in hoppings.items())]
    )


class Grid:
    """Times from 0 to `duration`, for functions with x(−t) = x(t)*, and their frequencies."""

    def __init__(self, step, duration, dtype=np.float32, reach=None):
        self.step, self.n = step, 2 * round(duration / step)
        self.real, self.complex = dtype, np.result_type(dtype, np.complex64)
        self.time = step * np.arange(self.n // 2 + 1)
        reach = reach or self.time[-1]
        self.taper = np.sin(np.pi * np.clip(self.time / reach, 0.5, 1)).astype(dtype) ** 2
        self.omega = 2 * np.pi * fft.fftfreq(self.n, step)

    def spectrum(self, x):
        """2π x(ω)."""
        return fft.irfft(x) * (self.n * self.step)

    def in_time(self, spectrum):
        return fft.rfft(spectrum) / (self.n * self.step)

    def retarded(self, x, eta=0.0):
        """∫₀^∞ dt e^(izt) x(t) at z = ω + iη on the grid."""
        weight = self.step * np.exp(-eta * self.time)
        weight[0] /= 2
        trapezoid = fft.ifft(x * weight.astype(self.real), self.n, norm="forward")
        return trapezoid + self._end_correction(x, self.omega + 1j * eta)

    def retarded_at(self, x, z):
        """The same at any frequencies."""
        x = x.astype(complex)
        trapezoid = self.step * (x @ np.exp(1j * np.outer(self.time, z)) - x[:, :1] / 2)
        return trapezoid + self._end_correction(x, z)

    def _end_correction(self, x, z):
        """Euler–Maclaurin at t = 0, with the derivatives from the spectrum's moments."""
        powers = np.vander(-self.omega * self.step, 6, increasing=True)
        moments = fft.irfft(x) @ powers.astype(x.real.dtype)
        factors = np.zeros((6, len(z)), complex)
        for p, bernoulli in (1, 1 / 12), (3, 1 / 720), (5, 1 / 30240):
            for m in range(p + 1):
                factors[m] += bernoulli * math.comb(p, m) * (z * self.step) ** (p - m)
        return moments @ (1j * self.step * factors).astype(x.dtype)


class Solution(NamedTuple):
    sigma: np.ndarray  # Σ(k, t)
    mu: float  # μ̃
    stoner: float  # the largest of Uχ and −Uφ at ω = 0; at 1 the theory is unstable


def _lines(lattice, grid, sigma, mu, temperature):
    """g> and g< at each site and time."""
    # Lines may be narrower than the grid, so Dyson's equation is solved above the axis. G is
    # causal, and e^(ηt) undoes that exactly.
    duration, time = grid.time[-1], grid.step * fft.fftfreq(grid.n, 1 / grid.n)
    eta = 7 / duration
    z, xi = grid.omega + 1j * eta, lattice.band - mu
    free = z.astype(grid.complex) - xi.astype(grid.real)[:, None]
    self_energy = -1j * grid.retarded(sigma, eta)
    # A sharp edge in frequency would ring, and e^(ηt) would amplify that.
    edge = np.exp(-((z * grid.step / 2.65) ** 20)).astype(grid.complex)
    change = fft.fft(1j * edge * self_energy / (free * (free - self_energy)))
    change *= (np.exp(eta * time) / (grid.n * grid.step)).astype(grid.real)
    later = np.arange(len(grid.time))
    phase = np.outer(xi, grid.time).astype(grid.real)
    a = np.cos(phase) - 1j * np.sin(phase) + change[:, later] + change[:, -later].conj()
    a = lattice.to_sites(a * grid.taper)
    fermi = special.expit(-grid.omega / temperature).astype(grid.real)
    lesser = grid.in_time(grid.spectrum(a) * fermi)
    return a - lesser, lesser


def _self_energy(lattice, grid, greater, lesser, U):
    """Σ(k, t) and the Stoner factor."""

    def screened(x, factor):
        return lattice.to_sites(grid.in_time(grid.spectrum(x) * factor))

    bubble = lattice.to_momenta(greater * lesser.conj())
    particles, holes = lattice.to_momenta(greater**2), lattice.to_momenta(lesser**2)
    chi = 1j * U * grid.retarded(bubble - bubble.conj())
    phi = 1j * U * grid.retarded(particles - holes)
    stoner = float(max(abs(chi[:, 0].real).max(), -phi[:, 0].real.min()))
    if stoner > 0.99:  # Keeps early iterations on the stable side; `solve` never ends here.
        chi, phi = chi * (0.99 / stoner), phi * (0.99 / stoner)
    v = screened(bubble, 1.5 / abs(1 - chi) ** 2 + 0.5 / abs(1 + chi) ** 2 - 1)
    pairs = 1 / abs(1 + phi) ** 2 - 1
    sigma = v * greater + v.conj() * lesser
    sigma += screened(particles, pairs) * lesser.conj() + screened(holes, pairs) * greater.conj()
    return U**2 * lattice.to_momenta(sigma), stoner


def solve(lattice, grid, filling, temperature, U, start=None, tolerance=3e-4, iterations=40):
    """The solution at this filling by Anderson's mixing, or None if no stable one is found."""
    mu, compressibility = lattice.free(filling, temperature)
    sigma = np.zeros((len(lattice.k), len(grid.time)), grid.complex)
    if start is not None:
        sigma, mu = start.sigma.astype(grid.complex), start.mu
    # In this metric a residual is the error of Σ(ω), averaged over the zone and the band.
    metric = np.sqrt(lattice.weight * grid.step).astype(grid.real)[:, None]
    steps, residuals = [], []
    for _ in range(iterations):
        greater, lesser = _lines(lattice, grid, sigma, mu, temperature)
        new, stoner = _self_energy(lattice, grid, greater, lesser, U)
        shift = (filling - 2 * float(lesser[0, 0].real)) / compressibility
        residual = np.append((metric * (new - sigma)).view(grid.real), grid.real(shift))
        if np.linalg.norm(residual) < tolerance * np.linalg.norm(metric * new):
            return Solution(new, mu + shift, stoner) if stoner < 0.99 else None
        mixing = 1.0 if stoner < 0.7 else 0.5
        steps = [*steps[-5:], (sigma + mixing * (new - sigma), mu + mixing * shift)]
        residuals = [*residuals[-5:], residual]
        overlap = np.array([[a @ b for a in residuals] for b in residuals], float)
        weights = np.linalg.solve(overlap + 1e-6 * np.diag(overlap.diagonal()), np.ones(len(steps)))
        weights = (weights / weights.sum()).tolist()
        sigma, mu = (sum(w * x[i] for w, x in zip(weights, steps, strict=True)) for i in (0, 1))
    return None


def refined(solution, coarse, fine, grid):
    """A start on a finer lattice and a longer grid with the same step."""
    k = fine.k * coarse.length / fine.length
    below, above = (solution.sigma[coarse.index(f(k).astype(int))] for f in (np.floor, np.ceil))
    padding = (0, 0), (0, len(grid.time) - below.shape[1])
    return solution._replace(sigma=np.pad((below + above) / 2, padding))


def series(lattice, grid, filling, temperature, spacing=0.003):
    """The coefficients of U², …, U⁵ in Σ(k, t) and of 1, …, U⁴ in μ.

    The grid needs double precision, and a duration of twice its reach: four undamped bubbles in a
    row would otherwise wrap around in time. The couplings must be far below 1/reach, as φ has an
    undamped pole at the zone's corner on a bipartite lattice.
    """
    couplings = spacing * np.array([-3, -2, -1, 1, 2, 3])
    solutions = [
        solve(lattice, grid, filling, temperature, U, tolerance=1e-9) for U in couplings.tolist()
    ]
    # The grid's own μ at U = 0, whose error would otherwise be divided by U⁴.
    mu, compressibility = lattice.free(filling, temperature)
    for _ in range(4):
        _, lesser = _lines(lattice, grid, 0 * solutions[0].sigma, mu, temperature)
        mu += (filling - 2 * lesser[0, 0].real) / compressibility
    fit = np.linalg.inv(np.vander(couplings, increasing=True)) / couplings**2
    terms = np.tensordot(fit[:4], [s.sigma for s in solutions], 1)
    return terms, np.array([mu, filling / 2, *fit[:3] @ [s.mu - mu for s in solutions]])
