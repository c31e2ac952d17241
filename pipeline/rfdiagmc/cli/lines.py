"""The lines that all reports are made of."""

from collections.abc import Iterator
from math import floor, log10

import numpy as np
import xarray as xr

from rfdiagmc.plots.style import caption
from rfdiagmc.results.flags import Quantity, complaints, flag_of
from rfdiagmc.resummation.uncertain import SOURCES


def labelled(label: str, text: str) -> str:
    return f"  {label:18}{text}"


def terms(data: xr.Dataset, remark: str = "") -> Iterator[str]:
    """Of a dataset along `order` alone."""
    yield f"The terms of Σ(iω₀), with their noise alone, at {caption(data)}{remark}"
    yield f"{'order':>5} {'Re term':>26} {'Im term':>26} {'static term':>26}"
    for order in data.order.values:
        at = data.sel(order=order)
        yield f"{order:>5} {with_errors(at, 'term')} {with_errors(at, 'static_term', ('real',))}"


def accuracy(real: xr.Dataset, without: tuple[str, ...]) -> Iterator[str]:
    """How well Σ(ω) is known, with the share of each source that the run has."""
    peak = float(abs(real.sigma.imag).max()) or 1.0
    shares = ", ".join(
        f"{source} {float(real[f'sigma_uncertainty_{source}'].max()) / peak:.1%}"
        for source in (*SOURCES, "convergence", "noise")
        if source not in without and f"sigma_uncertainty_{source}" in real
    )
    total = float(real.sigma_uncertainty.max()) / peak
    if total < 10:
        yield labelled("Σ(ω)", f"within {total:.1%} of the peak of Im Σ ({shares})")
    elif np.isfinite(total):
        yield labelled("Σ(ω)", "uncertain by over ten times the peak of Im Σ")


def resolution(real: xr.Dataset) -> Iterator[str]:
    if "resolution" in real and np.isfinite(width := float(real["resolution"].max())):
        text = f"{width:.2g}; finer detail comes from a fit near second order"
        yield labelled("resolution", text)


def heading(subject: str) -> Iterator[str]:
    yield f"\nThe estimate for {subject}"
    yield "Each ± covers all sources of error, nine times in ten."


def values(quantities: list[Quantity]) -> Iterator[str]:
    for label, data, name in quantities:
        mark = "" if flag_of(data, name) else "   NOT RELIABLE"
        yield labelled(label, with_uncertainty(data, name) + mark)


def verdict(quantities: list[Quantity], advice: str = "") -> Iterator[str]:
    """A line for each reason why some are not reliable, and the advice unless it is among them."""
    lines = [f"NOT RELIABLE {x}" for x in complaints(quantities)]
    yield from lines
    if advice and not any(advice in line for line in lines):
        yield advice


def with_uncertainty(data: xr.Dataset, name: str) -> str:
    """With no more digits than the uncertainty allows."""
    value, uncertainty = data[name].item(), data[f"{name}_uncertainty"].item()
    uncertainty = 0 if uncertainty < 1e-10 * abs(value) else uncertainty  # a filling is given
    digits = max(0, 1 - floor(log10(uncertainty))) if 0 < uncertainty < np.inf else 6
    digits = min(digits, 12)  # the rest is round-off
    text = f"{value.real:.{digits}f}"
    if name == "sigma":
        text += f" {'-+'[value.imag > 0]} {abs(value.imag):.{digits}f}i"
    return f"{text} ± {uncertainty:.{digits}f}" if uncertainty else text


def with_errors(data: xr.Dataset, name: str, parts: tuple[str, ...] = ("real", "imag")) -> str:
    value, error = data[name].item(), data[name + "_error"].item()
    if np.isnan(value):
        return " ".join(f"{'not finished':>26}" for _ in parts)
    return " ".join(f"{getattr(value, p) + 0.0:16.6g} ± {getattr(error, p):7.1e}" for p in parts)
