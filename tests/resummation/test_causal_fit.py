"""The fit alone, on spectra that are drawn from its prior and seen through noisy early times."""

import numpy as np
import pytest
from scipy.linalg import expm

from rfdiagmc.numerics.bins import Bins
from rfdiagmc.resummation.causal_fit import Data, causal_fit
from rfdiagmc.resummation.prior import Prior

BINS, TIMES, NOISE = Bins(0.1, -60, 121), np.linspace(0, 4, 17), 2e-3
MODES, KERNEL = Prior(0.7 * (BINS.omega + 6), 1.75).modes()[:, :40], BINS.in_time(TIMES)
REFERENCE = (BINS.omega**2 + 0.1) * np.exp(-(BINS.omega**2) / 2)
REFERENCE /= REFERENCE.sum()


def seen(truth, rng):
    values = np.einsum("jab,jt->abt", truth, KERNEL)
    values = values + NOISE / 2**0.5 * rng.normal(size=(*values.shape, 2)) @ [1, 1j]
    return Data(values[:, :, None], lambda *_: NOISE**2 * np.eye(len(TIMES))[None])


def deviation(posterior):
    modes = posterior.scale[:, None] * MODES @ posterior.directions
    return (modes**2 @ posterior.variances.sum(axis=0)) ** 0.5


def test_the_posterior_has_the_size_of_the_miss():
    rng, scores = np.random.default_rng(0), []
    for _ in range(60):
        truth = REFERENCE * np.exp(0.4 * MODES @ rng.normal(size=MODES.shape[1]))
        data = seen(truth[:, None, None], rng)
        weights, posteriors = causal_fit(REFERENCE[:, None, None], MODES, KERNEL, data, 0.4)
        scores.append((weights.ravel() - truth) / deviation(posteriors[0, 0]))
        assert (
            abs(weights.ravel() - truth).max()
            < 0.3 * abs(REFERENCE - truth).max() + 0.1 * truth.max()
        )
    # A surprise widens the posterior and nothing narrows it, so the scores stay a little below one.
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.1


def test_data_that_no_positive_spectrum_has_widen_the_uncertainty():
    rng, reference = np.random.default_rng(1), REFERENCE[:, None, None]
    impossible = reference - 0.02 * np.exp(-8 * (BINS.omega - 3) ** 2)[:, None, None]
    plain, strained = (
        causal_fit(reference, MODES, KERNEL, seen(x, rng), 0.4) for x in (reference, impossible)
    )
    assert (strained.weights > 0).all()
    assert deviation(strained.posteriors[0, 0]).max() > 2 * deviation(plain.posteriors[0, 0]).max()


@pytest.fixture(scope="module")
def matrices():
    """A reference with strong complex correlations, a truth near it, and its data."""
    rng = np.random.default_rng(2)
    mixing = rng.normal(size=(3, 3, 2)) @ [1, 1j] / 3 + np.eye(3)
    roots = REFERENCE[:, None, None] ** 0.5 * mixing
    changes = np.tensordot(MODES, rng.normal(size=(MODES.shape[1], 3, 3, 2)) @ [1, 1j], 1)
    moved = roots @ np.array([expm(0.05 * (x + x.conj().T)) for x in changes])
    reference, truth = (x @ x.conj().swapaxes(1, 2) for x in (roots, moved))
    return reference, truth, seen(truth, rng)


def test_a_matrix_stays_positive_and_follows_its_data(matrices):
    reference, truth, data = matrices
    weights, posteriors = causal_fit(reference, MODES, KERNEL, data, 0.4)
    assert (np.linalg.eigvalsh(weights) > 0).all()
    for (a, b), posterior in posteriors.items():
        miss = abs(weights - truth)[:, a, b]
        assert miss.max() < abs(reference - truth)[:, a, b].max() / 2
        assert np.mean(miss < 1.645 * deviation(posterior)) > 0.8


def test_it_does_not_depend_on_the_order_or_the_phases_of_the_orbitals(matrices):
    reference, _, data = matrices
    turn = np.eye(3)[[2, 0, 1]] * np.exp([0.4j, 2j, -1j])
    values = np.einsum("ab,bcrt,dc->adrt", turn, data.values, turn.conj())
    first = causal_fit(reference, MODES, KERNEL, data, 0.4)
    second = causal_fit(
        turn @ reference @ turn.conj().T, MODES, KERNEL, data._replace(values=values), 0.4
    )
    np.testing.assert_allclose(second.weights, turn @ first.weights @ turn.conj().T, atol=1e-11)
