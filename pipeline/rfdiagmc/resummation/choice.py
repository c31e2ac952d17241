"""Which resummer serves a problem."""

from rfdiagmc.resummation.finite_system import FiniteSystem
from rfdiagmc.resummation.infinite_lattice import InfiniteLattice
from rfdiagmc.resummation.problem import Problem
from rfdiagmc.resummation.resummed import Resummer
from rfdiagmc.resummation.subjects import SelfEnergy
from rfdiagmc.resummation.whole_zone import WholeZone


def resummer_for(problem: Problem) -> Resummer:
    if problem.model.is_finite:
        return FiniteSystem(problem)
    if problem.zone and isinstance(problem.subject, SelfEnergy):
        return WholeZone(problem)
    return InfiniteLattice(problem)
