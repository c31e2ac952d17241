"""Metals with several orbitals, from their files to a Fermi surface and masses."""

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.special import expit

from rfdiagmc import AccuracyWarning, InputError, plots
from rfdiagmc.runfile.reader import read_run
from runs import ROOT

T2G = ROOT / "workflows" / "t2g_hr.dat"
T = 0.15


def zoned(order, samples=2048, **model):
    return {
        "model": {"temperature": T} | model,
        "series": {"max_order": order},
        "sampling": {"k": "zone", "samples": samples, "seeds": 4},
    }


def square(t, orbital):
    return [{"R": R, "amplitude": -t, "orbitals": [orbital] * 2} for R in ([1, 0], [0, 1])]


def second_order_mass(t, U, mu):
    """Of the square lattice, from the local propagators in real time."""
    cosines, times = np.cos(np.pi * (np.arange(48) + 0.5) / 48), np.arange(0, 12 / t, 0.02)
    energies = 2 * t * (cosines + cosines[:, None]).ravel() - mu
    waves = np.exp(-1j * times[:, None] * energies) / len(energies)
    particle, hole = waves @ expit(energies / T), waves @ expit(-energies / T)
    sigma = U**2 * (particle**2 * hole.conj() + hole**2 * particle.conj())
    return 1 - simpson(times * sigma.real, x=times)


@pytest.mark.slow
@pytest.mark.parametrize("filling", [1.0, 2.0])
def test_each_orbital_has_the_mass_of_its_own_band(run, filling):
    hoppings, U = (0.25, 0.4), 0.25
    model = {
        "hoppings": square(hoppings[0], 0) + square(hoppings[1], 1),
        "kanamori": [{"U": U, "orbitals": [a]} for a in (0, 1)],
        "double_counting": "hartree-fock",
    }
    result = run(zoned(3, size=[32, 32], filling=filling, **model))
    data, mu = result.estimate().mass(), result.density().mu.isel(order=0).item()
    right = np.array([second_order_mass(t, U, mu) for t in hoppings])
    assert data.reliable.all()
    assert (abs(data.mass - right) < data.mass_uncertainty).all()
    # At half filling the slope of Σ has a ridge along the nested surface, which the grid overrates.
    if filling != 2:
        np.testing.assert_allclose(data.mass - 1, right - 1, rtol=0.1)


def test_a_divergent_series_stops_at_its_second_order_and_says_so(run):
    model = {"size": [8, 8, 8], "wannier90": T2G, "kanamori": {"U": 3.0, "J": 0.3}, "filling": 3}
    config = zoned(3, **model)
    config["sampling"]["k"] = "X"
    with pytest.warns(AccuracyWarning, match="not reliable"):
        data = run(config).estimate().self_energy(matsubara=1)
    assert not data.reliable.any()
    assert data.attrs["order"] == 2
    assert "diverges" in data.attrs["advice"]


@pytest.mark.filterwarnings("ignore:the estimate is not reliable")
@pytest.mark.slow
def test_the_fermi_surface_of_a_body_centred_cell_lies_in_its_layers(run):
    cell = np.array([[-1, 1, 3], [1, -1, 3], [1, 1, -3]]) / 2
    bonds = [{"R": R, "amplitude": -0.25} for R in ([0, 1, 1], [1, 0, 1])]  # along x and y
    config = zoned(2, 64, size=[6, 6, 6], hoppings=bonds, cell=cell, filling=0.6)
    config["series"] |= {"delta_mu": 0, "thermodynamics_order": 0}
    answer = run(config).estimate(0)
    data = answer.fermi_surface()
    np.testing.assert_allclose(data.cartesian_z, 0, atol=1e-12)
    energy = -0.5 * (np.cos(np.pi * data.cartesian_x) + np.cos(np.pi * data.cartesian_y))
    np.testing.assert_allclose(energy, answer.self_energy(matsubara=1).mu.item(), atol=1e-6)


@pytest.mark.filterwarnings("ignore:the estimate is not reliable")
def test_bands_that_nothing_couples_to_change_no_mass(run):
    band = -0.5 * np.cos(2 * np.pi * np.arange(64) / 64)
    spectators = np.diag(np.r_[np.linspace(-2.5, -2, 13), 0, np.linspace(2, 2.5, 13)])
    h = spectators + band[:, None, None] * np.diag(np.arange(27) == 13)
    shell = {"U": 0.3, "orbitals": [13]}
    large = zoned(2, hamiltonian=h, kanamori=[shell], double_counting="amf", filling=27)
    small = zoned(2, band=band, kanamori={"U": 0.3}, filling=1)
    found, expected = (run(x).estimate().mass() for x in (large, small))
    assert found.orbital.values.tolist() == [13]
    assert (found.mass - 1).item() == pytest.approx((expected.mass - 1).item(), rel=0.02)


def first_order(**model):
    defaults = {"size": [4, 4, 4], "kanamori": {"U": 1}, "filling": 1, "temperature": T}
    return {"model": defaults | model, "series": {"max_order": 1}, "sampling": {"k": "G"}}


def test_a_shell_beside_other_orbitals_needs_a_word_on_double_counting():
    model = {"wannier90": T2G, "kanamori": [{"U": 1, "orbitals": [0]}]}
    assert "model.double_counting" in " ".join(read_run(first_order(**model)).cautions)
    for quiet in (model | {"double_counting": "none"}, {"wannier90": T2G}):
        assert not read_run(first_order(**quiet)).cautions


def test_the_cell_comes_from_a_win_file_or_a_tb_file(tmp_path):
    cell, rows = np.diag([2.0, 3.0, 4.0]), "2 0 0\n0 3 0\n0 0 4\n"
    (tmp_path / "x.win").write_text(f"begin unit_cell_cart\n{rows}end unit_cell_cart\n")
    (tmp_path / "x_tb.dat").write_text(
        f"tb\n{rows}1\n1\n1\n\n0 0 0\n1 1 0.5 0.0\n\n0 0 0\n1 1{' 0.0' * 6}\n"
    )
    for model, expected in (
        ({"wannier90": T2G, "cell": tmp_path / "x.win"}, cell),
        ({"wannier90": tmp_path / "x_tb.dat"}, cell),
        ({"wannier90": tmp_path / "x_tb.dat", "cell": 2 * cell}, 2 * cell),
    ):
        np.testing.assert_array_equal(read_run(first_order(**model)).analysis.cell, expected)


def test_a_key_names_the_shifts_of_a_renamed_file(tmp_path):
    (tmp_path / "hr.dat").write_text("chain\n1\n2\n1 1\n-1 0 0 1 1 -1.0 0.0\n1 0 0 1 1 -1.0 0.0\n")
    (tmp_path / "x_wsvec.dat").write_text("\n-1 0 0 1 1\n1\n-1 0 0\n1 0 0 1 1\n1\n1 0 0\n")

    def band(**keys):
        config = first_order(size=[8], wannier90=tmp_path / "hr.dat", **keys)
        return read_run(config).expansion.model.hamiltonian.ravel()

    k = 2 * np.pi * np.arange(8) / 8
    np.testing.assert_allclose(band(wsvec=tmp_path / "x_wsvec.dat"), -2 * np.cos(2 * k), atol=1e-12)
    np.testing.assert_allclose(band(wsvec=False), -2 * np.cos(k), atol=1e-12)
    with pytest.warns(AccuracyWarning, match="x_wsvec.dat"):
        band()
    with pytest.raises(InputError, match="cannot be read"):
        band(wsvec=tmp_path / "none.dat")


@pytest.mark.parametrize("interaction", [{}, {"kanamori": {"U": 1}}])
def test_a_map_shows_lines_that_have_no_width(run, interaction):
    config = zoned(2, 16, size=[64], t=0.25, filling=0.8, **interaction)
    config["sampling"]["k"], omega = {"path": ["G", "X"], "every": 8}, np.linspace(-2, 2, 200)
    with pytest.warns(AccuracyWarning, match="spectral_averaged"):
        ax = plots.spectrum(run(config).estimate(0).green_function(omega=omega))
    weights = ax.collections[0].get_array().sum(axis=0) * (omega[1] - omega[0])
    np.testing.assert_allclose(weights, 1, atol=1e-6)
