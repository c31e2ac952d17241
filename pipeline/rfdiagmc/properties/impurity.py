"""An impurity's Σ and G, from its series."""

from dataclasses import dataclass

import numpy as np

from rfdiagmc.errors import InputError
from rfdiagmc.model.baths import Bath
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.properties.local_functions import LocalFunctions
from rfdiagmc.resummation.calibration import Calibration
from rfdiagmc.resummation.impurity_fit import fitted_sigma
from rfdiagmc.series.impurity import ImpuritySeries


@dataclass(frozen=True, eq=False)
class InBath:
    bath: Bath

    def green(self, z: Array, zeta: Array) -> tuple[Array, Array]:
        green = 1 / (zeta - self.bath.at(z))
        return green, -(green**2)


def finished_orders(series: ImpuritySeries) -> ImpuritySeries:
    """An unfinished series counts as far as two seeds or more have every order."""
    for order in series.start.orders(series.max_order):
        if not all(np.isfinite(x.get(order, 0)).all() for x in (series.in_time, series.on_circle)):
            if order == 2:
                raise InputError("no order is finished yet; repeat the run")
            return series.through(order - 1)
    return series


def impurity_functions(series: ImpuritySeries, calibration: Calibration) -> LocalFunctions:
    impurity, sigma = series.impurity, fitted_sigma(finished_orders(series), calibration)
    return LocalFunctions(
        sigma, InBath(impurity.bath), impurity.U, impurity.zeeman, series.start.energy
    )
