"""Transport with a local self-energy, where the bubble is all of it.

    Re σ(Ω) = 2π ∫ dω (f(ω) − f(ω + Ω))/Ω ∫ dε Φ(ε) A(ε, ω) A(ε, ω + Ω),    Φ = Σ_k v² δ(ε − ε_k)

The sum over ε is taken exactly, however narrow A is. With H(ζ) = ∫ dε Φ/(ζ − ε), a product of two
Green's functions sums to the divided difference (H(ζ₁) − H(ζ₂))/(ζ₂ − ζ₁).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit

from rfdiagmc.model.baths import Polyline
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.polylines import areas, cauchy_weights, subdivided
from rfdiagmc.properties.band_sums import InBand
from rfdiagmc.properties.local_functions import LocalFunctions
from rfdiagmc.reference.free_impurity import Occupation
from rfdiagmc.resummation.local_sigma import Changes

_THERMAL = 30.0  # in units of T: beyond, the Fermi function has ended
_GROWTH = 0.04  # from one frequency of σ to the next
_SUBDIVISION = 2


@dataclass(frozen=True, eq=False)
class LocalTransport:
    """Along one axis, for both spins, with e = ħ = k_B = 1."""

    functions: LocalFunctions
    transport: Polyline
    occupation: Occupation
    temperature: float

    @cached_property
    def _omega(self) -> Array:
        return subdivided(self.functions.sigma.omega, _SUBDIVISION)

    @cached_property
    def _zeta(self) -> Changes:
        """At the nodes of Σ's spectrum."""
        return self.functions.zeta(self.functions.sigma.omega + 0j).linear(lambda x: x[:, 0])

    @cached_property
    def _lines(self) -> tuple[CubicSpline, CubicSpline]:
        """Re ζ and log Im ζ, then H, H′ and H″, at any frequency."""
        omega, zeta = self.functions.sigma.omega, self._zeta.value[0]
        parts = CubicSpline(omega, np.array([zeta.real, np.log(zeta.imag)]), axis=1)
        real, logarithm = parts(self._omega)
        fine = real + 1j * np.exp(logarithm)
        step, sums = 0.02j * (fine.imag + 0.1 * self.functions.energy), InBand(self.transport)
        (value, slope), (_, above) = (sums.green(x, x) for x in (fine, fine + step))
        return parts, CubicSpline(self._omega, [value, slope, (above - slope) / step], axis=1)

    def _bubble(self, frequency: float, moment: int = 0) -> tuple[float, Array]:
        """With ω^moment inside; and the K[node] with which it changes by Re Σ K δζ."""
        reach, T, nodes = _THERMAL * self.temperature, self.temperature, self.functions.sigma.omega
        x = np.union1d(self._omega, self._omega - frequency)
        x = x[(x < min(reach, nodes[-1] - frequency)) & (x > max(-frequency - reach, nodes[0]))]
        window = expit(-x / T) * expit((x + frequency) / T)
        window *= -np.expm1(-frequency / T) / frequency if frequency else 1 / T
        weights = areas(x) * window * x**moment / np.pi
        ends = np.array([x, x + frequency])
        (real, logarithm), (value, slope, bend) = (spline(ends) for spline in self._lines)
        (a, b), (of_a, of_b) = real + 1j * np.exp(logarithm), value
        across = (of_a - of_b.conj()) / (gap := b.conj() - a)
        is_near = abs(b - a) < 1e-4 * self.functions.energy
        step = np.where(is_near, 1, b - a)
        beside = np.where(is_near, -slope.mean(axis=0), (of_a - of_b) / step)
        of_across = [(slope[0] + across) / gap, -((slope[1].conj() + across) / gap).conj()]
        of_beside = np.where(is_near, -bend / 2, [[1], [-1]] * (slope + beside) / step)
        places = np.interp(ends, nodes, np.arange(len(nodes))).ravel()
        below = places.astype(int).clip(max=len(nodes) - 2)
        kernel, terms = np.zeros(len(nodes), complex), ((of_across - of_beside) * weights).ravel()
        np.add.at(kernel, below, terms * (1 - (places - below)))
        np.add.at(kernel, below + 1, terms * (places - below))
        return float(weights @ (across - beside).real), kernel

    def _bubbles(self, frequencies: Array, moment: int = 0) -> Changes:
        values, kernels = map(
            np.array, zip(*(self._bubble(x, moment) for x in frequencies), strict=True)
        )
        zeta = self._zeta
        noise, modes = ((x @ kernels.T).real for x in (zeta.value - zeta.value[0], zeta.modes))
        return Changes(values + noise, modes)

    @cached_property
    def dc(self) -> Changes:
        return self._bubbles(np.zeros(1)).linear(lambda x: x[:, 0])

    @property
    def thermopower(self) -> Changes:
        """In k_B/|e|: negative where the carriers are electrons."""
        heat, dc = self._bubbles(np.zeros(1), 1).linear(lambda x: x[:, 0]), self.dc
        value = -heat.value / dc.value / self.temperature
        return Changes(value, -(heat.modes / self.temperature + value[0] * dc.modes) / dc.value[0])

    @cached_property
    def stiffness(self) -> Changes:
        """2 Σ_k ε″ n_k, which the f-sum rule makes (2/π) ∫₀^∞ Re σ."""
        zeta = self.functions.zeta(self.occupation.z).linear(lambda x: x[:, 0])
        here, step = zeta.value[0], 1e-3 * zeta.value[0].imag
        above, middle, below = (self.transport.at(here + x * step) for x in (1, 0, -1))
        slope = zeta.through((above - below) / (2 * step), (above - 2 * middle + below) / step**2)
        return slope.linear(lambda x: 2 * self.occupation.change(x))

    @cached_property
    def _spectrum(self) -> tuple[Array, Changes]:
        """Re σ on frequencies that resolve its Drude peak."""
        width = min(self.stiffness.value[0] / self.dc.value[0], self.temperature)
        reach = min(self.functions.sigma.omega[-1], 20 * self.functions.energy)
        end = np.arcsinh(reach / width)
        frequencies = width * np.sinh(np.linspace(0, end, int(end / _GROWTH)))
        both = self._bubbles(frequencies).linear(lambda x: np.concatenate([x[:, :0:-1], x], 1))
        return np.concatenate([-frequencies[:0:-1], frequencies]), both

    def conductivity(self, z: Array) -> Changes:
        frequencies, real = self._spectrum
        weights = 1j / np.pi * cauchy_weights(frequencies, z).T
        return real.linear(lambda x: x @ weights)

    def memory(self, z: Array) -> Changes:
        """M, in σ = i·stiffness/(z + M). The stiffness is σ's own weight, so that M ends in 0."""
        frequencies, real = self._spectrum
        weight, sigma = (
            real.linear(lambda x: x @ areas(frequencies)[:, None] / np.pi),
            self.conductivity(z),
        )
        whole = 1j * weight.value / sigma.value
        modes = whole[0] * (weight.modes / weight.value[0] - sigma.modes / sigma.value[0])
        return Changes(whole - z, modes)
