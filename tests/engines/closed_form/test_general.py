"""Several orbitals and general interactions."""

import tomllib
from itertools import permutations

import numpy as np
import pytest
import xarray as xr

import rfdiagmc
from oracles import exact
from runs import MU, REFERENCE, ROOT, T, all_momenta, assert_within_errors, band, hubbard

Z = {"omega": [0.4], "eta": 0.8}
FULL = {"energy_step": 0.05, "method": "full"}


def close(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def random_model(levels):
    rng, n = np.random.default_rng(len(levels)), len(levels)
    basis = np.linalg.qr(rng.normal(size=(n, n, 2)) @ [1, 1j])[0]
    tensor = rng.normal(size=(n, n, n, n, 2)) @ [0.2, 0.2j]
    return basis, basis * levels @ basis.conj().T, tensor + tensor.transpose(2, 3, 0, 1).conj()


def kanamori(orbitals, interacting, U, J):
    tensor = np.zeros((orbitals,) * 4)
    for a, b in permutations(interacting, 2):
        tensor[a, a, a, a], tensor[a, b, a, b] = U, U - 2 * J
        tensor[a, b, b, a] = tensor[a, a, b, b] = J
    return tensor


def assert_exact(result, h, tensor, shift, spin_orbitals, U=0.8):
    if not spin_orbitals:
        (h, tensor), shift = exact.with_spin(h, tensor), np.kron(shift, np.eye(2))
    truth = exact.general_terms(h, U * tensor, T, MU, shift, [0.4 + 0.8j], 4)
    up = (..., *[slice(None, None, 1 if spin_orbitals else 2)] * 2)
    data = result.self_energy(U, **Z).squeeze()
    close(data.term, truth.sigma[1:, 0][up])
    close(data.static_term, truth.static[1:][up])
    close(result.density(U).term.squeeze(), truth.density[:4][up])


@pytest.mark.parametrize("shifted", [False, True])
@pytest.mark.parametrize("levels", [[-0.3, 0.2], [-0.3, -0.05, 0.2, 0.5]])
def test_random_complex_model(run, executor, levels, shifted):
    spin_orbitals = len(levels) == 4
    basis, h, tensor = random_model(levels)
    shifts = shifted * np.array([0.1, -0.2, 0.3, 0.05][: len(levels)])
    model = {"hamiltonian": h, "interaction": tensor, "spin_orbitals": spin_orbitals}
    series = {"max_order": 4, "delta_mu": 0.033, "state_shifts": shifts}
    result = run(
        {"model": model | {"temperature": T, "mu": MU}, "series": series, "sampling": FULL}
    )
    assert_exact(result, h, tensor, basis * (shifts + 0.033) @ basis.conj().T, spin_orbitals)


@pytest.mark.parametrize("spin_orbitals", [False, True])
def test_kanamori_atom_with_shifts_on_degenerate_levels(run, spin_orbitals):
    h, tensor, shifts = np.zeros((2, 2)), kanamori(2, [0, 1], 1.0, 0.2), np.array([0.4, 0.25])
    if spin_orbitals:
        (h, tensor), shifts = exact.with_spin(h, tensor), shifts.repeat(2)
    model = {"hamiltonian": h, "kanamori": {"U": 1.0, "J": 0.2}, "spin_orbitals": spin_orbitals}
    series = {"max_order": 4, "state_shifts": shifts}
    result = run(
        {"model": model | {"temperature": T, "mu": MU}, "series": series, "sampling": FULL}
    )
    assert_exact(result, h, tensor, np.diag(shifts), spin_orbitals)


@pytest.mark.parametrize("kind", ["hartree", "bare"])
def test_a_hubbard_cluster_in_real_space(run, kind):
    config = hubbard([3, 1], 4, kind=kind, delta_mu=0.07, k=all_momenta([3, 1]), method="full")
    expected = run(config).self_energy(**Z)
    waves = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3) / np.sqrt(3)
    for key in ("size", "t", "t_prime"):
        del config["model"][key]
    del config["sampling"]["k"]
    config["model"]["hamiltonian"] = waves * band([3, 1]).ravel() @ waves.conj().T
    config["model"]["kanamori"] = {"U": 1.0, "U_prime": 0.0}
    data = run(config).self_energy(**Z).squeeze()
    close(data.term, waves * expected.term.squeeze().values[:, None] @ waves.conj().T, 1e-11)
    close(data.static_term, expected.static_term.values[..., None] * np.eye(3), 1e-11)


@pytest.mark.parametrize("kind", ["hartree", "bare"])
def test_a_doubled_cell(run, kind):
    """A chain of six sites with a flux through it, so that k and −k differ."""
    hopping = -0.25 + 0.1j * np.sqrt(3)
    config = hubbard([6], 4, kind=kind, delta_mu=0.07, k=[1 / 3, 4 / 3], method="full")
    thermal = {key: config["model"][key] for key in config["model"] if key[:2] in ("te", "mu")}
    config["model"] = thermal | {"size": [6], "hoppings": [{"R": [1], "amplitude": hopping}]}
    expected = run(config).self_energy(**Z).squeeze()
    bonds = [{"R": [0], "orbitals": [0, 1]}, {"R": [1], "orbitals": [1, 0]}]
    config["model"] = thermal | {"size": [3], "kanamori": {"U": 1, "U_prime": 0}}
    config["model"]["hoppings"] = [bond | {"amplitude": hopping} for bond in bonds]
    config["sampling"]["k"] = [2 / 3]
    data = run(config).self_energy(**Z).squeeze()
    waves = np.exp(1j * np.pi * np.outer([0, 1], [1 / 3, 4 / 3])) / np.sqrt(2)
    close(data.term, waves * expected.term.values[:, None] @ waves.conj().T, 1e-11)
    close(data.static, expected.static.values[:, None, None] * np.eye(2), 1e-11)


def test_a_lattice_with_a_full_tensor(run):
    """Two cells of two orbitals, against the same four orbitals as a finite system."""
    (_, even, tensor), odd = random_model([-0.3, 0.2]), np.array([[0.1, 0.2j], [-0.2j, 0.1]])
    model = {"hamiltonian": [even, odd], "interaction": tensor, "temperature": T, "mu": MU}
    result = run({"model": model, "series": {"max_order": 3}, "sampling": FULL | {"k": [0, 1]}})
    h = np.block([[even + odd, even - odd], [even - odd, even + odd]]) / 2
    local = np.zeros((4,) * 4, complex)
    local[:2, :2, :2, :2] = local[2:, 2:, 2:, 2:] = tensor
    truth = exact.general_terms(
        *exact.with_spin(h, local), T, MU, np.zeros((8, 8)), [0.4 + 0.8j], 3
    )
    on_site, between = truth.sigma[1:, 0, :4:2, :4:2], truth.sigma[1:, 0, :4:2, 4::2]
    close(
        result.self_energy(**Z).term.squeeze(), np.stack([on_site + between, on_site - between], 1)
    )


@pytest.mark.parametrize("method", ["lattice", pytest.param("random", marks=pytest.mark.slow)])
def test_sampled_states(run, method):
    _, h, tensor = random_model([-0.3, 0.2, 0.45])
    config = {
        "model": {"hamiltonian": h, "interaction": tensor, "temperature": T, "mu": MU},
        "series": {"max_order": 3, "state_shifts": [0.1, 0.0, -0.2]},
    }
    truth = run(config | {"sampling": FULL}).self_energy(**Z)
    sampling = FULL | {"method": method, "samples": 100, "seeds": 64}
    data = run(config | {"sampling": sampling}).self_energy(**Z)
    assert_within_errors(data.term, data.term_error, truth.term, 4.5)
    assert_within_errors(data.static, data.static_error, truth.static, 4.5)


def test_the_impurity_without_shifts_says_that_it_stalls_and_covers_its_miss(run):
    config = tomllib.loads((ROOT / "workflows" / "impurity.toml").read_text())
    config["series"] |= {"max_order": 4, "density_order": 3}
    data = run(config).estimate().green_function(matsubara=1).squeeze()
    assert "does not converge" in data.attrs["advice"]
    for entry in REFERENCE["impurity"]["green"]:
        at = data.isel(dict(zip(("row", "column"), entry["orbitals"], strict=True)))
        assert abs(at.green - complex(*entry["value"])) < at.green_uncertainty < 0.05
    config["model"]["kanamori"] |= {"U": 0.3, "J": 0.06}
    assert "raise series.max_order" in run(config).estimate().self_energy(matsubara=1).advice


def test_the_impurity_approaches_its_exact_green_function(run):
    config = tomllib.loads((ROOT / "workflows" / "impurity.toml").read_text())
    config["series"] = {"max_order": 4, "state_shifts": [0.27, 0.02, 0.75, 0.25]}
    config["sampling"] = {"energy_step": 0.001, "method": "full"}
    green = run(config).green_function(matsubara=1).green.squeeze().values
    distances = np.max(
        [
            abs(green[:, *x["orbitals"]] - complex(*x["value"]))
            for x in REFERENCE["impurity"]["green"]
        ],
        axis=0,
    )
    assert (np.diff(distances) < 0).all()
    assert distances[-1] < distances[0] / 5


@pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")
def test_every_analysis_treats_uncoupled_bands_as_one_band(run, tmp_path):
    """In a rotated basis, with the interaction rotated too, both bands still have the same Σ."""
    config = hubbard([3, 1], 3, delta_mu=[-0.1, 0.0, 0.1, 0.2], method="full")
    one = run(config)
    basis = random_model([0, 1])[0]
    tensor = np.einsum("ai,bi,ci,di->abcd", basis, basis, basis.conj(), basis.conj())
    config["model"] = {
        "hamiltonian": band([3, 1])[..., None, None] * np.eye(2),
        "interaction": tensor,
    }
    config["model"] |= {"temperature": T, "mu_tilde": MU}
    two, omega = run(config), np.linspace(-2, 2, 9)
    for method, arguments, name in (
        ("self_energy", {"omega": omega, "eta": 0, "resolution": 0.2}, "sigma"),
        ("resummed", {"omega": omega, "eta": 0.3}, "sigma"),
        ("resummed", {"matsubara": 2, "eta": 0.3}, "sigma"),
        ("green_function", {"omega": omega, "eta": 0.3}, "spectral"),
        ("quasiparticle", {"eta": 0.5}, "weight"),
    ):
        scalar, matrix = (getattr(result, method)(**arguments) for result in (one, two))
        close(matrix[name], scalar[name].values[..., None, None] * np.eye(2))
        exported = xr.load_dataset(rfdiagmc.export(matrix, tmp_path / "matrix.nc"))
        np.testing.assert_array_equal(exported[f"{name}_real"], matrix[name].real)


def test_all_ways_to_give_one_band_agree(run, tmp_path):
    config = hubbard([4, 3], 3, k=[[0.5, 2 / 3]], samples=100)
    expected = run(config).self_energy(**Z)
    bonds = {(1, 0): -0.25, (0, 1): -0.25, (1, 1): 0.075, (1, -1): 0.075}
    rows = [f"{s * x} {s * y} 0 1 1 {2 * t} 0.0" for (x, y), t in bonds.items() for s in (1, -1)]
    (tmp_path / "a_hr.dat").write_text("\n".join(["square", "1", "8", "2 " * 8, *rows, ""]))
    np.save(tmp_path / "band.npy", band([4, 3]))
    for source in (
        {"hoppings": [{"R": R, "amplitude": t} for R, t in bonds.items()]},
        {"wannier90": tmp_path / "a_hr.dat"},
        {"band": band([4, 3])},
        {"band": str(tmp_path / "band.npy")},
        {"band": lambda x, y: -0.5 * (np.cos(x) + np.cos(y)) + 0.3 * np.cos(x) * np.cos(y)},
        {"band": lambda x, y: band([4, 3])[round(2 * x / np.pi), round(1.5 * y / np.pi)]},
    ):
        config["model"] = source | {"size": [4, 3], "temperature": T, "mu_tilde": MU}
        xr.testing.assert_equal(run(config).self_energy(**Z), expected)


def test_three_dimensions(run):
    """An axis along which nothing hops changes nothing."""
    config = hubbard([3, 2], 3, k=[[2 / 3, 1]], method="full")
    expected = run(config).self_energy(**Z).term
    config["model"] = {"band": np.stack([band([3, 2])] * 2, 1), "temperature": T, "mu_tilde": MU}
    config["sampling"]["k"] = [[2 / 3, 0, 1]]
    data = run(config).self_energy(**Z)
    close(data.term, expected, 1e-13)
    assert data.kz.item() == 1


def test_an_fcidump_runs_and_its_store_outlives_it(run, tmp_path):
    integrals = "0.7 1 1 1 1\n0.6 2 2 1 1\n0.2 2 1 2 1\n0.05 2 1 1 1\n0.65 2 2 2 2\n"
    one_body = "-0.5 1 1 0 0\n0.25 2 2 0 0\n1.5 0 0 0 0\n"
    (tmp_path / "m.fcidump").write_text("&FCI NORB=2,NELEC=2,\n&END\n" + integrals + one_body)
    (tmp_path / "run.toml").write_text(
        f'[model]\nfcidump = "m.fcidump"\ntemperature = {T}\nmu = {MU}\n[series]\nmax_order = 4\n'
        '[sampling]\nenergy_step = 0.05\nmethod = "full"\n'
    )
    path = run(tmp_path / "run.toml").path
    (tmp_path / "m.fcidump").unlink()
    tensor = np.zeros((2,) * 4)
    for index in np.ndindex(tensor.shape):
        mixed = 0.6 if index[0] == index[2] else 0.2
        tensor[index] = [0.7, 0.05, mixed, 0.0, 0.65][sum(index)]
    assert_exact(rfdiagmc.open_result(path), np.diag([-0.5, 0.25]), tensor, np.zeros((2, 2)), False)


def test_hartree_fock_shifts_rescue_a_cold_molecule(run):
    h, tensor, z = np.diag([-1.25, -0.5]), kanamori(2, [0, 1], 0.7, 0.05), [0.05j * np.pi]
    model = {"hamiltonian": h, "interaction": tensor, "temperature": 0.05, "mu": 0.0}
    config = {"model": model, "series": {"max_order": 4}, "sampling": FULL}
    with pytest.warns(rfdiagmc.AccuracyWarning, match="moves a level across"):
        run(config)
    config["series"]["state_shifts"] = "hartree-fock"
    green = run(config).green_function(matsubara=1).green.sel(order=4).squeeze()
    close(green, exact.green(*exact.with_spin(h, tensor), 0.05, 0.0, z)[0, ::2, ::2], 1e-3)
