"""The named lattices against their textbook bands, and the U that acts on their sites."""

import numpy as np
import pytest

from rfdiagmc import AccuracyWarning, InputError
from rfdiagmc.cli import reports
from rfdiagmc.model.bands import band_at
from rfdiagmc.model.brillouin import corner
from rfdiagmc.model.geometry import cartesian
from rfdiagmc.runfile.reader import read_run

pytestmark = pytest.mark.filterwarnings("ignore:the estimate is not reliable")
DIMENSIONS = {"chain": 1, "cubic": 3, "bcc": 3, "fcc": 3}
t, t_prime = 0.7, 0.13


def config(name, U=1.0, **model):
    size = [6] * DIMENSIONS.get(name, 2)
    return {
        "model": {"lattice": name, "size": size, "t": t, "temperature": 0.4, "filling": 0.9}
        | model,
        "series": {"max_order": 2},
        "sampling": {"k": "G", "method": "full", "energy_step": 0.02},
        "analysis": {"U": U},
    }


def textbook(name, x, y=0.0, z=0.0):
    """With t′, at a momentum in space. The lattice constant is 1."""

    def around(x, y):  # the six nearest sites of the triangular lattice
        return 2 * np.cos(x) + 4 * np.cos(x / 2) * np.cos(3**0.5 * y / 2)

    full, half = np.cos([x, y, z]), np.cos(np.array([x, y, z]) / 2)
    root = np.sqrt(3 + around(x, y))
    return {
        "chain": [-2 * t * full[0] - 2 * t_prime * np.cos(2 * x)],
        "square": [-2 * t * (full[0] + full[1]) - 4 * t_prime * full[0] * full[1]],
        "cubic": [-2 * t * full.sum() - 4 * t_prime * full @ np.roll(full, 1)],
        "bcc": [-8 * t * half.prod() - 2 * t_prime * full.sum()],
        "fcc": [-4 * t * half @ np.roll(half, 1) - 2 * t_prime * full.sum()],
        "triangular": [-t * around(x, y) - t_prime * around(3**0.5 * y, 3**0.5 * x)],
        "honeycomb": np.array([-t, t]) * root - t_prime * around(x, y),
        "kagome": [-t * (1 + root), -t * (1 - root), 2 * t],  # without t′
    }[name]


def levels(spec, point):
    model = spec.expansion.model
    k = corner(point, model.size, spec.analysis.points, anywhere=True)[1]
    return np.linalg.eigvalsh(band_at(model.hamiltonian, np.array([k])))[0]


@pytest.mark.parametrize(
    "name", ["chain", "square", "triangular", "honeycomb", "kagome", "cubic", "bcc", "fcc"]
)
def test_the_textbook_band(name):
    spec = read_run(config(name, t_prime=t_prime * (name != "kagome")))
    for k in np.random.default_rng(0).uniform(-1, 1, (5, DIMENSIONS.get(name, 2))):
        expected = textbook(name, *np.pi * cartesian(k, spec.analysis.cell))
        np.testing.assert_allclose(levels(spec, k), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("triangular", {"G": [-6], "M": [2], "K": [3]}),
        ("honeycomb", {"G": [-3, 3], "M": [-1, 1], "K": [0, 0]}),
        ("kagome", {"G": [-4, 2, 2], "M": [-2, 0, 2], "K": [-1, -1, 2]}),
        ("bcc", {"G": [-8], "H": [8], "N": [0], "P": [0]}),
        ("fcc", {"G": [-12], "X": [4], "W": [4], "L": [0]}),
    ],
)
def test_the_named_points(name, points):
    spec = read_run(config(name))
    for point, expected in points.items():
        np.testing.assert_allclose(levels(spec, point) / t, expected, atol=1e-9)


def test_a_kagome_site_has_four_next_nearest():
    spec = read_run(config("kagome", t=0, t_prime=1))
    np.testing.assert_allclose(levels(spec, "G"), [-4, 2, 2], atol=1e-12)


def test_a_name_changes_no_store_of_the_square_lattice():
    assert read_run(config("square")).identity == read_run(config("square", lattice=None)).identity


def test_x_follows_ase_once_there_is_a_cell():
    for cell, X in (([1, 1, 2], [0, 1, 0]), ([3, 2, 1], [0, 0, 1])):
        points = dict(read_run(config("cubic", cell=np.diag(cell))).analysis.points)
        np.testing.assert_array_equal(np.abs(points["X"]), X)


@pytest.mark.parametrize(("size", "U"), [([3, 3], 1.0), ([3, 2], 1.5)])
def test_u_acts_on_each_site_as_shells_do(run, size, U, recwarn):
    """Sites that are alike serve any U. On 3×2 cells they differ, and the start has the run's."""
    # At this filling both starts are shifted by whole steps, so that they are rounded alike.
    named = run(config("kagome", U, size=size, filling=2.4))
    shells = [{"U": 1.5, "orbitals": [site]} for site in range(3)]
    own = run(config("kagome", size=size, filling=2.4, kanamori=shells))
    found, expected = (x.self_energy(matsubara=2) for x in (named.estimate(1.5), own.estimate()))
    for name in ("sigma", "static", "mu"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-8)
    assert "interaction" not in found.attrs
    assert not [x for x in recwarn if "factor" in str(x.message)]
    if U != 1:
        with pytest.raises(InputError, match=r"U must be 1\.5, not 1:"):
            named.estimate(1).self_energy(matsubara=1)


def test_u_given_twice_is_warned_of_and_printed(run):
    shells = [{"U": 2, "orbitals": [site]} for site in range(3)]
    with pytest.warns(AccuracyWarning, match="U = 2 times the factor analysis.U = 2 makes U = 4"):
        result = run(config("kagome", 2, size=[2, 2], filling=3, kanamori=shells))
    assert "makes U = 4" in "".join(reports.answer(result._store))
    with pytest.warns(AccuracyWarning, match="the factor U = 3 makes U = 6"):
        np.testing.assert_allclose(result.self_energy(3, matsubara=1).static[0, 0, 0, 0], 3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"lattice": "hexagonal"}, 'lattice must be "chain" or "square"'),
        ({"size": [6]}, r'size must be like \[6, 6\] for lattice = "honeycomb"'),
        ({"t": None}, "model.t is missing; it is the hopping"),
        ({"t": None, "band": [[0.0]]}, "lattice goes with t, not with band"),
        ({"cell": [[1, 0], [0, 1]]}, "scaled or turned"),
        ({"spin_orbitals": True}, "does not go with lattice"),
    ],
)
def test_bad_input_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        read_run(config("honeycomb", **model))
