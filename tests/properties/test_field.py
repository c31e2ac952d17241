"""A magnetic field, against exact diagonalisation and the static spin response."""

import numpy as np
import pytest

from oracles import exact, exact_mean_field
from rfdiagmc import InputError
from rfdiagmc.cli import reports
from rfdiagmc.runfile.reader import read_run

pytestmark = pytest.mark.filterwarnings("ignore:the estimate is not reliable")


def chain(size, order, U, **model):
    return {
        "model": {"size": [size], "t": 1.0, "temperature": 0.5, "filling": 0.8} | model,
        "series": {"max_order": order, "thermodynamics_order": 0},
        "sampling": {"k": "G", "samples": 4096, "energy_step": 0.01},
        "analysis": {"U": U},
    }


def test_a_weak_field_gives_what_the_spin_response_predicts(run):
    field, U = 0.02, 1.0
    found = run(chain(8, 2, U, field=field)).estimate().self_energy(matsubara=1)
    response = {"response": {"operators": "spin", "q": "G", "max_order": 2}}
    chi = run(chain(8, 2, U) | response).estimate().susceptibility("spin", matsubara=1)
    # The operator is (n↑ − n↓)/√2. The interaction adds a quarter to χ, far more than is allowed.
    assert found.magnetisation.item() == pytest.approx(2 * field * chi.chi_static.item(), rel=0.03)
    assert found.magnetisation.item() == pytest.approx(
        (found.density[0, 0] - found.density[1, 1]).item()
    )


def test_a_strong_field_against_exact_diagonalisation(run):
    field, U, T = 0.3, 1.2, 0.5
    result = run(chain(3, 3, U, field=field))
    found = result.estimate().self_energy(matsubara=1)
    h, tensor = exact.with_spin(np.eye(3) - 1, U * np.einsum("ab,ac,ad->abcd", *[np.eye(3)] * 3))
    spin = np.diag([1.0, -1.0] * 3)
    mu = exact_mean_field.chemical_potential(h - field * spin, tensor, T, 2.4)
    z = 1j * np.pi * T * (2 * np.arange(4000) + 1)
    moment = np.einsum("zaa,aa->z", exact.green(h - field * spin, tensor, T, mu, z), spin)
    expected = 2 * T * moment.real.sum() / 3
    assert abs(found.magnetisation - expected) < found.magnetisation_uncertainty < 0.1 * expected
    assert 0 <= found.magnetisation_error < found.magnetisation_uncertainty
    assert abs(found.mu - mu) < found.mu_uncertainty
    assert any("magnetisation" in line and "±" in line for line in reports.answer(result._store))
    with pytest.raises(InputError, match=r"U must be 1\.2, not 1:"):
        result.estimate(1).self_energy(matsubara=1)


@pytest.mark.parametrize(
    ("levels", "model"),
    [
        (np.array([0, 0.4]), {}),
        (np.array([0, 0, 0.4, 0.4]), {"spin_orbitals": True}),
        (np.array([0, 0.4, 0, 0.4]), {"spin_orbitals": True, "spin_order": "blocks"}),
        (np.array([0, 0.4, *range(20, 31)]), {}),  # too many spin-orbitals to keep all
    ],
)
def test_free_levels_in_any_layout(run, levels, model):
    shell = {"U": 1e-9, "orbitals": [0, 1]}
    keys = {"hamiltonian": np.diag(levels), "kanamori": shell, "temperature": 0.5, "mu": 0.1}
    series = {"max_order": 2, "kind": "hartree-fock"}
    result = run({"model": keys | model | {"field": -0.2}, "series": series})
    up, down = (1 / (1 + np.exp((np.array([0, 0.4]) - 0.1 + x) / 0.5)) for x in (0.2, -0.2))
    found = result.estimate().self_energy(matsubara=1).magnetisation
    assert found.item() == pytest.approx((up - down).sum(), abs=1e-7)


def test_no_field_is_the_model_without_one():
    assert read_run(chain(4, 2, 1, field=0)).identity == read_run(chain(4, 2, 1)).identity


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (chain(4, 2, [1, 2], field=0.1), "analysis.U must be 1, not 2: .* in a field"),
        (chain(4, 2, 1, field=[0, 0, 1]), "model.field must be a number"),
        (chain(4, 2, 1, field=0.1) | {"response": {"operators": "spin"}}, "or a field"),
        (
            chain(1, 2, 1, field=1, t=None, hamiltonian=[np.eye(13)], kanamori={"U": 1}),
            "up to 12 interacting orbitals, not 13",
        ),
    ],
)
def test_bad_input_is_refused(config, message):
    with pytest.raises(InputError, match=message):
        read_run(config)
