"""Molecules from an FCIDUMP file alone. The references are PySCF's, in hartree."""

import re
import warnings
from itertools import product

import numpy as np
import pytest

import rfdiagmc
from oracles import exact, exact_mean_field
from rfdiagmc import AccuracyWarning, InputError
from rfdiagmc.execution.launcher import intended
from rfdiagmc.formats.fcidump import read_fcidump
from rfdiagmc.model.interaction import kanamori
from rfdiagmc.reference.active_space import outside_correction
from rfdiagmc.reference.stability import lowest_excitation
from rfdiagmc.runfile.reader import read_run
from runs import REFERENCE, ROOT

HELIUM, WATER = ROOT / "data" / "helium.fcidump", ROOT / "workflows" / "water.fcidump"


def config(path, order=2, **model):
    return {"model": {"fcidump": path, "temperature": 0.01} | model, "series": {"max_order": order}}


def written(path, h, tensor, electrons, spin=0):
    lines = [f"&FCI NORB={len(h)},NELEC={electrons},MS2={spin} /"]
    for a, b, c, d in product(range(len(h)), repeat=4):
        lines.append(f"{tensor[a, c, b, d]:.15e} {a + 1} {b + 1} {c + 1} {d + 1}")
    lines += [f"{h[a, b]:.15e} {a + 1} {b + 1} 0 0" for a, b in np.ndindex(h.shape)]
    path.write_text("\n".join([*lines, "0.0 0 0 0 0\n"]))
    return path


def rotated(source, path, seed):
    h, tensor, electrons, *_ = read_fcidump(source)
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=h.shape))[0]
    for _ in range(4):
        tensor = np.tensordot(tensor, basis, (0, 0))
    return written(path, basis.T @ h @ basis, tensor, electrons)


def highest_occupied_peak(result, order):
    """The ionisation energy as it would be read off the spectrum."""
    omega, mu = np.arange(-1.3, 0, 5e-4), result.density().mu.isel(order=0).item()
    spectral = result.green_function(omega=omega, eta=0.01).spectral.sel(order=order)
    trace = np.einsum("wii->w", spectral.squeeze().values).real
    peaks = (np.diff(np.sign(np.diff(trace))) < 0) & (trace[1:-1] > 10)
    return -(omega[1:-1][peaks][-1] + mu)


@pytest.mark.parametrize("basis", [None, 1, 2])
@pytest.mark.parametrize("path", [HELIUM, WATER], ids=lambda x: x.stem)
def test_a_file_and_a_temperature_give_the_ionisation_energy(run, tmp_path, path, basis):
    right = REFERENCE["molecules"][path.stem]
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        result = run(config(rotated(path, tmp_path / "a", basis) if basis else path))
    np.testing.assert_allclose(result.density().electrons, right["electrons"], atol=1e-9)
    found = result.ionisation().ionisation_energy.values
    np.testing.assert_allclose(found, right["ionisation"], atol=1e-3)
    for order in (1, 2):
        assert highest_occupied_peak(result, order) == pytest.approx(found[order - 1], abs=1e-3)


@pytest.mark.parametrize("path", [HELIUM, pytest.param(WATER, marks=pytest.mark.slow)])
def test_the_fourth_order_is_near_the_exact_value(run, path):
    answer = run(config(path, 4)).estimate().ionisation()
    miss = abs(answer.ionisation_energy - REFERENCE["molecules"][path.stem]["exact"])
    assert answer.reliable
    assert miss < answer.ionisation_energy_uncertainty < 0.01
    assert miss < 0.002


def test_a_frozen_core_leaves_the_valence_levels(run, tmp_path):
    whole, cut = (
        run(config(rotated(WATER, tmp_path / "a", 3), **keys)) for keys in ({}, {"frozen_core": 1})
    )
    np.testing.assert_allclose(cut.density().electrons, 8)
    expected, found = (x.ionisation().ionisation_energy.values for x in (whole, cut))
    assert found[0] == pytest.approx(expected[0], abs=1e-8)
    assert found[1] == pytest.approx(expected[1], abs=5e-4)


@pytest.mark.filterwarnings("ignore:.*outside the active space")
def test_an_active_space_has_the_second_order_of_its_orbitals(run):
    h, tensor, *_ = read_fcidump(WATER)  # in its Hartree–Fock orbitals
    field = np.einsum("abcb->ac", (2 * tensor - tensor.transpose(0, 1, 3, 2))[:, :5, :, :5])
    active = np.s_[2:6]
    levels, V = (h + field).diagonal()[active], tensor[active, active, active, active]
    n, z = np.array([1, 1, 1, 0]), 0.3j + levels[2:].mean()
    b, c, d = np.ix_(*[range(4)] * 3)
    factors = n[b] * (1 - n[c]) * (1 - n[d]) + (1 - n[b]) * n[c] * n[d]
    factors = factors / (z + levels[b] - levels[c] - levels[d])
    expected = np.einsum("abcd,bcd->a", V * (2 * V - V.transpose(0, 1, 3, 2)), factors)

    content = config(WATER, frozen_core=2, active_orbitals=4) | {"sampling": {"energy_step": 1e-4}}
    found = run(content).self_energy(omega=0, eta=0.3).sigma.sel(order=2).squeeze()
    np.testing.assert_allclose(found.values.diagonal(), expected, rtol=3e-4)


def test_a_cut_that_cannot_be_made_names_one_that_can(tmp_path):
    h = np.diag([-2.0, -1, -1, 1, 1] + [2 + x for x in range(22)])
    path = tmp_path / "large"
    lines = [f"{h[a, a]} {a + 1} {a + 1} 0 0" for a in range(27)]
    path.write_text("\n".join(["&FCI NORB=27,NELEC=6 /", "0.1 1 1 1 1", *lines, "0.0 0 0 0 0\n"]))
    for keys, message, remedy in (
        ({}, "active_orbitals = 24", {"active_orbitals": 24}),
        ({"active_orbitals": 4}, "take 3 or 5", {"active_orbitals": 5}),
        ({"frozen_core": 2}, "limit is 24", {"frozen_core": 1}),
        ({"frozen_core": 2, "active_orbitals": 4}, "take 1 or 3", {"frozen_core": 1}),
        ({"active_orbitals": 3}, "give 4 or more", {"active_orbitals": 6}),
    ):
        with pytest.raises(InputError, match=message):
            read_run(config(path, **keys))
        assert read_run(config(path, **{"active_orbitals": 4} | keys | remedy)).expansion.gap


def test_an_open_shell_starts_from_its_spin(run, tmp_path):
    h, tensor, *_ = read_fcidump(HELIUM)
    ion = written(tmp_path / "ion", h, tensor, 1, spin=1)
    with pytest.warns(AccuracyWarning, match="open shell.*spin_orbitals = true"):
        run(config(ion, 1, spin_orbitals=False))
    result = run(config(ion, 3))
    spins = result.density().density.isel(order=-1).values.squeeze().diagonal().real
    np.testing.assert_allclose([spins[::2].sum(), spins[1::2].sum()], [1, 0], atol=1e-9)
    # One electron has no partner, so no order may change the energy that removes it.
    lowest = np.linalg.eigvalsh(h)[0]
    np.testing.assert_allclose(result.ionisation().ionisation_energy, -lowest, atol=1e-6)
    by_filling = run(config(HELIUM, 1, filling=1)).ionisation().ionisation_energy
    np.testing.assert_allclose(by_filling, -lowest, atol=1e-6)


def test_a_closed_shell_above_a_triplet_is_not_reliable(run, tmp_path):
    h, tensor = np.diag([0, 0.05]), kanamori(2, 0.5, 0.42, 0.04)
    right, _ = exact_mean_field.ionisation(*exact.with_spin(h, tensor), 2)
    with pytest.warns(AccuracyWarning, match="a state lies below the Hartree–Fock start"):
        singlet = run(config(written(tmp_path / "s", h, tensor, 2), 3, temperature=0.002))
    with pytest.warns(AccuracyWarning, match="not reliable"):
        wrong, sigma = singlet.estimate().ionisation(), singlet.estimate().self_energy(matsubara=1)
    assert not wrong.reliable
    assert not sigma.reliable.any()
    assert "MS2" in wrong.advice

    triplet = run(config(written(tmp_path / "t", h, tensor, 2, spin=2), 3, temperature=0.002))
    found = triplet.estimate().ionisation()
    assert found.reliable
    assert found.ionisation_energy == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("U", [1.0, 3.0, -1.0])
@pytest.mark.parametrize("spin_orbitals", [False, True])
def test_the_lowest_excitation_of_a_dimer(U, spin_orbitals):
    """Its triplet is at 2t − U/2, and the odd singlet at 2t + U/2."""
    h = -np.eye(2)[::-1]
    model = {
        "hamiltonian": np.kron(h, np.eye(1 + spin_orbitals)),
        "kanamori": [{"U": U, "orbitals": [a]} for a in (0, 1)],
        "spin_orbitals": spin_orbitals,
    } | {"filling": 2, "temperature": 0.01}
    calculation = read_run({"model": model, "series": {"max_order": 1}}).expansion
    assert lowest_excitation(calculation.model, calculation.hartree_fock) == pytest.approx(
        2 - abs(U) / 2
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spin_orbitals", [False, True])
def test_the_lowest_excitation_of_a_complex_model_is_that_of_its_determinants(spin_orbitals, seed):
    rng = np.random.default_rng(seed)
    h, tensor = (rng.normal(size=(4,) * rank + (2,)) @ [0.04, 0.04j] for rank in (2, 4))
    h = h + h.conj().T + np.diag([-1.1, -1, 1, 1.1])
    tensor = tensor + tensor.transpose(1, 0, 3, 2)
    tensor = (tensor + tensor.transpose(2, 3, 0, 1).conj()) / 2
    electrons = 2 if spin_orbitals else 4
    model = {"hamiltonian": h, "interaction": tensor, "spin_orbitals": spin_orbitals}
    model |= {"filling": electrons, "temperature": 0.01}
    calculation = read_run({"model": model, "series": {"max_order": 1}}).expansion
    fock_matrix = calculation.free_model.hamiltonian
    if not spin_orbitals:
        (h, tensor), fock_matrix = exact.with_spin(h, tensor), np.kron(fock_matrix, np.eye(2))
    expected = exact_mean_field.lowest_single_excitation(h, tensor, fock_matrix, electrons)
    assert lowest_excitation(calculation.model, calculation.hartree_fock) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*outside the active space")
def test_what_is_left_out_is_the_difference_of_two_second_orders(run):
    def on_shell(homo, **keys):
        result = run(config(WATER, **keys) | {"sampling": {"energy_step": 5e-4}})
        data = result.self_energy(omega=result._store.expansion.gap, eta=2e-3)
        return data.sigma.sel(order=2).values.squeeze().real[[0, 1], *[[homo, homo + 1]] * 2]

    expected = on_shell(4) - on_shell(2, frozen_core=2, active_orbitals=4)
    for spin_orbitals in (False, True):
        whole = read_run(config(WATER, spin_orbitals=spin_orbitals)).expansion
        found, _ = outside_correction(whole.model, whole.mean_field, 10, 2, 4)
        # Rounding moves a denominator of a hartree or more by three half steps at most.
        np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_an_open_shell_in_too_large_a_file_is_not_sent_to_an_active_space(tmp_path):
    lines = [f"{a} {a} {a} 0 0" for a in range(1, 66)]
    path = tmp_path / "large"
    path.write_text(
        "\n".join(["&FCI NORB=65,NELEC=3,MS2=1 /", "0.1 1 1 1 1", *lines, "0 0 0 0 0\n"])
    )
    with pytest.raises(InputError, match="in spin-orbitals the limit is 64"):
        read_run(config(path))


def test_what_an_active_space_leaves_out_is_said(run):
    with pytest.warns(AccuracyWarning, match="outside the active space") as caught:
        cut = run(config(WATER, frozen_core=2, active_orbitals=4))
    said = map(float, re.findall(r"[+-]\d\S*", str(caught[0].message)))
    missing = run(config(WATER)).ionisation() - cut.ionisation()
    for name, shift in zip(("ionisation_energy", "electron_affinity"), said, strict=True):
        # It leaves out the weight Z of the level, which is 0.9 here.
        assert shift == pytest.approx(missing[name].sel(order=2).item(), rel=0.25)
    assert not read_run(config(WATER, frozen_core=1)).cautions


def test_a_molecule_is_not_sent_to_the_zone(run, tmp_path):
    whole, cut = (run(config(WATER, frozen_core=x)) for x in (0, 1))
    with pytest.raises(InputError, match="needs a lattice"):
        whole.estimate().mass()
    with pytest.raises(InputError, match=r"model\.(frozen_core|active_orbitals) differs"):
        rfdiagmc.merge([whole.path, cut.path], tmp_path / "both.zarr")


def test_an_unrestricted_file_gives_the_molecule_of_the_restricted_one(run, tmp_path):
    h, tensor, *_ = read_fcidump(HELIUM)
    basis = np.eye(4)
    basis[1::2, 1::2] = [[0.8, 0.6], [-0.6, 0.8]]
    h, tensor = exact.with_spin(h, tensor)
    for _ in range(4):
        tensor = np.tensordot(tensor, basis, (0, 0))
    path = written(tmp_path / "a", basis.T @ h @ basis, tensor, 2)
    lines = (x for x in path.read_text().splitlines(True) if not x.startswith(("0.000", "-0.000")))
    path.write_text("".join(lines).replace("MS2=0", "MS2=0,UHF=.TRUE."))
    found, expected = (run(config(x, 3)).ionisation().ionisation_energy for x in (path, HELIUM))
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_hot_molecule_is_warned_of(run):
    with pytest.warns(AccuracyWarning, match=r"excites electrons.*take 0\.02 or less"):
        result = run(config(WATER, temperature=0.05))
    with pytest.warns(AccuracyWarning, match="not reliable"):
        assert not result.estimate().ionisation().reliable


def old_recipe(path, order):
    return {
        "model": {"fcidump": path, "temperature": 0.05, "mu": 0.05},
        "series": {"max_order": order, "state_shifts": "hartree-fock"},
        "sampling": {"energy_step": 0.001, "method": "full"},
    }


def test_diagonal_shifts_keep_their_meaning_and_are_warned_of(run, tmp_path):
    tensor = np.zeros((2,) * 4)
    tensor[0, 0, 0, 0] = tensor[1, 1, 1, 1] = 4
    dimer = written(tmp_path / "dimer", -np.eye(2)[::-1], tensor, 2)
    with pytest.warns(AccuracyWarning) as caught:
        result = run(old_recipe(dimer, 2))
    messages = " ".join(str(x.message) for x in caught)
    assert "is not the Hartree–Fock solution" in messages
    assert "not the file's NELEC = 2" in messages
    assert result._store.expansion.state_shifts
    np.testing.assert_allclose(run(config(dimer)).density().electrons, 2)


def test_too_fine_a_step_names_one_that_passes(tmp_path):
    content = old_recipe(WATER, 4)
    with pytest.raises(InputError, match="would pass") as refusal:
        intended(read_run(content), tmp_path / "a.zarr")
    content["sampling"]["energy_step"] = float(re.search(r"= (\S+) would", str(refusal.value))[1])
    assert intended(read_run(content), tmp_path / "a.zarr").tasks


def test_pictures_of_a_molecule_leave_out_its_core():
    low, high, _ = read_run(config(WATER)).analysis.omega
    assert -5 < low < -1.4
    assert 0.7 < high < 5


def test_a_band_that_the_first_order_empties_is_warned_of(run):
    content = {
        "model": {"size": [4, 4], "t": 0.25, "kanamori": {"U": 4}, "temperature": 0.05, "mu": 2},
        "series": {"max_order": 3},
        "sampling": {"k": "X", "energy_step": 0.05, "samples": 100},
    }
    with pytest.warns(AccuracyWarning, match="moves a level across μ"):
        result = run(content)
    with pytest.warns(AccuracyWarning, match="not reliable"):
        assert not result.estimate().self_energy(matsubara=1).reliable.any()
    content["series"] = {"max_order": 1, "kind": "hartree-fock"}
    np.testing.assert_allclose(run(content).density().electrons.isel(order=0), 1)


def test_a_count_that_has_not_settled_is_warned_of(run):
    model = {"hamiltonian": [[0.0]], "kanamori": {"U": 0.5}, "temperature": 0.25, "mu": 0}
    with pytest.warns(AccuracyWarning, match="count is 1.000, 0.500, which still drifts"):
        run({"model": model, "series": {"max_order": 2}})


@pytest.mark.slow
def test_the_uncertainty_of_the_ionisation_covers_the_exact_value(run, tmp_path):
    """Four sites with a screened Coulomb interaction; no constant was chosen on them."""
    rows = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x, U = np.cumsum(rng.uniform(0.8, 1.5, 4)), rng.uniform(0.3, 1.2)
        distance = abs(x - x[:, None])
        repulsion = U / np.sqrt(1 + distance**2)
        h = -1.2 * np.exp(-distance) * (distance > 0) + np.diag(rng.normal(0, 0.1, 4))
        h -= np.diag(repulsion.sum(axis=1))
        tensor = np.einsum("ab,ac,bd->abcd", repulsion, np.eye(4), np.eye(4))
        right = exact_mean_field.ionisation(*exact.with_spin(h, tensor), 4)
        path = written(tmp_path / f"{seed}", h, tensor, 4)
        for order in (2, 3, 4):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AccuracyWarning)
                data = run(config(path, order, temperature=0.004)).estimate().ionisation()
            for name, value in zip(("ionisation_energy", "electron_affinity"), right, strict=True):
                rows.append([abs(data[name] - value), data[f"{name}_uncertainty"], data.reliable])
    miss, uncertainty, reliable = np.array(rows, float).T
    ratios = (uncertainty / miss)[reliable == 1]
    print(f"{reliable.mean():.0%} reliable, {(ratios >= 1).mean():.0%}, {np.median(ratios):.1f}")
    assert reliable.mean() > 0.7
    assert (ratios >= 1).mean() >= 0.9
