"""The estimate for the Hartree and bare series and for general models, against exact answers."""

import csv
import shutil
import tomllib
from collections import defaultdict
from functools import cache, cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq
from scipy.special import softmax

import rfdiagmc
from oracles import exact
from oracles.exact_spectra import smoothed
from rfdiagmc import AccuracyWarning, InputError
from rfdiagmc.model.filling import Free
from rfdiagmc.model.interaction import kanamori as shell
from rfdiagmc.reference.lines import BareLines
from rfdiagmc.reference.second_order import second_order
from rfdiagmc.results.flags import flag_of
from runs import MU, REFERENCE, ROOT, T, all_momenta, band, hubbard

pytestmark = [
    pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning"),
    pytest.mark.xdist_group("models"),
]

OMEGA, TIMES = np.linspace(-2.5, 2.5, 41), np.arange(0, 14, 0.01)
SMOOTHINGS = [{"eta": 0.5}, {"window": 4.0}]
MATSUBARA = 4
# A promise of nine in ten, less the scatter of one case. Z has too few points, and is pooled.
COVERAGE = {"sigma": 0.85, "green": 0.85, "spectral": 0.85}


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


class Solved:
    """G(z) = Σ_j b_j b_j†/(z − P_j) of one spin, by full diagonalisation."""

    def __init__(self, h, tensor, temperature, mu=None, mu_tilde=None, U=None, filling=None):
        species = np.arange(2 * len(h)) % 2
        ensemble = exact._solve(*exact.with_spin(h, tensor), temperature, 0.0, species)
        levels, self.temperature = ensemble.energies, temperature
        energies, counts = np.concatenate([*levels.values()]), [*map(len, levels.values())]
        numbers = np.repeat([*map(sum, levels)], counts)

        def weights(mu):
            return softmax((mu * numbers - energies) / temperature)

        if filling is not None:
            mu = brentq(lambda x: weights(x) @ numbers - filling, -9, 9)
        elif mu is None:
            mu = brentq(lambda x: x - U * weights(x) @ numbers / len(species) - mu_tilde, -9, 9)
        thermal = dict(zip(levels, np.split(weights(mu), np.cumsum(counts)[:-1]), strict=True))
        self.mu, poles, b = mu, [], []
        for lower, upper, c in ensemble.transitions:
            poles.append((levels[upper] - levels[lower][:, None]).ravel() - mu)
            b.append((c * np.sqrt(thermal[upper] + thermal[lower][:, None])).reshape(len(h), -1))
        self.poles, self.b = np.concatenate(poles), np.hstack(b)
        self.level = self.b * self.poles @ adjoint(self.b)  # h − μ and the instantaneous Σ

    @cached_property
    def in_time(self):
        """Σ[a, b, time] is the motion outside the span of b; a Krylov space holds enough of it."""
        size, reach = len(self.b), abs(self.poles).max()
        powers = np.polynomial.chebyshev.chebvander(self.poles / reach, int(reach * TIMES[-1] / 2))
        krylov = (powers[:, :, None] * adjoint(self.b)[:, None]).reshape(len(powers), -1)
        outside = np.linalg.qr(krylov)[0][:, size:]
        poles, states = np.linalg.eigh(adjoint(outside) * self.poles @ outside)
        coupling = self.b * self.poles @ outside @ states
        return coupling[:, None] * coupling.conj() @ np.exp(-1j * poles[:, None] * TIMES)

    def sigma(self, omega, eta=0.0, window=None):
        """As [ω, a, b]."""
        if window:
            return smoothed(self.in_time, omega, window, eta, TIMES).transpose(2, 0, 1)
        green = self.b / ((omega + 1j * eta)[:, None, None] - self.poles) @ adjoint(self.b)
        return self._free(omega + 1j * eta) - np.linalg.inv(green)

    def spectra(self, omega, eta=0.0, window=None):
        sigma = self.sigma(omega, eta, window)
        green = np.linalg.inv(self._free(omega + 1j * eta) - sigma)
        return {"sigma": sigma, "green": green, "spectral": (adjoint(green) - green) / (2j * np.pi)}

    def quasiparticle(self, **smoothing):
        below, origin, above = self.sigma(1e-4 * np.arange(-1, 2), **smoothing)
        slope = (above - below) / 2e-4
        weight = np.linalg.inv(np.eye(len(slope)) - (slope + adjoint(slope)) / 2)
        rate = weight @ (adjoint(origin) - origin) / 2j
        return {"weight": weight, "scattering_rate": (rate + adjoint(rate)) / 2}

    def _free(self, z):
        return z[:, None, None] * np.eye(len(self.b)) - self.level


def kanamori(orbitals, U, J):
    tensor = np.zeros((orbitals,) * 4)
    for a, b in permutations(range(2)):
        tensor[a, a, a, a], tensor[a, b, a, b] = U, U - 2 * J
        tensor[a, b, b, a] = tensor[a, a, b, b] = J
    return tensor


def random_matrix(rng, levels):
    basis = np.linalg.qr(rng.normal(size=(len(levels), len(levels), 2)) @ [1, 1j])[0]
    return basis * levels @ adjoint(basis)


def random_tensor(rng, orbitals):
    tensor = rng.normal(size=(*[orbitals] * 4, 2)) @ [0.2, 0.2j]
    return tensor + tensor.transpose(2, 3, 0, 1).conj()


class Case(NamedTuple):
    config: dict
    h: np.ndarray
    tensor: np.ndarray
    U: tuple[float, ...]
    orders: tuple[int, ...]


def cluster(energies, delta_mu, **thermal):
    shape = np.shape(energies)
    config = {
        "model": {"band": energies, **thermal},
        "series": {"delta_mu": delta_mu},
        "sampling": {"k": all_momenta(shape), "energy_step": 0.025, "method": "full"},
    }
    h, tensor = np.diag(np.ravel(energies)), exact._on_site_interaction(shape)
    return Case(config, h, tensor, (0.3, 0.7), (2, 3, 5))


def molecule(h, tensor, U, **series):
    config = {
        "model": {"hamiltonian": h, "interaction": tensor, "temperature": T, "mu": MU},
        "series": series,
        "sampling": {"energy_step": 0.025, "method": "full"},
    }
    return Case(config, h, tensor, U, (2, 3, 4))


def from_hartree_fock(h, tensor, temperature, filling):
    model = {"hamiltonian": h, "interaction": tensor, "temperature": temperature}
    config = {"model": model | {"filling": filling}, "series": {}}
    return Case(config, h, tensor, (1.0,), (2, 3, 4))


def impurity(U, orders, **series):
    config = tomllib.loads((ROOT / "workflows" / "impurity.toml").read_text())
    h, tensor = np.array(REFERENCE["impurity"]["h"]), kanamori(4, 1.0, 0.2)
    return Case(config | ({"series": series} if series else {}), h, tensor, U, orders)


RNG = np.random.default_rng(0)
CASES = {
    "hartree": cluster(band([2, 2]), 0.0, temperature=T, mu_tilde=MU),
    "bare": cluster(np.array([-0.55, 0.1, 0.6, -0.15]), [0.1, 0.2, 0.3], temperature=0.2, mu=0.1),
    "complex": molecule(random_matrix(RNG, [-0.3, 0.2]), random_tensor(RNG, 2), (0.15, 0.4)),
    "kanamori": molecule(np.diag([-0.3, 0.1]), kanamori(2, 1, 0.2), (0.15, 0.4), delta_mu=0.2),
    "impurity": impurity((1.0,), (2, 3, 4, 5)),
    "shifted impurity": impurity((0.7, 1.0), (2, 3, 4), state_shifts=[0.27, 0.02, 0.75, 0.25]),
    # No constant was chosen on these.
    "bare ring": cluster(np.array([-0.45, 0.3, 0.05]), [0.1, 0.25], temperature=0.3, mu=0.2),
    "three levels": molecule(
        random_matrix(RNG, [-0.5, 0.0, 0.4]), random_tensor(RNG, 3), (0.1, 0.25)
    ),
    "two levels": molecule(
        random_matrix(RNG, [-0.45, -0.05]), kanamori(2, 1, 0.1), (0.15, 0.3), delta_mu=0.3
    ),
    "complex start": from_hartree_fock(
        random_matrix(RNG, [-0.5, 0.1, 0.4]), 0.3 * random_tensor(RNG, 3), 0.25, 2.6
    ),
    "kanamori start": from_hartree_fock(
        random_matrix(RNG, [-0.6, -0.1, 0.5]), kanamori(3, 0.6, 0.1), 0.2, 3.4
    ),
}


@cache
def solved(name, U):
    case = CASES[name]
    model = case.config["model"]
    potential = {key: model[key] for key in ("mu", "mu_tilde", "filling") if key in model}
    return Solved(case.h, U * case.tensor, model["temperature"], **potential, U=U)


def compared(data, truths):
    """For each quantity, the rows (miss, uncertainty, reliable) where Σ acts: not 0 or 1."""
    for name in data.data_vars.keys() & truths.keys():
        truth = truths[name]
        if "row" in data.dims:
            found = data.squeeze("k")
        else:
            found, truth = data.transpose(..., "k"), np.einsum("...kk->...k", truth)
        reliable = flag_of(found, name).broadcast_like(found[name]).transpose(*found[name].dims)
        rows = np.array([abs(found[name] - truth), found[f"{name}_uncertainty"], reliable])
        yield name, rows[:, (abs(truth) > 1e-9) & (abs(truth - 1) > 1e-9)]


def comparisons(answer, truth):
    """The rows of `compared`, with their quantity and frequencies."""
    z = 1j * np.pi * truth.temperature * (2 * np.arange(MATSUBARA) + 1)
    for where in ({"matsubara": MATSUBARA}, *SMOOTHINGS):
        if "matsubara" in where:
            truths = truth.spectra(z)
            found = [answer.self_energy(**where), answer.green_function(**where)]
        else:
            truths = truth.spectra(OMEGA, **where) | truth.quasiparticle(**where)
            found = [
                answer.self_energy(omega=OMEGA, **where),
                answer.green_function(omega=OMEGA, **where),
                answer.quasiparticle(**where),
            ]
        for data in found:
            yield from ((quantity, where, rows) for quantity, rows in compared(data, truths))


@pytest.fixture(scope="module")
def judged(run):
    """By case and order: the rows of `compared`, by quantity and then by U and frequencies."""

    @cache
    def judge(name, order):
        case, rows = CASES[name], defaultdict(dict)
        result = run(case.config | {"series": case.config["series"] | {"max_order": order}})
        for U in case.U:
            for quantity, where, values in comparisons(result.estimate(U), solved(name, U)):
                rows[quantity][U, *where] = values
        return rows

    return judge


def test_the_oracle():
    truth, table = solved("impurity", 1.0), REFERENCE["impurity"]
    green = truth.spectra(np.array([complex(*table["z"])]))["green"][0]
    for entry in table["green"]:
        assert green[*entry["orbitals"]] == pytest.approx(complex(*entry["value"]), abs=1e-7)
    for system in (truth, solved("complex", 0.4), solved("hartree", 0.7)):
        from_time = smoothed(system.in_time, OMEGA, eta=1.5, times=TIMES).transpose(2, 0, 1)
        np.testing.assert_allclose(from_time, system.sigma(OMEGA, 1.5), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "order"), [(name, order) for name, case in CASES.items() for order in case.orders]
)
@pytest.mark.slow
def test_the_uncertainty_covers_the_miss_where_reliable(judged, name, order):
    rows, short = judged(name, order), {}
    for quantity in COVERAGE:
        miss, uncertainty, reliable = np.hstack([*rows[quantity].values()])
        covered = (miss <= uncertainty)[reliable == 1]
        if covered.sum() < COVERAGE[quantity] * len(covered):
            short[quantity] = f"{covered.sum()} of {len(covered)}"
        # Second order alone cannot tell how large a general model's higher terms are.
        assert reliable.any() == (order > 2 or "band" in CASES[name].config["model"])
    assert not short


@pytest.mark.parametrize("quantity", ["weight", "scattering_rate"])
@pytest.mark.slow
def test_the_uncertainty_of_the_quasiparticle_covers_its_miss(judged, quantity):
    every = (judged(name, order)[quantity] for name, case in CASES.items() for order in case.orders)
    miss, uncertainty, reliable = np.hstack([rows for groups in every for rows in groups.values()])
    assert reliable.sum() > 100
    assert (miss <= uncertainty)[reliable == 1].mean() >= 0.9


DIPS = pytest.mark.xfail(reason="its sum is acausal in the tails, and says so", strict=True)


@pytest.mark.parametrize("name", [pytest.param(x, marks=[DIPS] * (x == "impurity")) for x in CASES])
@pytest.mark.slow
def test_most_points_are_reliable_at_the_weaker_coupling(judged, name):
    for quantity, groups in judged(name, CASES[name].orders[-1]).items():
        weaker = [rows for (U, *_), rows in groups.items() if CASES[name].U[0] == U]
        # An impurity's rate is small, and not known to half of itself.
        if quantity != "scattering_rate" or "impurity" not in name:
            assert np.hstack(weaker)[2].mean() > 0.9, quantity


def random_starts(rng, count):
    """Three orbitals with a random tensor, as one Kanamori shell, or as a shell and a bath."""
    for index in range(count):
        temperature = rng.uniform(0.12, 0.3)
        if index % 3 == 0:
            h = random_matrix(rng, rng.uniform(-0.6, 0.6, 3))
            tensor = rng.uniform(0.15, 0.4) * random_tensor(rng, 3)
        elif index % 3 == 1:
            U = rng.uniform(0.2, 0.6)
            h, tensor = (
                random_matrix(rng, rng.uniform(-0.7, 0.7, 3)),
                shell(3, U, 0.7 * U, 0.15 * U),
            )
        else:
            U = rng.uniform(0.4, 1.0)
            h, tensor = random_matrix(rng, rng.uniform(-0.9, 0.9, 3)), kanamori(3, U, 0.15 * U)
        yield h, tensor, temperature, rng.uniform(1.5, 4.5)


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.slow
def test_random_models_around_hartree_fock_are_covered(run, order):
    """No constant was chosen on them."""
    rows = []
    for h, tensor, temperature, filling in random_starts(np.random.default_rng(3), 9):
        config = from_hartree_fock(h, tensor, temperature, filling).config
        answer = run(config | {"series": {"max_order": order}}).estimate()
        found = comparisons(answer, Solved(h, tensor, temperature, filling=filling))
        rows += [values for quantity, _, values in found if quantity == "sigma"]
    miss, uncertainty, reliable = np.hstack(rows)
    ratios = (uncertainty / miss)[reliable == 1]
    print(f"{reliable.mean():.0%} reliable, {(ratios >= 1).mean():.0%}, {np.median(ratios):.1f}")
    assert reliable.mean() > 0.5
    assert (ratios >= 1).mean() >= 0.9


@pytest.mark.parametrize(("orbitals", "spin_orbitals"), [(2, False), (3, True)])
def test_second_order_by_fft_equals_the_full_sum(run, orbitals, spin_orbitals):
    rng, size, times = np.random.default_rng(orbitals), (3, 2), np.array([0.0, 0.7, 9.0])
    levels = 0.05 * rng.integers(-12, 12, (6, orbitals))
    h, tensor = np.array([random_matrix(rng, x) for x in levels]), random_tensor(rng, orbitals)
    energies, vectors = np.linalg.eigh(h)
    h, k = h.reshape(*size, orbitals, orbitals), all_momenta(size)
    model = {"hamiltonian": h, "interaction": tensor, "spin_orbitals": spin_orbitals}
    result = run(
        {
            "model": model | {"temperature": T, "mu": MU},
            "series": {"max_order": 2},
            "sampling": {"k": k, "energy_step": 0.05, "method": "full"},
        }
    )
    expected = result.self_energy(1.0, time=times).term.sel(order=2).squeeze()
    free = Free(size, energies - MU, vectors.swapaxes(1, 2), T, MU)
    found = second_order(result._store.expansion.model, BareLines(free, times), k)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


def sampled(order=3, seeds=3, size=(4, 4)):
    config = hubbard(list(size), order, delta_mu=[0.0, 0.1], samples=200, seeds=seeds)
    return config | {"analysis": {"U": 0.5}}


@pytest.fixture(scope="module")
def small(run):
    return run(sampled())


@pytest.fixture(scope="module")
def atom(run):
    return run(CASES["complex"].config | {"series": {"max_order": 3}})


@pytest.mark.parametrize("name", ["small", "atom"])
def test_a_finite_system_has_no_reliable_unbroadened_spectrum(request, name):
    answer = request.getfixturevalue(name).estimate(0.2)
    for method, arguments in (
        (answer.self_energy, {"omega": OMEGA}),
        (answer.green_function, {"omega": OMEGA, "eta": 0}),
        (answer.quasiparticle, {}),
    ):
        with pytest.warns(AccuracyWarning, match="needs eta= or window="):
            data = method(**arguments)
        assert not data.reliable.any()
        assert data.attrs["eta"] > 0


def test_no_interaction_gives_free_electrons(run, small, atom):
    z = OMEGA + 0.3j
    lattice = run(sampled(size=(8, 8)))
    for result, h in ((small, [[-0.7]]), (lattice, [[-0.7]]), (atom, CASES["complex"].h)):
        answer = result.estimate(0.0)
        data = answer.self_energy(omega=OMEGA, eta=0.3)
        assert not data.sigma.any()
        assert not data.sigma_uncertainty.any()
        assert data.reliable.all()
        free = np.linalg.inv((z + MU)[:, None, None] * np.eye(len(h)) - h)
        green = answer.green_function(omega=OMEGA, eta=0.3).green
        np.testing.assert_allclose(green.values.ravel(), free.ravel(), rtol=1e-12)
        weight = answer.quasiparticle(eta=0.3).weight
        np.testing.assert_allclose(weight.values.ravel(), np.eye(len(h)).ravel(), atol=1e-12)


def test_one_seed_gives_a_value_but_no_promise(run, small):
    data, expected = (x.estimate().self_energy(matsubara=2) for x in (run(sampled(seeds=1)), small))
    assert data.sigma_error.isnull().all()
    assert not data.reliable.any()
    np.testing.assert_allclose(data.sigma, expected.sigma, rtol=0.2)


def test_an_unfinished_store_gives_the_estimate_of_its_finished_orders(run, small, tmp_path):
    store = shutil.copytree(small.path, tmp_path / "copy.zarr")
    for file in store.glob("sigma_order3_*/amplitude/c.*"):
        file.unlink()
    with pytest.warns(AccuracyWarning, match="unfinished"):
        data = rfdiagmc.open_result(store).estimate().self_energy(matsubara=2)
    assert (data.attrs["unfinished"], data.attrs["order"]) == (1, 2)
    expected = run(sampled(2)).estimate().self_energy(matsubara=2)
    names = ["sigma", "sigma_error", "sigma_uncertainty", "reliable"]
    xr.testing.assert_allclose(data[names], expected[names], rtol=1e-9)

    for file in store.glob("sigma_order2_*/amplitude/c.*"):
        file.unlink()
    with pytest.raises(InputError, match="second order"):
        rfdiagmc.open_result(store).estimate().self_energy(matsubara=2)


def test_a_list_of_couplings_equals_each_alone(small):
    for method, arguments in (
        ("self_energy", {"omega": OMEGA, "window": 4.0}),
        ("green_function", {"matsubara": 2}),
        ("quasiparticle", {"eta": 0.4}),
    ):
        both = getattr(small.estimate([0.9, 0.5]), method)(**arguments)
        assert not {"order", "delta_mu"} & {*both.dims}
        alone = getattr(small.estimate(), method)(**arguments)  # at the run file's U
        xr.testing.assert_allclose(both.isel(U=1), alone, rtol=1e-12)


@pytest.mark.parametrize("U", ["1", np.nan, [], 1j])
def test_a_bad_coupling_is_refused(small, U):
    with pytest.raises(InputError, match="U must be"):
        small.estimate(U)


@pytest.mark.parametrize("name", ["small", "atom"])
def test_exports(request, tmp_path, name):
    answer = request.getfixturevalue(name).estimate(0.3)
    for data, quantity in (
        (answer.self_energy(omega=OMEGA, window=4.0), "sigma"),
        (answer.green_function(matsubara=2), "green"),
        (answer.quasiparticle(eta=0.4), "weight"),
    ):
        exported, key = xr.load_dataset(rfdiagmc.export(data, tmp_path / "a.nc")), quantity
        key += "_real" * np.iscomplexobj(data[quantity])
        uncertainty = f"{quantity}_uncertainty"
        np.testing.assert_array_equal(exported[key], data[quantity].real)
        xr.testing.assert_equal(*(x[[uncertainty, "reliable"]] for x in (exported, data)))
        assert exported.attrs["advice"] == data.attrs["advice"]
        assert all("long_name" in variable.attrs for variable in exported.variables.values())
        rows = [*csv.DictReader(rfdiagmc.export(data, tmp_path / "a.csv").read_text().splitlines())]
        assert sorted(float(row[uncertainty]) for row in rows) == sorted(
            data[uncertainty].data.flat
        )
