"""Cases with exact answers, on which the estimate is judged.

Its constants were chosen on the `tuning` half. The other half was only ever used to report.
`benchmarks/make_battery.py` puts each case's terms and exact answers into `data/battery/`.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from oracles.exact_spectra import TIMES, Cluster, smoothed
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.results.estimate import Estimate
from rfdiagmc.results.source import Source
from rfdiagmc.resummation.calibration import CALIBRATION
from rfdiagmc.runfile.reader import read_run
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.frequencies import at_times
from rfdiagmc.series.tabulated import tabulated
from runs import ROOT, all_momenta

TOP_ORDER = 5
OMEGA = np.linspace(-3, 3, 121)
SMOOTHINGS = {
    "window": {"omega": OMEGA, "window": 6},
    "eta": {"omega": OMEGA, "eta": 0.4},
    "matsubara": {"matsubara": 2},
}
# The files hold whole multiples of this: of Σ/U², and of its terms/U² times `Case.damping`.
PRECISION = 1e-6
TIME_STEP = 0.25
_DIFFERENCES = 4

RING = dict(np.load(ROOT / "data" / "ring9.npz"))
BANDS = {
    "ring": RING["band"],
    "five": [-0.7, -0.15, 0.55, 0.3, -0.35],
    "six": [-0.8, -0.3, 0.4, 0.75, 0.1, -0.45],
    "ladder": [[-0.7, -0.15], [0.0, 0.5], [0.1, 0.65]],
    "square": [[-0.7, -0.3], [-0.3, 1.3]],
    "even six": [-0.7, -0.35, 0.35, 0.7, 0.35, -0.35],
    "even ladder": [[-0.8, 0.8], [0.25, -0.25], [0.45, -0.45]],
    "even four": [-0.6, -0.15, 0.6, 0.15],
    "even square": [[-1.0, 0.0], [0.0, 1.0]],
}


class Case(NamedTuple):
    group: str
    tuning: bool
    band: str
    temperature: float
    filling: float
    U: tuple[float, ...]

    @property
    def file(self):
        name = f"{self.group} {self.band} T{self.temperature} n{self.filling}.npz"
        half = "tuning" if self.tuning else "held_out"
        return ROOT / "data" / "battery" / half / name.replace(" ", "_")

    @property
    def slowest_decay(self):
        """The least Im z of the smoothings. The window falls faster than any."""
        return min(SMOOTHINGS["eta"]["eta"], np.pi * self.temperature)

    @property
    def times(self):
        """As far as the estimate looks."""
        return TIME_STEP * np.arange(2 + 12 / self.slowest_decay // TIME_STEP)

    @property
    def damping(self):
        """Slower than that decay, so that the last times still keep two digits for the exponent."""
        return np.exp(-0.7 * self.slowest_decay * self.times)

    def run_file(self, order=TOP_ORDER):
        band, ring = np.array(BANDS[self.band]), self.band == "ring"
        k = 2 * RING["k"][:, None] / 9 if ring else all_momenta(band.shape)
        return {
            "model": {"band": band, "temperature": self.temperature, "filling": self.filling},
            "series": {"max_order": order, "thermodynamics_order": 0},
            "sampling": {"method": "full", "energy_step": 0.01 if ring else 0.05, "k": k},
            "analysis": {"U": self.U[:3]},
        }


USUAL = (0.4, 0.7, 1.0)
CASES = [
    *(
        Case("ring", index in (0, 3), "ring", *point, tuple(RING["U"].tolist()))
        for index, point in enumerate(RING["points"].tolist())
    ),
    Case("clusters", True, "five", 0.2, 0.5, USUAL),
    Case("clusters", True, "ladder", 0.15, 1.2, USUAL),
    Case("clusters", True, "square", 0.5, 0.8, USUAL),
    Case("clusters", True, "six", 0.08, 0.8, USUAL),
    Case("clusters", False, "six", 0.3, 1.4, USUAL),
    Case("clusters", False, "ladder", 0.1, 0.6, USUAL),
    Case("clusters", False, "five", 0.4, 1.1, USUAL),
    Case("clusters", False, "square", 0.15, 0.4, USUAL),
    Case("half filling", True, "even six", 0.25, 1.0, USUAL),
    Case("half filling", True, "five", 0.15, 1.0, USUAL),
    Case("half filling", False, "even square", 0.3, 1.0, USUAL),
    Case("half filling", False, "even six", 0.125, 1.0, USUAL),
    Case("half filling", False, "ladder", 0.2, 1.0, USUAL),
    Case("half filling", False, "even ladder", 0.18, 1.0, USUAL),
    Case("half filling", False, "even four", 0.1, 1.0, USUAL),
    Case("attractive", True, "six", 0.25, 0.7, (-0.4, -0.7, -1.0)),
    Case("attractive", True, "ladder", 0.125, 0.5, (-0.4, -0.7, -1.0)),
    Case("attractive", False, "five", 0.15, 0.8, (-0.4, -0.7, -1.0)),
    Case("attractive", False, "ladder", 0.3, 1.3, (-0.4, -0.7, -1.0)),
    Case("far too large", True, "five", 0.2, 0.8, (2.0, 3.0, 6.0)),
    Case("far too large", True, "even six", 0.5, 1.0, (2.0, 3.0, 6.0)),
    Case("far too large", False, "six", 0.125, 0.9, (2.0, 3.0, 6.0)),
    Case("far too large", False, "ladder", 0.4, 0.5, (2.0, 3.0, 6.0)),
]
GROUPS = list(dict.fromkeys(case.group for case in CASES))


def computed(case, result):
    """The terms of a run of this case, and its exact answers, each along U first; and its scan."""
    series = Source.stored(result._store).series
    block = Selection(case.U, series.delta_mu, series.sigma.coverage.listed, at_times(case.times))
    local, scalar = series.local(block), {"resample": 0, "row": 0, "column": 0}

    def plain(terms, *last):
        terms = terms.isel(scalar, missing_dims="ignore")
        return terms.transpose("U", "order", "delta_mu", *last).values

    answers = [*_exact_answers(case)]
    return {name: np.array([x[name] for x in answers]) for name in answers[0]} | {
        "terms": plain(series.sigma.at(block), "k", "frequency")[:, 1:],
        "insertion": plain(local.insertion),
        "density": plain(local.density),
        "delta_mu": np.array(series.delta_mu),
    }


def _exact_answers(case):
    matsubara = 1j * np.pi * case.temperature * np.array([1, 3])
    for index, U in enumerate(case.U):
        if case.band == "ring":
            point = RING["points"].tolist().index([case.temperature, case.filling])
            sigma, times, mu = RING["sigma"][index, point], RING["time"], RING["mu"][index, point]
        else:
            cluster = Cluster(BANDS[case.band], U, case.temperature, case.filling)
            sigma, times, mu = cluster.in_time, TIMES, cluster.mu
        yield {
            "window": smoothed(sigma, **SMOOTHINGS["window"], times=times),
            "eta": smoothed(sigma, **SMOOTHINGS["eta"], times=times),
            "matsubara": smoothed(sigma, matsubara, times=times),
            "mu": mu,
        }


def units(case):
    """What the files round each array to. The others are kept in full."""
    unit = PRECISION * np.square(case.U)[:, None, None]
    return {"window": unit, "eta": unit, "terms": unit[..., None, None] / case.damping}


def save(case, arrays):
    """Of the momenta that are equal by symmetry, one is kept."""
    rounded = {name: np.rint(arrays[name] / unit) for name, unit in units(case).items()}
    by_k = np.hstack([np.moveaxis(x, -2, 0).reshape(x.shape[-2], -1) for x in rounded.values()])
    first_equal = (abs(by_k[:, None] - by_k).max(axis=2) < 2).argmax(axis=1)
    distinct, k_index = np.unique(first_equal, return_inverse=True)
    packed = {name: _packed(x[..., distinct, :]) for name, x in rounded.items()}
    case.file.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(case.file, **arrays | packed, k_index=k_index)


@cache
def load(case):
    arrays = dict(np.load(case.file))
    k_index = arrays.pop("k_index")
    for name, unit in units(case).items():
        arrays[name] = _unpacked(arrays[name]).take(k_index, axis=-2) * unit
    return arrays


def _packed(integers):
    """Differences of a smooth function are small, and compress best byte by byte, sign last."""
    values = np.array([integers.real, integers.imag], np.int64)
    for _ in range(_DIFFERENCES):
        values = np.diff(values, prepend=0)
    values = 2 * abs(values) - (values < 0)
    count = -(-int(values.max()).bit_length() // 8)
    return np.array([values >> 8 * byte & 255 for byte in range(count)], np.uint8)


def _unpacked(planes):
    values = sum(plane.astype(np.int64) << 8 * byte for byte, plane in enumerate(planes))
    values = np.where(values % 2, -(values + 1) // 2, values // 2)
    for _ in range(_DIFFERENCES):
        values = values.cumsum(axis=-1)
    return values[0] + 1j * values[1]


@cache
def source(case, order=TOP_ORDER):
    """The series that a run to this order gives."""
    spec, arrays = read_run(case.run_file()), load(case)
    given = spec.expansion
    expansion = Expansion(given.model, given.kind, given.energy_step, filling=given.filling)

    def of_U(values, *last):
        terms = xr.DataArray(values[:, None], dims=("U", "resample", "order", "delta_mu", *last))
        return lambda U: terms[case.U.index(U)]

    # The top order of the insertion would take one more order of the density.
    insertion = arrays["insertion"][:, : order + 1] * (np.arange(order + 1) < order)[:, None]
    series = tabulated(
        expansion,
        tuple(arrays["delta_mu"].tolist()),
        spec.k.listed,
        case.times,
        sigma=of_U(arrays["terms"][:, : order - 1], "k", "time"),
        insertion=of_U(insertion),
        density=of_U(arrays["density"][:, : order + 1]),
        U=case.U[0],
    )
    return Source(series, spec.analysis, case.file.stem, {})


@lru_cache(maxsize=1)  # the smoothings share its local part
def _estimate(case, U, order, calibration):
    return Estimate(source(case, order), U, calibration)


def compared(case, U, smoothing, order=TOP_ORDER, calibration=CALIBRATION):
    """The estimate from the files, with its `miss` and the exact `peak` of Im Σ."""
    data = _estimate(case, U, order, calibration).self_energy(**SMOOTHINGS[smoothing])
    sigma, mu = (load(case)[name][case.U.index(U)] for name in (smoothing, "mu"))
    peak = ("k", abs(sigma.imag).max(axis=1))
    return data.assign(miss=abs(data.sigma - sigma), peak=peak, exact_mu=mu)
