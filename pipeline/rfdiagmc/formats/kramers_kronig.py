"""Whether a file's Re Δ is the one that the solver will rebuild from Im Δ."""

import numpy as np
from numpy.typing import NDArray

from rfdiagmc.formats.sampled import Sampled

_PROBES = 20  # spread evenly in ω, and as many spread evenly over the rows
_TOLERANCE = 0.01  # of the size of Δ
_SIZEABLE = 0.01  # of the peak, for the height at an end of the grid


def real_part_cautions(bath: Sampled, real: NDArray[np.float64], name: str) -> tuple[str, ...]:
    omega, spectrum = bath.omega, bath.spectrum
    if len(omega) < 3:
        return ()
    # Away from the ends, where even a small step in the spectrum gives a logarithm.
    shares = np.linspace(0.05, 0.95, _PROBES)
    even = np.searchsorted(omega, omega[0] + shares * np.ptp(omega))
    rows = np.unique(np.clip([*even, *(shares * len(omega)).astype(int)], 1, len(omega) - 2))
    rebuilt = _hilbert(omega, spectrum, omega[rows])
    # What halving the grid changes is the grid's error, and says nothing against the file.
    halves = (np.unique([0, *range(start, len(omega), 2), len(omega) - 1]) for start in (0, 1))
    blur = np.max([abs(_hilbert(omega[x], spectrum[x], omega[rows]) - rebuilt) for x in halves], 0)
    # The peak overstates Δ for sharp levels, and the root of the weight for a wide band.
    size = min(np.pi * spectrum.max(), np.sqrt(np.trapezoid(spectrum, omega)))

    def matters(difference: NDArray[np.float64]) -> bool:
        return bool(np.quantile(np.abs(difference) - blur, 0.75) > _TOLERANCE * size)

    difference = real[rows] - rebuilt
    if not matters(difference):
        return ()
    offset = float(np.median(difference))
    edge = max(spectrum[0], spectrum[-1]) / spectrum.max()
    found = f"by up to {np.abs(difference).max():.3g}"
    if not matters(difference - offset):
        found, cause = f"by the constant {offset:.3g}", "Add that to the impurity's level"
        if edge > _SIZEABLE:
            cause += f", unless it stems from weight beyond the grid: {_cut(edge)}"
    elif not matters(real[rows] + rebuilt):
        cause = "It has the opposite sign; check that the columns are ω, Re Δ, Im Δ"
    elif edge > _SIZEABLE:
        found += f" (median {offset:.3g})"
        cause = f"Widen the grid: {_cut(edge)}, and is taken as zero beyond"
    else:
        found += f" (median {offset:.3g})"
        cause = (
            "The grid may miss a sharp peak or weight beyond its ends, or the column is not Re Δ"
        )
    return (
        f"{name}: Re Δ differs from the Hilbert transform of Im Δ {found}, "
        f"and only Im Δ is used. {cause}",
    )


def _cut(edge: float) -> str:
    return f"the spectrum is cut off at {edge:.0%} of its peak"


def _hilbert(
    omega: NDArray[np.float64], spectrum: NDArray[np.float64], probes: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The principal value of ∫ dω spectrum(ω)/(x − ω), exact for straight lines between points."""
    widths, rises = np.diff(omega), np.diff(spectrum)
    values = np.empty(len(probes))
    for index, probe in enumerate(probes):
        distance = probe - omega
        # The infinite logarithms on the two sides of a point cancel.
        logs = -np.diff(np.log(np.where(distance == 0, 1.0, np.abs(distance))))
        # On a logarithmic grid that difference would lose all its digits.
        far = widths < 1e-3 * np.abs(distance[1:])
        logs[far] = np.log1p(widths[far] / distance[1:][far])
        values[index] = np.sum(spectrum[:-1] * logs + rises * (distance[:-1] * logs / widths - 1))
    return values
