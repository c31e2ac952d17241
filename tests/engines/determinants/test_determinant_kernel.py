"""The trees against plain determinants, and machine code against NumPy."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rfdiagmc import notices
from rfdiagmc.engines.determinants import real_time
from rfdiagmc.engines.determinants.imaginary_time import imaginary_time_programme
from rfdiagmc.engines.determinants.kernel import execution, imaginary_tree, numpy_lanes
from rfdiagmc.engines.determinants.kernel.programme import Programme, entry
from rfdiagmc.engines.determinants.sampler import Sampler
from rfdiagmc.engines.determinants.starts import start_at
from rfdiagmc.model.baths import Levels, Polyline, Semicircle
from rfdiagmc.model.impurity import Impurity
from rfdiagmc.reference.free_impurity import FreeImpurity, thermal_kernel

SEMICIRCLE = Semicircle(np.array([-1.0, 1.0]), np.full(2, 0.25))


def connected(up, down):
    """By the recursion over subsets, written out."""
    size, found = len(up), {}
    members = [[x for x in range(size) if subset >> x & 1] for subset in range(1 << size)]
    z = [np.linalg.det(up[np.ix_(x, x)]) * np.linalg.det(down[np.ix_(x, x)]) for x in members]
    for whole in range(1, 1 << size, 2):
        parts = (x for x in found if x & whole == x)
        found[whole] = z[whole] - sum(found[x] * z[whole ^ x] for x in parts)
    return found[(1 << size) - 1]


def copy(lanes, count, source, target):
    for slot in range(count):
        target.put(slot, source.real(slot))


@given(st.integers(2, 6), st.integers(0, 1000), st.sampled_from([0.0, 1e-9, 0.3]))
def test_the_imaginary_tree_gives_the_connected_sum_and_its_slope(size, seed, diagonal):
    """A diagonal of zero would be a zero pivot."""
    rng, area = np.random.default_rng(seed), size * size
    up, down, change = rng.uniform(-0.5, 0.5, (3, size, size))
    for matrix in (up, down):
        np.fill_diagonal(matrix, diagonal)
    programme = Programme(0, 2 * area, 1 + area)
    slope, _ = imaginary_tree.add_tree(programme, size, [0, area])
    programme.call(copy, (1 + area,), slope - 1, programme.first_output)
    order = np.argsort([entry(i, j) for i in range(size) for j in range(size)])
    inputs = np.concatenate([up.ravel()[order], down.ravel()[order]])[None]
    value, *slopes = numpy_lanes.run(programme, np.empty(0), np.empty(0), inputs)[:, 0]
    assert value == pytest.approx(connected(up, down), abs=1e-9)
    difference = (connected(up + 1e-5 * change, down) - connected(up - 1e-5 * change, down)) / 2e-5
    assert slopes @ change.ravel()[order] == pytest.approx(difference, abs=1e-8)


@pytest.fixture(scope="module", params=[0.0, 0.1])
def sampler(request):
    impurity = Impurity(SEMICIRCLE, 1.0, 0.05, -0.3, field=request.param)
    free = FreeImpurity(SEMICIRCLE, 0.05)
    return Sampler.of(free, start_at(impurity, free, -0.3), "numba")


def test_machine_code_agrees_with_numpy(sampler):
    rng, spins = np.random.default_rng(0), len(sampler.lines)
    jobs = [(imaginary_time_programme(7, spins, 3), rng.random((21, 6)))]
    for real, imaginary in ((5, 0), (3, 2), (0, 5)):
        points = rng.random((21, real_time.dimensions(real, imaginary)))
        inputs = real_time.inputs_from(np.linspace(0, sampler.start.last_time, 21), points, real)
        jobs.append((real_time.real_time_programme(real, imaginary, spins), inputs))
    for programme, inputs in jobs:
        found = execution.compiled_lanes().run(programme, *sampler.tables, inputs)
        expected = numpy_lanes.run(programme, *sampler.tables, inputs)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * abs(expected).max())


@pytest.mark.parametrize(("width", "count"), list(product((4, 8), (2, 4, 8))))
def test_a_lookup_on_either_width_of_vector(monkeypatch, width, count):
    lanes = execution.compiled_lanes()
    monkeypatch.setattr(lanes, "vector_width", lambda: width)
    monkeypatch.setattr(lanes, "_driver", lanes._driver.__wrapped__)

    def look_up(lanes, count, places, outputs):
        for slot, value in enumerate(lanes.gather(places.real(0), count)):
            outputs.put(slot, value)

    programme, table = Programme(0, 1, count), np.arange(100.0) ** 2
    programme.call(look_up, (count,), 0, 1)
    places = np.random.default_rng(0).integers(90, size=(19, 1))
    found = lanes.run(programme, np.empty(0), table, places.astype(float))
    np.testing.assert_array_equal(found, table[places + np.arange(count)].T)


def test_faulty_machine_code_gives_way_to_numpy(monkeypatch):
    def doubled(lanes, source, target):
        target.put(0, source.real(0) * 2.0)

    programme, inputs = Programme(0, 1, 1), np.ones((3, 1))
    programme.call(doubled, (), 0, 1)
    monkeypatch.setattr(execution.compiled_lanes(), "run", lambda *_: np.zeros((1, 3)))
    monkeypatch.setattr(notices, "_seen", set())
    found = execution.evaluated("numba", programme, np.empty(0), np.empty(0), inputs)
    assert found.tolist() == [[2, 2, 2]]
    assert "failed its check" in notices.collect()[-1]


@given(st.integers(0, 1000), st.floats(-2.5, 0), st.floats(-3, 3))
def test_the_lines_of_discrete_levels(seed, log_temperature, level):
    rng, temperature = np.random.default_rng(seed), 10**log_temperature
    levels, couplings = np.sort(rng.normal(size=4)), rng.uniform(0, 0.5, 4)
    h = np.diag([level, *levels])
    h[0, 1:] = h[1:, 0] = couplings
    energies, vectors = np.linalg.eigh(h)
    times, tau = np.linspace(0, 12, 5), np.linspace(0, 1 / temperature, 5)
    phases = vectors[0] ** 2 * np.exp(-1j * np.outer(times, energies))
    exact = phases @ thermal_kernel(energies + 0j, tau, 1 / temperature)
    free = FreeImpurity(Levels(levels, couplings**2), temperature)
    np.testing.assert_allclose(free.lines(level, 12).at(times, tau), exact, atol=1e-6)
    assert free.density(level) == pytest.approx(exact[0, -1].real, abs=1e-8)


def test_the_line_of_a_very_wide_band_decays_exponentially():
    free = FreeImpurity(Polyline(np.array([-1e6, 1e6]), np.full(2, 1 / np.pi)), 0.02)
    times = np.linspace(0, 5, 11)
    found = free.lines(0.3, 5).at(times, np.array([0, 50])).sum(axis=1)
    np.testing.assert_allclose(found, np.exp(-(1 + 0.3j) * times), atol=1e-5)
