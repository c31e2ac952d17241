"""Run files for the tests, and comparisons of their results."""

import tomllib
from pathlib import Path

import numpy as np
import xarray as xr

ROOT = Path(__file__).parents[1]
REFERENCE = tomllib.loads((ROOT / "data" / "reference.toml").read_text("utf-8"))
T, MU = 0.25, -0.1
# For `python -c`: the launcher without the answer and the picture that follow a run.
ONLY_RUN = """
import rfdiagmc.cli.commands as commands, rfdiagmc
commands.run = lambda x: rfdiagmc.run(x.run_file, **commands._where(x))
raise SystemExit(rfdiagmc.cli.main())
"""


def band(size, t=0.25, t_prime=-0.075):
    x, y = np.meshgrid(*(np.cos(2 * np.pi * np.arange(n) / n) for n in size), indexing="ij")
    return -2 * t * (x + y) - 4 * t_prime * x * y


def hubbard(size, max_order, *, kind="hartree", delta_mu=0.0, model=(), series=(), **sampling):
    """On lattices up to 3×3, and on 4×4, this band lies on its energy grid."""
    mu = {"mu" if kind == "bare" else "mu_tilde": MU}
    # Thermodynamics would only slow the tests of other things.
    series = {"thermodynamics_order": 0} | dict(series)
    return {
        "model": {
            "size": size,
            "t": 0.25,
            "t_prime": -0.075,
            "temperature": T,
            **mu,
            **dict(model),
        },
        "series": {"kind": kind, "max_order": max_order, "delta_mu": delta_mu} | series,
        "sampling": {"k": [[0, 0]], "energy_step": 0.025, **sampling},
    }


def all_momenta(size):
    return [[2 * i / n for i, n in zip(site, size, strict=True)] for site in np.ndindex(*size)]


def assert_same_bits(first, second):
    for method, arguments in (("self_energy", {"omega": [-1, 0.3], "eta": 0.2}), ("density", {})):
        one, other = (getattr(x, method)(**arguments) for x in (first, second))
        assert one.term.notnull().all()
        xr.testing.assert_equal(one, other)
    assert first.finished
    assert second.finished


def assert_within_errors(value, error, expected, sigmas):
    for part in (np.real, np.imag):
        deviation = np.abs(part(np.asarray(value) - np.asarray(expected)))
        assert np.isfinite(deviation).all()  # NumPy takes NaN to be less than NaN
        np.testing.assert_array_less(deviation, sigmas * part(np.asarray(error)) + 1e-13)


def chunk_files(store):
    return sorted(Path(store).glob("*/amplitude/c.*"))


def contents(store):
    return {f.relative_to(store): f.read_bytes() for f in Path(store).rglob("*") if f.is_file()}
