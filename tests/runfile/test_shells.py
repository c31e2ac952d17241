"""Shells on several atoms, the order of spins, double counting, and models of many orbitals."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import rfdiagmc
from rfdiagmc import AccuracyWarning, InputError, limits
from rfdiagmc.runfile.reader import read_run
from runs import assert_within_errors

ATOM, SHELL = np.array([[-0.3, 0.1], [0.1, 0.2]]), {"U": 1.0, "J": 0.15}


def config(order=3, sampling=(), **model):
    return {
        "model": {"temperature": 0.25} | model,
        "series": {"max_order": order},
        "sampling": {"energy_step": 0.02, "method": "full"} | dict(sampling),
    }


def quietly(run, content):
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        return run(content)


def green(result):
    return result.green_function(matsubara=2).green


@pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")
@pytest.mark.parametrize(("key", "one", "two"), [("filling", 1.6, 3.2), ("mu", 0.3, 0.3)])
def test_two_uncoupled_atoms_are_one_atom_twice(run, key, one, two):
    atom = green(run(config(hamiltonian=ATOM, kanamori=SHELL, **{key: one})))
    shells = [SHELL | {"orbitals": [0, 2]}, SHELL | {"orbitals": [1, 3]}]
    pair = green(run(config(hamiltonian=np.kron(ATOM, np.eye(2)), kanamori=shells, **{key: two})))
    np.testing.assert_allclose(pair, np.kron(atom.values, np.eye(2)), rtol=0, atol=1e-9)


def honeycomb(**model):
    hoppings = [{"R": R, "amplitude": -1, "orbitals": [0, 1]} for R in ([0, 0], [-1, 0], [0, -1])]
    return config(2, {"k": [[0, 0], [2 / 3, 4 / 3]]}, size=[3, 3], hoppings=hoppings, **model)


@pytest.mark.parametrize("count", [{"filling": 2}, {"mu_tilde": 0.0}])
def test_a_honeycomb_with_two_shells_is_the_explicit_tensor(run, count):
    tensor = np.zeros((2,) * 4)
    tensor[0, 0, 0, 0] = tensor[1, 1, 1, 1] = 3
    shells = [{"U": 3, "orbitals": [0]}, {"U": 3, "orbitals": [1]}]
    found = quietly(run, honeycomb(kanamori=shells, **count)).self_energy(matsubara=1)
    expected = run(honeycomb(interaction=tensor, **count)).self_energy(matsubara=1)
    xr.testing.assert_equal(found, expected)
    np.testing.assert_allclose(found.static.sel(order=1).squeeze(), 1.5 * np.eye(2), atol=1e-12)


def test_one_shell_across_atoms_is_warned_of(run):
    with pytest.warns(AccuracyWarning, match="as if they were on one atom"):
        run(honeycomb(kanamori={"U": 3}, mu_tilde=0.0))
    assert not read_run(honeycomb(kanamori={"U": 3, "orbitals": [0, 1]}, mu_tilde=0.0)).cautions


def test_a_cell_can_hold_four_t2g_atoms():
    shells = [SHELL | {"orbitals": list(range(a, a + 3))} for a in range(0, 12, 3)]
    spec = read_run(config(1, hamiltonian=np.zeros((12, 12)), kanamori=shells, filling=8))
    # Each of the five other states of an atom is filled by a third.
    np.testing.assert_allclose(spec.expansion.mean_field, (5 - 1.5) / 3 * np.eye(12), atol=1e-12)


@pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")
def test_spins_in_blocks_are_the_interleaved_model_reordered(run):
    rng, places = np.random.default_rng(0), [0, 2, 1, 3]
    coupling = np.kron([[0, 1j], [-1j, 0]], np.diag([0.1, -0.1]))
    h = np.kron(ATOM, np.eye(2)) + coupling + np.diag(rng.normal(0, 0.01, 4))
    model = {"spin_orbitals": True, "kanamori": SHELL, "filling": 1.5}
    interleaved = green(run(config(hamiltonian=h, **model)))
    blocks = h[places][:, places]
    found = green(run(config(hamiltonian=blocks, spin_order="blocks", **model)))
    np.testing.assert_allclose(found, interleaved.isel(row=places, column=places), atol=1e-10)

    def cautions(h, **order):
        return " ".join(read_run(config(hamiltonian=h, **model, **order)).cautions)

    assert 'spin_order = "blocks"' in cautions(blocks)
    assert 'spin_order = "interleaved"' in cautions(h, spin_order="blocks")
    assert "spin_order" not in cautions(h) + cautions(blocks, spin_order="blocks")


@pytest.mark.parametrize("places", [[0, 1, 2, 3], [0, 2, 1, 3]])
def test_a_spinor_file_that_is_not_declared_is_warned_of(tmp_path, places):
    def cautions(h, **keys):
        lines = [f"0 0 0 {a + 1} {b + 1} {x.real} {x.imag}" for (b, a), x in np.ndenumerate(h.T)]
        (path := tmp_path / "a_hr.dat").write_text("\n".join(["", "4", "1", "1", *lines, ""]))
        shell = SHELL | {"orbitals": [0, 1]}
        content = config(1, {"k": [[0]]}, wannier90=path, size=[2], kanamori=shell, filling=2)
        content["model"] |= keys
        return " ".join(read_run(content).cautions)

    h = np.kron(ATOM, np.eye(2)) + np.kron([[0, 1j], [-1j, 0]], np.diag([0.1, -0.1]))
    h = h[places][:, places]
    assert "Kramers pairs" in cautions(h)
    assert "Kramers pairs" not in cautions(h, spin_orbitals=False)
    assert "Kramers pairs" not in cautions(h + np.diag([0, 0, 0, 0.2]))


def test_swapped_couplings_are_warned_of():
    spec = read_run(config(hamiltonian=ATOM, kanamori={"U": 0.15, "J": 1}, mu=0))
    assert "are U and J swapped" in " ".join(spec.cautions)


def test_a_filling_that_leaves_the_shells_empty_is_warned_of(run):
    model = {"hamiltonian": np.diag([-4.0, 0.0]), "kanamori": [{"U": 0.5, "orbitals": [1]}]}
    with pytest.warns(AccuracyWarning, match="hold 0.00 of 2 electrons"):
        run(config(1, filling=1, **model))
    np.testing.assert_allclose(quietly(run, config(1, filling=3, **model)).density().electrons, 3)


def removed(choice, orbitals, filling, **shell):
    """What double counting takes from a degenerate shell, and the shell's Hartree–Fock field."""
    model = {"kanamori": [shell], "double_counting": choice, "filling": filling}
    calculation = read_run(config(1, hamiltonian=np.zeros((orbitals,) * 2), **model)).expansion
    return -calculation.model.hamiltonian[0, 0], calculation.mean_field[0, 0]


@given(st.integers(1, 5), st.floats(0.1, 0.9), st.floats(0, 0.3))
def test_around_mean_field_is_the_field_of_an_even_occupation(orbitals, share, J):
    for choice in ("amf", "hartree-fock"):
        potential, field = removed(choice, orbitals, 2 * orbitals * share, U=1.5, J=J)
        assert potential == pytest.approx(field)


def test_the_other_double_countings():
    # For three orbitals Held's mean repulsion is U − 2J; Slater's are U − 4J/3 and 5J/3.
    assert removed("held", 3, 4, U=3, J=0.6)[0] == pytest.approx(1.8 * 3.5)
    assert removed("fll", 3, 4, U=3, J=0.6)[0] == pytest.approx(2.2 * 3.5 - 1.0 * 1.5)
    assert removed("fll", 1, 1.2, U=3)[0] == pytest.approx(3 * 0.7)
    assert removed(0.7, 2, 1.2, U=3)[0] == pytest.approx(0.7)


def test_hartree_fock_double_counting_starts_from_h_itself():
    h = np.pad(ATOM, (0, 1)) + 0.2 * np.eye(3)[::-1]
    model = {"kanamori": SHELL | {"orbitals": [0, 1]}, "double_counting": "hartree-fock"}
    calculation = read_run(config(hamiltonian=h, filling=2.5, **model)).expansion
    np.testing.assert_allclose(calculation.free_model.hamiltonian, h, atol=1e-12)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"kanamori": [SHELL, SHELL]}, r"kanamori\[0\].orbitals is missing"),
        ({"kanamori": [SHELL | {"orbitals": [0]}] * 2}, r"belongs to model.kanamori\[0\]"),
        ({"kanamori": [SHELL | {"orbitals": [2]}]}, "from 0 to 1"),
        ({"spin_order": "blocks"}, "goes with spin_orbitals"),
        ({"double_counting": [1, 2]}, "one for each of 1"),
        ({"double_counting": "lda"}, '"fll"'),
        ({"double_counting": "fll", "filling": None, "mu_tilde": 0}, "mu_tilde has its own"),
        ({"frozen_core": 1}, "goes with fcidump"),
        ({"hamiltonian": np.eye(30)}, "name up to 24"),
        ({"hamiltonian": np.eye(300)}, "the limit is 256"),
    ],
)
def test_bad_shells_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        read_run(config(**{"hamiltonian": ATOM, "kanamori": SHELL, "filling": 2} | model))


def chain(bands, length, seed=0):
    """Random hoppings, with two correlated orbitals near μ among the others."""
    rng = np.random.default_rng(seed)
    local, hop = rng.normal(size=(2, bands, bands, 2)) @ [0.25, 0.1j] / bands**0.5
    local += np.diag(np.linspace(-1, 1, bands))
    h = local + np.exp(2j * np.pi * np.arange(length) / length)[:, None, None] * hop
    shell = SHELL | {"orbitals": [bands // 2 - 1, bands // 2]}
    return {"hamiltonian": h + h.conj().swapaxes(1, 2), "kanamori": [shell]}


@pytest.mark.filterwarnings("ignore::rfdiagmc.AccuracyWarning")
@pytest.mark.parametrize("count", [{"filling": 3.3}, {"mu": 0.4}, {"mu_tilde": 0.1}])
def test_keeping_the_correlated_orbitals_alone_changes_nothing(run, monkeypatch, count):
    content = config(3, {"k": [[0], [1]]}, **chain(4, 2), **count)
    whole = run(content)
    monkeypatch.setattr(limits, "ORBITALS", 3)
    kept = rfdiagmc.open_result(run(content).path)
    for call in (
        lambda x: x.green_function(omega=[-0.4, 0.3], eta=0.3)[["green"]],
        lambda x: x.density()[["density", "electrons"]],
        lambda x: x.estimate().momentum_distribution()[["occupation"]],
    ):
        found = call(kept)
        assert found.row.values.tolist() == [1, 2]
        atol = 2e-3 if "occupation" in found else 1e-10  # the estimate weighs the bands otherwise
        xr.testing.assert_allclose(found, call(whole).sel(row=[1, 2], column=[1, 2]), atol=atol)


def test_bands_that_are_drawn_by_their_weight_give_the_full_sum(run, executor):
    content = config(2, {"k": [[1]]}, **chain(26, 2), filling=25.0, double_counting="fll")
    content["series"]["density_order"] = 1
    expected = run(content).self_energy(matsubara=2)
    content["sampling"] |= {"method": "lattice", "samples": 4000, "seeds": 12}
    found = run(content).self_energy(matsubara=2)
    assert_within_errors(found.term, found.term_error, expected.term, 5)
    assert 0 < abs(found.term_error).max() < 0.02 * abs(expected.term).max()


def test_the_count_of_a_large_model_is_sampled_without_bias(run, monkeypatch):
    content = config(2, {"k": [[0]]}, **chain(5, 3), filling=4.2)
    expected = run(content).density()
    monkeypatch.setattr(limits, "ORBITALS", 3)
    content["sampling"] |= {"method": "lattice", "samples": 300, "seeds": 12}
    found = run(content).density()
    assert_within_errors(found.mu, found.mu_error, expected.mu, 5)
    assert 0 < found.mu_error[-1] < 0.1 * abs(expected.mu.diff("order")[-1])
