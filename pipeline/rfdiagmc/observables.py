"""What is sampled. An observable says here all that planning, tasks and assembly need of it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from rfdiagmc.calculation import Calculation
from rfdiagmc.diagrams import families
from rfdiagmc.diagrams.equivalence import merged_topologies
from rfdiagmc.diagrams.topology import Topology
from rfdiagmc.errors import InputError


class Observable(ABC):
    name: str
    stream: int  # its place in the key of a random stream; never to be changed or shared
    closed: bool  # a number, from graphs with one root; or else poles, from `in` to `out`
    # The particles that cross each cut. A shift s moves the poles by so many times s, and an
    # odd number makes the statistics fermionic.
    charge: int
    order_key: str  # the fields of a store's scope that hold its top order and its momenta
    momenta_key: str | None

    @property
    def is_fermionic(self) -> bool:
        return self.charge % 2 == 1

    @abstractmethod
    def graphs(self, calculation: Calculation, order: int, two_legs: int) -> dict[int, Topology]:
        """Its diagrams with so many interactions and state shifts, by their index."""

    @abstractmethod
    def fewest_interactions(self, general: bool) -> int: ...

    @abstractmethod
    def vertices(self, total_order: int, general: bool) -> int: ...

    def merged_graphs(self, calculation: Calculation, order: int) -> dict[int, Topology] | None:
        """Fewer graphs with the same sum, each weighted by how many it stands for; if known."""
        return None

    def channels(self, calculation: Calculation) -> int:
        """How many real numbers an amplitude has."""
        return calculation.model.orbitals**2

    def derivatives(self, general: bool) -> int:
        """How often its graphs are differentiated in the shift s to give it."""
        return 0


class _SelfEnergy(Observable):
    name, stream, closed, charge = "sigma", 0, False, 1
    order_key, momenta_key = "max_order", "k"

    def graphs(self, calculation: Calculation, order: int, two_legs: int) -> dict[int, Topology]:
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

    def merged_graphs(self, calculation: Calculation, order: int) -> dict[int, Topology] | None:
        return merged_topologies(order) if calculation.model.is_hubbard else None

    def fewest_interactions(self, general: bool) -> int:
        return 2

    def vertices(self, total_order: int, general: bool) -> int:
        return total_order


class _Density(Observable):
    """For one band, the derivative of the vacuum diagrams; else measured at a two-leg vertex."""

    name, stream, closed, charge = "density", 1, True, 0
    order_key, momenta_key = "density_order", None

    def graphs(self, calculation: Calculation, order: int, two_legs: int) -> dict[int, Topology]:
        if not calculation.model.is_hubbard:
            return _indexed(families.general_density(order, two_legs, calculation.tadpoles))
        return {} if calculation.diagrams else _indexed(families.hubbard_vacuum(order))

    def fewest_interactions(self, general: bool) -> int:
        return 0 if general else 2

    def vertices(self, total_order: int, general: bool) -> int:
        return total_order + general

    def derivatives(self, general: bool) -> int:
        return 0 if general else 1


SIGMA, DENSITY = _SelfEnergy(), _Density()
OBSERVABLES = {observable.name: observable for observable in (SIGMA, DENSITY)}


def _indexed(graphs: Sequence[Topology]) -> dict[int, Topology]:
    return dict(enumerate(graphs))
