"""Which resummer serves a problem."""

from rfdiagmc.resummation.finite_system import FiniteSystem
from rfdiagmc.resummation.infinite_lattice import InfiniteLattice
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import Resummer
from rfdiagmc.resummation.subjects import SelfEnergy
from rfdiagmc.resummation.whole_zone import WholeZone


def resummer_for(problem: Problem, *, on_real_axis: bool = False) -> Resummer:
    # Below fourth order the errors in time are too roughly known to be weighed against precise
    # Matsubara values: the real axis would become wrong, or else vaguer than without them.
    with_matsubara = not on_real_axis or problem.order > 3
    if problem.model.is_finite:
        return FiniteSystem(problem)
    if problem.zone and isinstance(problem.subject, SelfEnergy):
        return WholeZone(problem, with_matsubara=with_matsubara)
    return InfiniteLattice(problem, with_matsubara=with_matsubara)
