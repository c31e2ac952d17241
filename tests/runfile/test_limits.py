"""What lies at the edge of the accepted: products of axes, fillings, and prime sizes."""

import numpy as np
import pytest

from rfdiagmc import InputError
from rfdiagmc.cli import reports
from rfdiagmc.model.bands import band_at
from rfdiagmc.model.brillouin import site_of
from rfdiagmc.model.zone import Zone
from rfdiagmc.runfile.reader import read_run
from runs import all_momenta, hubbard


def test_a_product_of_axes_is_refused_with_its_keys(run):
    result = run(hubbard([4, 4], 2, k=all_momenta([4, 4]), delta_mu=[0, 0.1, 0.2], samples=16))
    U, omega = np.linspace(0, 1, 300), np.linspace(-1, 1, 20_001)
    with pytest.raises(InputError, match="300 U × 20,001 omega make 6,000,300 values"):
        result.estimate(U).self_energy(omega=omega)
    with pytest.raises(InputError, match="300 U × 20,001 matsubara"):
        result.green_function(U, matsubara=20_001)
    with pytest.raises(InputError, match="100 U × 20,001 omega × 16 k × 3 delta_mu × 2 orders"):
        result.self_energy(U[:100], omega=omega, eta=0.1)
    analysis = {"U": U[:100], "omega": {"start": -4, "stop": 4, "step": 1e-4}}
    with pytest.raises(InputError, match=r"100 analysis\.U × 80,001 analysis\.omega"):
        read_run(hubbard([4, 4], 2) | {"analysis": analysis})


@pytest.mark.parametrize("filling", [9e-7, 2 - 9e-7])
def test_a_filling_next_to_its_ends_is_told_the_true_limit(filling):
    model = {"mu_tilde": None, "filling": filling}
    with pytest.raises(InputError, match="at least 1e-06 from either end"):
        read_run(hubbard([4, 4], 2, kind="filling", model=model))


@pytest.mark.parametrize(("orbitals", "model"), [(1, {}), (2, {}), (2, {"frozen_core": 1})])
def test_a_full_shell_is_ionised_as_koopmans_says(run, tmp_path, orbitals, model):
    """With no empty level nothing relaxes, so E(N) − E(N − 1) is a sum of integrals."""
    lines = [f"&FCI NORB={orbitals},NELEC={2 * orbitals} /", "1.05 1 1 1 1", "-1.93 1 1 0 0"]
    second = ["0.6 2 2 2 2", "0.4 1 1 2 2", "0.1 1 2 1 2", "-1.5 2 2 0 0"] * (orbitals - 1)
    (path := tmp_path / "full.fcidump").write_text("\n".join([*lines, *second, "0 0 0 0 0\n"]))
    model = {"fcidump": path, "temperature": 0.01} | model
    result = run({"model": model, "series": {"max_order": 3}})
    found = result.estimate().ionisation()
    expected = 1.93 - 1.05 - (2 * 0.4 - 0.1) * (orbitals - 1)  # the first orbital lies highest
    assert found.ionisation_energy.item() == pytest.approx(expected, abs=1e-9)
    assert found.reliable
    assert "electron_affinity" not in found
    printed = "\n".join([*reports.electrons(result._store), *reports.answer(result._store)])
    assert f"{expected:.2f}" in printed
    assert "NOT RELIABLE" not in printed


@pytest.mark.parametrize(
    ("lattice", "size"),
    [("square", [31, 31]), ("square", [32, 37]), ("kagome", [29, 29]), ("fcc", [17, 17, 17])],
)
def test_short_waves_are_exact_on_a_prime_lattice(lattice, size):
    model = {"lattice": lattice, "size": size, "t": 1, "temperature": 1, "filling": 1}
    spec = read_run({"model": model, "series": {"max_order": 4}, "sampling": {"k": "zone"}})
    zone, h = Zone(spec.k.grids[4], spec.expansion.symmetries), spec.expansion.model.hamiltonian
    assert max(zone.grid) == 4
    taken = np.array([h[site_of(k, size)] for k in zone.nodes])
    expected = band_at(h, np.array(zone.nodes))
    np.testing.assert_allclose(zone.recentred(taken, size), expected, atol=1e-12)


def test_a_zone_run_on_a_prime_lattice_agrees_with_direct_sums(run):
    k = [[2 * i / 53] for i in (5, 12, 26)]
    config = hubbard([53], 2, k=k, method="full")
    expected = run(config).self_energy(matsubara=1).sigma.sel(order=2)
    config["sampling"]["k"] = "zone"
    found = run(config).self_energy(matsubara=1, k=k).sigma.sel(order=2)
    np.testing.assert_allclose(found, expected, rtol=1e-3)
