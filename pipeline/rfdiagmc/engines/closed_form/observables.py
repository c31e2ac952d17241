"""What is sampled. An observable says here all that planning, tasks and assembly need of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.diagrams import families, polarisations
from rfdiagmc.diagrams.equivalence import merged_topologies
from rfdiagmc.diagrams.polarisations import Graph
from rfdiagmc.engines.closed_form.calculation import Calculation
from rfdiagmc.errors import InputError

Graphs = Mapping[int, Graph]


class Observable(ABC):
    name: str
    stream: int  # its place in the key of a random stream; never to be changed or shared
    closed: bool  # a number, from graphs with one root; or else poles, from `in` to `out`
    # The particles that cross each cut. A shift s moves the poles by so many times s, and an
    # odd number makes the statistics fermionic.
    charge: int
    order_key: str  # the fields of a store's scope that hold its top order and its momenta
    momenta_key: str | None
    is_matrix = True  # whether its channels are the elements of a matrix over the orbitals
    is_trace = False  # whether its root vertex is the number of electrons, and keeps the band
    operators = 0  # its vertices beside the interactions; they count towards its order's samples
    fewest_interactions = 2
    derivatives = 0  # how often its graphs are differentiated in the shift s to give it
    beta_factors: tuple[float, ...] = (1.0,)  # each sample is computed at β times these

    @property
    def is_fermionic(self) -> bool:
        return self.charge % 2 == 1

    @abstractmethod
    def graphs(self, calculation: Calculation, order: int, two_legs: int) -> Graphs:
        """Its diagrams with so many interactions and two-leg vertices, by their index.

        Those are state shifts; or around a Hartree–Fock start, interactions closed by a loop.
        """

    def vertices(self, total_order: int) -> int:
        return total_order + self.operators

    def merged_graphs(self, calculation: Calculation, order: int) -> Graphs | None:
        """Fewer graphs with the same sum, each weighted by how many it stands for; if known."""
        return None

    def channels(self, calculation: Calculation) -> int:
        """How many real numbers an amplitude has."""
        return len(self.orbitals(calculation)) ** 2

    def orbitals(self, calculation: Calculation) -> list[int]:
        """Those of a result, outside which its matrices are zero."""
        return list(range(calculation.model.orbitals))

    def taylor(self, insertions: int) -> int:
        """How many Taylor coefficients it needs of graphs that take so many insertions."""
        return 1 + insertions

    def combined(self, amplitudes: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
        """Amplitudes [δμ, channel, …] from those at each of its `beta_factors`."""
        return amplitudes[0]


class _SelfEnergy(Observable):
    name, stream, closed, charge = "sigma", 0, False, 1
    order_key, momenta_key = "max_order", "k"

    def graphs(self, calculation: Calculation, order: int, two_legs: int) -> Graphs:
        if calculation.mean_field is not None:
            return _indexed(families.hartree_fock_self_energy(order, two_legs))
        if not calculation.model.is_hubbard:
            return _indexed(families.general_self_energy(order, two_legs, calculation.tadpoles))
        if not calculation.diagrams:
            return _indexed(families.topologies(order))
        chosen = [index for its_order, index in calculation.diagrams if its_order == order]
        if chosen and chosen[-1] >= (count := len(families.topologies(order))):
            raise InputError(
                f"series.diagrams: order {order} has the indices 0 to {count - 1} only"
            )
        return {index: families.topologies(order)[index] for index in chosen}

    def merged_graphs(self, calculation: Calculation, order: int) -> Graphs | None:
        return merged_topologies(order)

    def orbitals(self, calculation: Calculation) -> list[int]:
        return calculation.sigma_orbitals


class _BandDensity(Observable):
    """That of one band, as the derivative of the vacuum diagrams."""

    name, stream, closed, charge = "density", 1, True, 0
    order_key, momenta_key = "density_order", None
    derivatives = 1

    def graphs(self, calculation: Calculation, order: int, two_legs: int) -> Graphs:
        return {} if calculation.diagrams else _indexed(families.hubbard_vacuum(order))


class _Density(_BandDensity):
    """That of a general model, measured at a two-leg vertex."""

    fewest_interactions, derivatives = 0, 0

    def graphs(self, calculation: Calculation, order: int, two_legs: int) -> Graphs:
        if calculation.mean_field is not None:
            return _indexed(families.hartree_fock_density(order, two_legs))
        return _indexed(families.general_density(order, two_legs, calculation.tadpoles))

    def vertices(self, total_order: int) -> int:
        return total_order + 1


class _Count(_Density):
    """The density summed over all orbitals, in a model so large that most are not kept."""

    name, stream, is_matrix, is_trace = "count", 6, False, True

    def graphs(self, calculation: Calculation, order: int, two_legs: int) -> Graphs:
        return super().graphs(calculation, order, two_legs) if calculation.model.subspace else {}

    def channels(self, calculation: Calculation) -> int:
        return 1


class _Vacuum(Observable):
    """One band's tadpole-free grand potential Φ per spin, and β∂Φ/∂β as a second channel."""

    name, stream, closed, charge = "vacuum", 2, True, 0
    order_key, momenta_key = "vacuum_order", None
    is_matrix = False
    _STEP = 1e-4  # a central difference is then good to 1e-7, far below the energy grid's error
    beta_factors = (1.0, 1 - _STEP, 1 + _STEP)

    def graphs(self, calculation: Calculation, order: int, two_legs: int) -> Graphs:
        return _indexed(families.hubbard_vacuum(order))

    def channels(self, calculation: Calculation) -> int:
        return 2

    def taylor(self, insertions: int) -> int:
        # The compressibility is a second derivative, at one order below the top.
        return 1 + insertions + (insertions > 0)

    def combined(self, amplitudes: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
        value, warmer, colder = amplitudes
        return np.concatenate([value, (colder - warmer) / (2 * self._STEP)], axis=1)


@dataclass(frozen=True, eq=False)
class _Response(Observable):
    """The irreducible part Π, as the poles of the anticommutator; see `assembly/bosons.py`."""

    name: str
    stream: int
    charge: int
    momenta_key: str | None
    order_key: str
    diagrams: Callable[[int], Sequence[Graph]]
    count: Callable[[Calculation], int]  # of its channels
    closed, is_matrix, operators, fewest_interactions = False, False, 2, 0

    def graphs(self, calculation: Calculation, order: int, two_legs: int) -> Graphs:
        return _indexed(self.diagrams(order))

    def merged_graphs(self, calculation: Calculation, order: int) -> Graphs | None:
        return self.graphs(calculation, order, 0)

    def channels(self, calculation: Calculation) -> int:
        return self.count(calculation)


def _current_channels(calculation: Calculation) -> int:
    """v·v for each axis; and where the current couples to the density, v·1 for each and 1·1."""
    axes = len(calculation.model.size)
    return axes if calculation.current_is_apart else 2 * axes + 1


SIGMA, DENSITY, COUNT, VACUUM = _SelfEnergy(), _Density(), _Count(), _Vacuum()
PARTICLE_HOLE = _Response(
    "spin_charge", 3, 0, "q", "spin_charge_order", polarisations.particle_hole, lambda _: 2
)
PAIR = _Response("pair", 4, 2, "q", "pair_order", polarisations.pair, lambda _: 1)
CURRENT = _Response(
    "current", 5, 0, None, "current_order", polarisations.current, _current_channels
)
ONE_BAND = {x.name: x for x in (SIGMA, _BandDensity(), VACUUM, PARTICLE_HOLE, PAIR, CURRENT)}
GENERAL = {x.name: x for x in (SIGMA, DENSITY, COUNT)}


class Operator(NamedTuple):
    """Its susceptibility is Π/(1 + screening·UΠ), with Π in a channel of an observable."""

    observable: Observable
    channel: int
    screening: int


OPERATORS = {
    "spin": Operator(PARTICLE_HOLE, 0, -1),
    "charge": Operator(PARTICLE_HOLE, 1, 1),
    "pair": Operator(PAIR, 0, 1),
    "current": Operator(CURRENT, 0, 0),
}


def _indexed(graphs: Sequence[Graph]) -> Graphs:
    return dict(enumerate(graphs))
