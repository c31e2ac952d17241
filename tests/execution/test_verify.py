"""Checking a store against the NumPy executor."""

import shutil

import pytest

import rfdiagmc
from rfdiagmc.cli import main
from rfdiagmc.engines.registry import open_store
from runs import ROOT, assert_same_bits, contents, hubbard

CONFIG = hubbard([4, 4], 3, delta_mu=[0, 0.1, 0.2], k=[[0, 0], [0, 1]], samples=200, seeds=12)


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/stores/*.zarr")), ids=lambda p: p.stem)
def test_released_stores_agree(path):
    before = contents(path)
    verdicts = rfdiagmc.verify(path, chunks=99)
    assert len(verdicts) == len(rfdiagmc.open_result(path)._store.manifest.parts)
    assert all(verdicts.values())
    assert contents(path) == before


def test_terms_that_vanish_by_symmetry_agree(run):
    half_filled = {"t_prime": 0.0, "mu_tilde": 0.0}
    result = run(hubbard([2, 2], 5, model=half_filled, method="full", energy_step=0.001))
    assert all(rfdiagmc.verify(result.path).values())


@pytest.mark.parametrize(("seeds", "factor"), [(range(12), 1 + 1e-5), ([7], 0.0), ([3], 5.0)])
def test_wrong_chunks_are_found_and_the_advice_mends_them(run, capsys, seeds, factor):
    store = open_store(run(CONFIG).path)
    part = next(part for part in store.manifest.parts if part.family == "sigma_order3")
    for chunk in ((seed, 0, 0, 0) for seed in seeds):
        values = store.read_chunk(part, chunk)
        values[:, 1:] *= factor
        store.write_chunk(part, chunk, values)

    assert main(["verify", str(store.path)]) == 1
    output, advice = capsys.readouterr()
    (wrong,) = (line.split()[1] for line in output.splitlines() if line.startswith("WRONG"))
    assert "Delete the folders marked WRONG, and repeat the run" in advice
    shutil.rmtree(wrong)
    assert_same_bits(run(CONFIG, store.path), run(CONFIG))
    assert main(["verify", str(store.path)]) == 0
