"""Compares the compiled vertices with NumPy's, before a process relies on them."""

from functools import cache
from importlib import import_module
from itertools import product
from types import ModuleType

import numpy as np

from rfdiagmc.diagrams.families import general_density, general_self_energy
from rfdiagmc.engines.closed_form.sampling import numpy_vertices
from rfdiagmc.engines.closed_form.sampling.vertices import CELLS, Vertices, schedule_of, vertices_of
from rfdiagmc.engines.closed_form.states import States
from rfdiagmc.model.model import GeneralModel
from rfdiagmc.notices import in_one_line, notify

_ORBITALS, _SAMPLES = 3, 150  # more than one block of the compiled loop


@cache
def checked_vertex_loops() -> ModuleType:
    """The compiled module; or NumPy's, if the compiled one is faulty."""
    try:
        loops = import_module("rfdiagmc.engines.closed_form.sampling.compiled_vertices")
        if _agrees(loops):
            return loops
        problem = "the weights differ"
    except Exception as error:  # whatever stops the compiler, NumPy can still do the work
        problem = in_one_line(error)
    notify(f"The compiled vertices failed their check ({problem}), so NumPy evaluates them")
    return numpy_vertices


def _agrees(loops: ModuleType) -> bool:
    rng = np.random.default_rng(0)
    graphs = (general_self_energy(4, 0, False)[5], general_density(2, 1, True)[0])
    for sites, is_complex in product((1, 4), (False, True)):
        vertices = _random_vertices(rng, sites, is_complex)
        for graph, guided in product(graphs, (False, True)):
            schedule = schedule_of(graph, 2)
            shape = (schedule.legs.max() + 1, _SAMPLES)
            found = _ORBITALS * rng.integers(0, sites, shape, np.int32)[schedule.legs]
            digits = rng.integers(0, _ORBITALS, shape, np.int32)
            if guided:
                digits[schedule.inner[:, 0]] = rng.integers(0, CELLS, _SAMPLES)
            arguments = (vertices, schedule, found, digits, guided, 0.7)
            levels, weights = loops.weighted_samples(*arguments)
            right_levels, right_weights = numpy_vertices.weighted_samples(*arguments)
            if not np.array_equal(levels, right_levels) or not np.allclose(
                weights, right_weights, rtol=0, atol=1e-11 * abs(right_weights).max()
            ):
                return False
    return True


def _random_vertices(rng: np.random.Generator, sites: int, is_complex: bool) -> Vertices:
    """With zeros in the tensor, and a shift of zero so that some samples are dropped."""
    n, unit = _ORBITALS, [1, 1j * is_complex]
    tensor = (rng.normal(size=(n, n, n, n, 2)) * (rng.random((n, n, n, n, 2)) < 0.3) * unit).sum(-1)
    vectors = (rng.normal(size=(sites, n, n, 2)) * unit).sum(-1)
    levels = np.arange(sites * n, dtype=np.int32).reshape(sites, n)
    model = GeneralModel(np.zeros((sites, n, n)), temperature=1.0, mu=0.0, interaction=tensor)
    return vertices_of(model, States(levels, 0, vectors, np.arange(n) / 2))
