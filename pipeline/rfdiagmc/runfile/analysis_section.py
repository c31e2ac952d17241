"""The [analysis] section."""

import numpy as np

from rfdiagmc import limits
from rfdiagmc.arguments import check_extent
from rfdiagmc.model.brillouin import Momentum
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.runfile import defaults
from rfdiagmc.runfile.spec import Analysis
from rfdiagmc.runfile.table import Table

KEYS = ("U", "eta", "window", "resolution", "omega", "matsubara", "path")


def couplings(table: Table) -> tuple[float, ...]:
    return tuple(dict.fromkeys(table.numbers("U", 100, 1.0)))


def read_analysis(
    table: Table, calculation: Expansion, path: tuple[str | Momentum, ...], *, zone: bool
) -> Analysis:
    table.one_of("window", "resolution")
    window = table.positive("window") if "window" in table else None
    smoothed = bool(window or table.number("eta", 0))
    chosen = any(x in table for x in ("eta", "window", "resolution"))
    if defaults.is_windowed(calculation) and not chosen:
        window = defaults.window(calculation)
    usual_eta = defaults.eta(calculation)
    eta = table.number("eta", 0.0 if window else usual_eta)
    if eta < 0:
        raise table.wrong("eta", "zero or positive", eta)
    if "omega" in table:
        omega = table.steps("omega", limits.FREQUENCIES)
    else:
        low, high = calculation.valence()
        reach = float(f"{3 * max(-low, high, 2 * (eta or usual_eta)):.1g}") or 1.0
        lines = calculation.gap and not calculation.model.size and eta
        omega = (-reach, reach, 1 + 2 * int(np.clip(reach / eta if lines else 0, 200, 1000)))
    U = couplings(table)
    for factor in U:
        calculation.check_coupling(factor, "analysis.U")
    resolution = table.positive("resolution") if "resolution" in table else None
    matsubara = table.integer("matsubara", 1, limits.FREQUENCIES, 4)
    for key, count in (("omega", omega[2]), ("matsubara", matsubara)):
        check_extent({table.path("U"): len(U), table.path(key): count}, {})
    if zone and "omega" in table:  # its picture has the spectrum along a path
        others = {"momenta": limits.ALONG_PATH, "elements": calculation.model.orbitals**2}
        check_extent({table.path("omega"): omega[2]}, others)
    return Analysis(U, eta, resolution, omega, matsubara, path, window, smoothed)
