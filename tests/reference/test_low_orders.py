"""Second and third order by FFT against full sums of the diagrams; and the dressed reference."""

from dataclasses import replace

import numpy as np
import pytest

from rfdiagmc.model.filling import Free
from rfdiagmc.model.interaction import kanamori, symmetrised
from rfdiagmc.model.model import GeneralModel, HubbardModel, diagonalised
from rfdiagmc.reference import second_order as module
from rfdiagmc.reference.dressing import DressedLines
from rfdiagmc.reference.lines import BareLines
from rfdiagmc.reference.second_order import second_order
from rfdiagmc.reference.third_order import second_and_third_order
from rfdiagmc.runfile.reader import read_run
from runs import all_momenta, band

LADDER = np.array([[-0.7, -0.15], [0.0, 0.5], [0.1, 0.65]])  # with no inversion
TIMES = np.linspace(0, 20, 21)


def one_band(energies, temperature):
    return Free(
        energies.shape, energies.reshape(-1, 1), np.ones((energies.size, 1, 1)), temperature, 0
    )


@pytest.mark.parametrize("temperature", [0.03, 0.5])
@pytest.mark.parametrize("fixed", [{"mu_tilde": 0.07}, {"mu": 0.3}, {"filling": 0.8}])
def test_they_are_the_terms_of_the_series(run, fixed, temperature):
    U, delta_mu, k = 0.7, 0.04, all_momenta(LADDER.shape)
    config = {
        "model": {"band": LADDER, "temperature": temperature} | fixed,
        "series": {"max_order": 3, "thermodynamics_order": 0, "delta_mu": delta_mu},
        "sampling": {"k": k, "method": "full", "energy_step": 0.05},
    }
    terms = run(config).self_energy(U, time=TIMES).term.squeeze().values
    expansion = read_run(config).expansion
    free = one_band(LADDER - expansion.model.mu + delta_mu, temperature)
    second, slope, third = second_and_third_order(free, k, TIMES)
    third = U * third + expansion.first_insertion(free, U, delta_mu) * slope
    np.testing.assert_allclose(U**2 * second, terms[1], atol=1e-12)
    np.testing.assert_allclose(U**2 * third, terms[2], atol=2e-3 * abs(terms[2]).max())


def test_the_sparse_contraction_is_the_dense_one():
    rng = np.random.default_rng(0)
    tensor = symmetrised(kanamori(3, 1.0, 0.6, 0.2), spin_orbitals=False) * np.exp(0.3j)
    closing = (2 * tensor - tensor.transpose(0, 1, 3, 2)).conj()
    lines = rng.normal(size=(2, 9, 4, 5, 2)) @ [1, 1j]
    sparse = module._SparseSunset(tensor, closing)(*lines)
    np.testing.assert_allclose(sparse, module._dense_sunset(tensor, closing, *lines), atol=1e-12)


def dressed_spectrum(model, free, variance, k):
    lines = DressedLines(free, np.ones_like(free.energies), variance, 3, 0.02)
    bins = replace(lines.bins(1), envelope=(1, 0, (np.pi * free.temperature) ** 2))
    return bins, lines.reference(
        lines.spectrum(second_order(model, lines, k), 1), bins, np.pi
    ).weights


@pytest.mark.parametrize("temperature", [0.002, 0.02])
def test_the_reference_of_a_metal_is_a_fermi_liquids(temperature):
    energies = band([96, 96]) + 0.45
    model = HubbardModel(energies[..., None, None], temperature, 0)
    bins, weights = dressed_spectrum(model, one_band(energies, temperature), 0.1, [(0.5, 0)])
    omega = np.array([0, 0.04, -0.04])
    absorption = -(weights.ravel() @ bins.hilbert(omega)).imag
    ratio = absorption[1:].mean() / absorption[0]
    assert (weights > 0).all()
    assert ratio == pytest.approx(1 + (0.04 / (np.pi * temperature)) ** 2, rel=0.15)


def test_undressed_it_has_the_early_times_of_the_second_order():
    phases = np.exp(2j * np.pi * np.arange(256) / 256)
    h = np.array([[0.3 + 0 * phases, 1 + 0.6 * phases], [1 + 0.6 / phases, -0.2 + 0 * phases]]).T
    model = GeneralModel(h, 0.2, 0, interaction=kanamori(2, 1.0, 0.6, 0.2))
    free, k = Free((256,), *diagonalised(h, settle=False), 0.2, 0), [(0.3,)]
    bins, weights = dressed_spectrum(model, free, 0.0, k)
    expected = second_order(model, BareLines(free, TIMES / 4), k)[0]
    found = np.einsum("jab,jt->tab", weights[0], bins.in_time(TIMES / 4))
    np.testing.assert_allclose(found, expected, atol=5e-3 * abs(expected).max())
    assert (np.linalg.eigvalsh(weights) > 0).all()
