"""What is selected, and in what blocks it is computed, changes no number."""

import warnings

import numpy as np
import pytest
import xarray as xr

from rfdiagmc import AccuracyWarning, InputError
from rfdiagmc.engines.closed_form.assembly import diagram_sums, series
from rfdiagmc.numerics.jackknife import MOST_GROUPS, central, error_of, jackknifed, regrouped
from runs import hubbard

pytestmark = pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")

K, DELTA_MU = [[0, 0], [0.5, 1], [1, 1]], [-0.1, 0.0, 0.1, 0.2]
OMEGA = np.linspace(-1.5, 1.5, 5)
CALLS = [
    ("self_energy", {"U": [0.5, 0.9], "omega": OMEGA, "eta": 0.3}),
    ("self_energy", {"U": 0.9, "omega": OMEGA, "eta": 0, "resolution": 0.2}),
    ("self_energy", {"U": 0.9, "time": [0.0, 1.0, 4.0]}),
    ("green_function", {"U": 0.9, "omega": OMEGA, "window": 4.0}),
    ("green_function", {"U": 0.9, "omega": OMEGA, "eta": 0.3, "resummed": True}),
    ("resummed", {"U": [0.5, 0.9], "omega": OMEGA, "eta": 0.3}),
    ("resummed", {"U": 0.9, "omega": OMEGA, "matsubara": 2, "eta": 0.3}),
    ("quasiparticle", {"U": 0.9, "eta": 0.3}),
    ("quasiparticle", {"U": 0.9, "window": 4.0, "resummed": True}),
    ("diagrams", {"order": 2, "insertions": 1, "matsubara": 3}),
]
each_call = pytest.mark.parametrize(("method", "arguments"), CALLS)


def assert_same(found, expected, tolerance=1e-10):
    assert set(found.variables) == set(expected.variables)
    xr.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
    assert found.attrs == expected.attrs


@pytest.fixture(scope="module")
def result(run):
    return run(hubbard([4, 4], 3, kind="bare", delta_mu=DELTA_MU, k=K, samples=200, seeds=3))


@each_call
def test_choosing_first_equals_choosing_afterwards(result, method, arguments):
    whole = getattr(result, method)(**arguments)
    chosen, places = {"k": ["M", [0.5, 1]]}, {"k": [2, 1]}
    if method != "resummed" and "resummed" not in arguments:
        chosen["delta_mu"], places["delta_mu"] = [0.2, 0.0], [3, 1]
    found = getattr(result, method)(**arguments, **chosen)
    assert_same(found.drop_vars("k"), whole.isel(places).drop_vars("k"))


def test_one_value_and_a_periodic_image_may_be_chosen(result):
    whole = result.self_energy(1.0, matsubara=2).term
    found = result.self_energy(1.0, matsubara=2, k=[2.5, -1], delta_mu=0.3 - 0.2).term
    np.testing.assert_allclose(found.squeeze(), whole.isel(k=1, delta_mu=2), atol=1e-14)


@pytest.mark.parametrize(
    "choice",
    [
        *({"k": x} for x in ([[1, 0]], [[0.1, 0]], [[0, 0, 0]], [], "nowhere", [[np.nan, 0]])),
        *({"delta_mu": x} for x in (0.05, [], "0.1", np.nan)),
    ],
    ids=str,
)
def test_what_is_not_stored_is_refused(result, choice):
    with pytest.raises(InputError, match=r"\bk\b|point|momentum|delta_mu|δμ"):
        result.self_energy(1.0, matsubara=1, **choice)


@each_call
def test_tiny_blocks_equal_one_block(result, monkeypatch, method, arguments):
    arguments = arguments | {"k": K[1:]}
    blocks, at = [], diagram_sums.DiagramSums.at

    def counted(self, *rest):
        blocks.append(rest)
        return at(self, *rest)

    monkeypatch.setattr(diagram_sums.DiagramSums, "at", counted)
    whole, few = getattr(result, method)(**arguments), len(blocks)
    # Resumming and η = 0 work through long grids of their own, which a larger block splits too.
    points = 60 if "resummed" in (method, *arguments) or "resolution" in arguments else 3
    monkeypatch.setattr(series, "_BLOCK_BYTES", points * 4 * 3 * 16)  # resamples, orders, bytes
    for module in (series, diagram_sums):
        monkeypatch.setattr(module, "AMPLITUDE_BYTES", 1)
    assert_same(getattr(result, method)(**arguments), whole)
    assert len(blocks) - few > few


@pytest.mark.parametrize("eta", [0.02, 0.3, 5.0])
def test_a_dense_grid_equals_a_sparse_one(run, eta):
    result = run(hubbard([2, 2], 5, delta_mu=0.1, method="full"))
    omega = np.random.default_rng(0).permutation(0.1 + eta * np.linspace(-10, 10, 3001))
    places = [*range(30), omega.argmin(), omega.argmax()]
    dense = result.self_energy(1.0, omega=omega, eta=eta).term.squeeze().values[1:]
    sparse = result.self_energy(1.0, omega=omega[places], eta=eta).term.squeeze().values[1:]
    assert (abs(dense[:, places] - sparse).max(axis=1) < 1e-11 * abs(dense).max(axis=1)).all()


@pytest.fixture(scope="module")
def weaker(run):
    return run(hubbard([2, 2], 3, delta_mu=DELTA_MU, method="full") | {"analysis": {"U": 0.6}})


def warnings_of_u(method, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = method(**arguments)
    return data, [x for x in caught if "U was left out" in str(x.message)]


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("self_energy", {"matsubara": 1}),
        ("green_function", {"matsubara": 1}),
        ("density", {}),
        ("chemical_potential", {"density": 0.5}),
        ("resummed", {"omega": OMEGA, "eta": 0.3}),
        ("quasiparticle", {"eta": 0.3}),
    ],
)
def test_leaving_out_u_warns_if_the_run_file_has_another(result, weaker, method, arguments):
    default, (warning,) = warnings_of_u(getattr(weaker, method), **arguments)
    assert warning.category is AccuracyWarning
    assert "0.6" in str(warning.message)
    assert warning.filename == __file__
    given, caught = warnings_of_u(getattr(weaker, method), U=1.0, **arguments)
    assert not caught
    xr.testing.assert_identical(default, given)
    assert not warnings_of_u(getattr(result, method), **arguments)[1]


def test_diagrams_have_no_u_to_warn_of(weaker):
    assert not warnings_of_u(weaker.diagrams, order=2, matsubara=1)[1]


@pytest.mark.parametrize("seeds", [2, MOST_GROUPS, MOST_GROUPS + 1, 47, 64, 200])
def test_regrouping_keeps_the_mean_and_on_average_the_error(seeds):
    trials = 10_000
    samples = 3 + np.random.default_rng(seeds).normal(size=(seeds, trials))
    single = jackknifed(xr.DataArray(samples, dims=("seed", "trial")), exact=False)
    grouped = regrouped(single)
    assert grouped.sizes["resample"] == 1 + min(seeds, MOST_GROUPS)
    np.testing.assert_allclose(central(grouped), samples.mean(axis=0), rtol=1e-13)
    excess = seeds * error_of(grouped).values ** 2 - samples.var(axis=0, ddof=1)
    assert abs(excess.mean()) < 4 * excess.std() / trials**0.5 + 1e-12
