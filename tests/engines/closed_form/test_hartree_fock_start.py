"""The series around the self-consistent Hartree–Fock solution, against exact diagonalisation."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq
from scipy.special import expit

import rfdiagmc
from oracles import exact, exact_mean_field
from rfdiagmc import InputError
from rfdiagmc.reference import hartree_fock
from rfdiagmc.runfile.reader import read_run
from runs import all_momenta, assert_within_errors, band

T, Z = 0.3, np.array([0.4 + 0.8j, -0.7 + 0.8j])


def adjoint(matrix):
    return matrix.conj().swapaxes(-1, -2)


def random_model(seed, orbitals, strength=0.15):
    rng = np.random.default_rng(seed)
    h = rng.normal(size=(orbitals, orbitals, 2)) @ [0.2, 0.2j]
    tensor = rng.normal(size=(*[orbitals] * 4, 2)) @ [strength, strength * 1j]
    return h + adjoint(h), (tensor + tensor.transpose(2, 3, 0, 1).conj()) / 2


def finite(h, tensor, order, *, spin_orbitals, step, temperature=T, sampling=(), **count):
    model = {"hamiltonian": h, "interaction": tensor, "spin_orbitals": spin_orbitals}
    return {
        "model": model | {"temperature": temperature} | count,
        "series": {"kind": "hartree-fock", "max_order": order},
        "sampling": {"energy_step": step, "method": "full"} | dict(sampling),
    }


def exact_terms(h, tensor, order, spin_orbitals, filling=None, mu=None):
    if not spin_orbitals:
        h, tensor = exact.with_spin(h, tensor)
    terms = exact_mean_field.start_terms(h, tensor, T, Z, order, electrons=filling, mu=mu)
    up = np.s_[..., :: 2 - spin_orbitals, :: 2 - spin_orbitals]
    return terms.sigma[1:][up], terms.static[1:][up], terms.density[up], np.cumsum(terms.mu)


def found_terms(result):
    data, density = result.self_energy(omega=Z.real, eta=0.8), result.density()
    return [x.squeeze().values for x in (data.term, data.static_term, density.term, density.mu)]


def on_the_grid(h, tensor, spin_orbitals, step, filling=None, mu=None):
    """The nearest h whose Hartree–Fock levels are multiples of the step."""
    whole = (h, tensor) if spin_orbitals else exact.with_spin(h, tensor)
    field = exact_mean_field.hartree_fock(*whole, T, electrons=filling, mu=mu)[0]
    levels, vectors = np.linalg.eigh(h + field[:: 2 - spin_orbitals, :: 2 - spin_orbitals])
    levels, spins = step * np.round(levels / step), 2 - spin_orbitals
    if mu is None:
        mu = brentq(lambda x: spins * expit((x - levels) / T).sum() - filling, -9, 9, xtol=1e-15)
    density = vectors * expit((mu - levels) / T) @ adjoint(vectors)
    tensor = (tensor + tensor.transpose(1, 0, 3, 2)) / 2
    field = np.einsum("abcd,db->ac", spins * tensor - tensor.transpose(0, 1, 3, 2), density)
    return vectors * levels @ adjoint(vectors) - field


@pytest.mark.parametrize(
    ("orbitals", "spin_orbitals", "order", "count"),
    [
        (2, False, 5, {"filling": 1.7}),
        (3, True, 4, {"filling": 1.2}),
        (2, False, 4, {"mu": 0.1}),
        pytest.param(2, True, 6, {"filling": 0.8}, marks=pytest.mark.slow),
    ],
)
def test_terms_are_exact_where_the_levels_lie_on_the_grid(
    run, orbitals, spin_orbitals, order, count
):
    h, tensor = random_model(order, orbitals, 0.4 if spin_orbitals else 0.15)
    h = on_the_grid(h, tensor, spin_orbitals, 0.05, **count)
    result = run(finite(h, tensor, order, spin_orbitals=spin_orbitals, step=0.05, **count))
    expected = exact_terms(h, tensor, order, spin_orbitals, **count)
    for found, right in zip(found_terms(result), expected, strict=True):
        np.testing.assert_allclose(found, right, rtol=0, atol=1e-9)
    assert abs(expected[0][-1]).max() > 1e-6
    if "filling" in count:
        np.testing.assert_allclose(result.density().electrons, count["filling"], atol=1e-12)


def test_the_miss_of_a_random_complex_model_falls_with_the_grid(run):
    h, tensor = random_model(7, 3, 0.3)
    expected, misses = exact_terms(h, tensor, 4, True, filling=1.4), []
    for step in (0.1, 0.01, 0.001):
        found = found_terms(run(finite(h, tensor, 4, spin_orbitals=True, step=step, filling=1.4)))
        np.testing.assert_allclose(found[1][0], expected[1][0], atol=1e-10)  # F is never rounded
        sizes = abs(expected[0][1:]).max(axis=(1, 2, 3))
        misses.append((abs(found[0] - expected[0])[1:].max(axis=(1, 2, 3)) / sizes).max())
        # A level moves by half a step, and a term changes over T, or faster by its order.
        assert misses[-1] < 2 * step / T
    assert misses[2] < misses[1] < misses[0]


@pytest.mark.parametrize(
    "executor", [pytest.param("numpy", marks=pytest.mark.slow), "numba"], indirect=True
)
def test_sampled_terms_agree_with_the_full_sum(run, executor):
    h, tensor = random_model(3, 3, 0.3)
    config = finite(h, tensor, 5, spin_orbitals=True, step=0.05, filling=1.4)
    config["series"]["density_order"] = 4
    expected = run(config).self_energy(matsubara=1)
    config["sampling"] |= {"method": "lattice", "samples": 150, "seeds": 12}
    found = run(config).self_energy(matsubara=1)
    assert found.term_error.sel(order=5).real.min() > 0
    for name in ("term", "static_term"):
        assert_within_errors(found[name], found[f"{name}_error"], expected[name], 5)


def one_orbital(interaction, U=1.0):
    return {
        "model": {"band": band([2, 2]), "temperature": 0.25, "filling": 0.8} | interaction,
        "series": {"max_order": 5, "delta_mu": 0},
        "sampling": {"k": all_momenta([2, 2])[1:2], "energy_step": 0.025, "method": "full"},
        "analysis": {"U": U},
    }


def test_one_kanamori_orbital_is_the_hubbard_model_at_any_coupling(run):
    general, hubbard = run(one_orbital({"kanamori": {"U": 2.0}})), run(one_orbital({}))
    for factor in (1.0, 0.3):
        for method, arguments, name in (
            ("green_function", {"matsubara": 2}, "green"),
            ("self_energy", {"matsubara": 2}, "static"),
            ("density", {}, "mu"),
        ):
            found = getattr(general, method)(factor, **arguments)[name].squeeze()
            expected = getattr(hubbard, method)(2 * factor, **arguments)[name].squeeze()
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_a_lattice_starts_from_the_fock_matrix_of_its_ring(run):
    (h, tensor), (hop, _) = random_model(1, 2), random_model(2, 2)
    hop = hop + np.array([[0, 0.2], [0, 0]])
    waves = np.exp(2j * np.pi * np.arange(3) / 3)[:, None, None]
    config = finite(
        h + waves * hop + adjoint(waves * hop), tensor, 4, spin_orbitals=True, step=5e-4
    )
    config["model"]["filling"], config["sampling"]["k"] = 0.9, [[0], [2 / 3], [4 / 3]]
    result = run(config)

    forward = np.kron(np.roll(np.eye(3), 1, axis=1), hop)
    ring = np.kron(np.eye(3), h) + forward + adjoint(forward)
    local = np.zeros((3,) * 4)
    local[*[range(3)] * 4] = 1
    terms = exact_mean_field.start_terms(ring, np.kron(local, tensor), T, Z, 4, electrons=2.7)
    by_distance = terms.sigma[1:, :, :2].reshape(4, len(Z), 2, 3, 2)
    expected = np.einsum("ozarb,kr->okzab", by_distance, waves[:, 0] ** np.arange(3))
    found = result.self_energy(omega=Z.real, eta=0.8).squeeze()
    for order in range(1, 4):
        allowed = 2 * 5e-4 / T * abs(expected[order]).max()
        np.testing.assert_allclose(found.term[order], expected[order], rtol=0, atol=allowed)
    np.testing.assert_allclose(found.static[0], terms.static[1, :2, :2], atol=1e-10)
    np.testing.assert_allclose(result.density().mu.squeeze(), np.cumsum(terms.mu), atol=1e-5)


def test_a_zeeman_field_has_its_stoner_enhancement(run):
    U, field, energies = 0.8, 1e-4, band([4, 4])
    h = energies[..., None, None] * np.eye(2) - field * np.diag([1, -1])
    model = {"hamiltonian": h, "spin_orbitals": True, "kanamori": {"U": U}, "temperature": T}
    config = {"series": {"max_order": 1}, "sampling": {"k": "G"}}
    density = run(config | {"model": model | {"filling": 0.9}}).density().density.isel(order=0)
    mu = brentq(lambda x: 2 * expit((x - energies) / T).mean() - 0.9, -9, 9)
    lindhard = (expit((mu - energies) / T) * expit((energies - mu) / T)).mean() / T
    moment = np.diff(density.values.squeeze().diagonal().real).item() / -2
    assert moment == pytest.approx(field * lindhard / (1 - U * lindhard), rel=1e-5)
    with pytest.warns(rfdiagmc.AccuracyWarning, match=r"Zeeman.*model.filling = 0\.9"):
        run(config | {"model": model | {"mu_tilde": mu}})


def test_in_a_gap_mu_stays_at_its_middle(run):
    h, tensor = random_model(5, 3, 0.05)
    h += np.diag([-1.0, 0.8, 1.2])
    config = finite(h, tensor, 3, spin_orbitals=False, step=0.01, temperature=0.02, filling=2)
    data = run(config).density()
    field = exact_mean_field.hartree_fock(*exact.with_spin(h, tensor), 0.02, electrons=2)[0]
    np.testing.assert_allclose(data.mu, np.linalg.eigvalsh(h + field[::2, ::2])[:2].mean())
    np.testing.assert_allclose(data.electrons, 2, atol=1e-10)


@pytest.fixture
def small():
    return finite(*random_model(0, 2), 2, spin_orbitals=False, step=0.05, filling=1.5)


def test_a_start_that_does_not_converge_names_a_temperature_where_it_does(small, monkeypatch):
    solved = hartree_fock._Solver.solved

    def failing(self, field, temperature, **options):
        if temperature < 0.5:
            raise hartree_fock._NotConverged
        return solved(self, field, temperature, **options)

    monkeypatch.setattr(hartree_fock._Solver, "solved", failing)
    with pytest.raises(InputError, match=r"does not converge.*temperature = 0\.6$"):
        read_run(small)
    assert read_run(small, {"temperature": 0.6}).expansion.hartree_fock


@pytest.mark.parametrize("seed", range(12))
def test_the_start_is_self_consistent_in_cold_and_strong_models(seed):
    rng = np.random.default_rng(seed)
    h, U = random_model(seed, 4)[0], rng.uniform(0.5, 8)
    temperature, filling = 10 ** rng.uniform(-3, -0.5), rng.choice([2, 3, 4, 5.3])
    model = {"hamiltonian": h, "temperature": temperature, "filling": filling}
    model["kanamori"] = [{"U": U, "J": U / 6, "orbitals": [0, 1]}, {"U": U / 2, "orbitals": [2]}]
    calculation = read_run({"model": model, "series": {"max_order": 1}}).expansion
    levels, vectors = np.linalg.eigh(h + calculation.mean_field)
    density = (
        vectors * expit((calculation.hartree_fock.mu - levels) / temperature) @ adjoint(vectors)
    )
    tensor = calculation.model.interaction
    field = np.einsum("abcd,db->ac", 2 * tensor - tensor.transpose(0, 1, 3, 2), density)
    np.testing.assert_allclose(field, calculation.mean_field, rtol=0, atol=1e-7)
    assert 2 * np.trace(density).real == pytest.approx(filling, abs=2e-3)


@pytest.mark.parametrize(
    ("section", "key", "value", "message"),
    [
        ("series", "delta_mu", 0.1, "delta_mu has no place"),
        ("series", "state_shifts", [0.1, 0], "state_shifts has no place"),
        ("analysis", "U", 0.5, "analysis.U must be 1"),
        ("model", "filling", 4.5, "between 0 and 4 electrons"),
    ],
)
def test_what_would_undo_the_start_is_refused(small, section, key, value, message):
    with pytest.raises(InputError, match=message):
        read_run(small | {section: small.get(section, {}) | {key: value}})


def test_a_result_refuses_another_coupling_or_density(run, small):
    result = run(small)
    for call in (result.density, lambda U: result.estimate(U).self_energy(matsubara=1)):
        with pytest.raises(InputError, match="U must be 1"):
            call(0.5)
    with pytest.raises(InputError, match="one density"):
        result.chemical_potential(0.3)


def test_a_store_grows_by_orders_and_reopens(run, small, tmp_path):
    higher = small | {"series": {"max_order": 4}}
    run(small, tmp_path / "a.zarr")
    run(higher, tmp_path / "a.zarr")
    merged = rfdiagmc.merge([tmp_path / "a.zarr"], tmp_path / "b.zarr")
    expected = run(higher).green_function(matsubara=2).green
    for result in (rfdiagmc.open_result(tmp_path / "a.zarr"), merged):
        xr.testing.assert_equal(result.green_function(matsubara=2).green, expected)
    assert all(rfdiagmc.verify(tmp_path / "a.zarr", 1).values())


def test_a_scan_of_fillings_has_a_start_for_each(small, tmp_path):
    found = rfdiagmc.scan(small, tmp_path, filling=[1.0, 2.5], workers=0, quiet=True)
    counts = found.collect(lambda result: result.density()).electrons
    np.testing.assert_allclose(counts.isel(order=-1).squeeze(), [1.0, 2.5])
