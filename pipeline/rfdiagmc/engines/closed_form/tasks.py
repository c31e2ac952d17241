"""One task: sample a block of topologies, and return their amplitudes."""

from dataclasses import dataclass, replace
from math import perm

import numpy as np
from numpy.random import SeedSequence
from numpy.typing import DTypeLike, NDArray

from rfdiagmc.diagrams.polarisations import Graph
from rfdiagmc.engines.closed_form.calculation import Calculation
from rfdiagmc.engines.closed_form.kernel.accumulator import Accumulator
from rfdiagmc.engines.closed_form.sampling.backend import checked_backend
from rfdiagmc.engines.closed_form.sampling.batches import Sampler
from rfdiagmc.engines.closed_form.states import States
from rfdiagmc.errors import RunError
from rfdiagmc.model.model import Model, part_of
from rfdiagmc.store.manifest import Cells, Family


@dataclass(frozen=True, eq=False)
class Setting:
    """What all tasks of a run share."""

    model: Model  # its h has the kept orbitals alone: the states say all that a task needs
    states: States
    energy_step: float
    executor: str
    cancelled_loops: bool  # whether the series starts from the Hartree–Fock solution

    @classmethod
    def of(cls, calculation: Calculation, executor: str) -> "Setting":
        model, cancelled = calculation.model, calculation.mean_field is not None
        model = replace(model, hamiltonian=part_of(model.hamiltonian, model.columns))
        return cls(model, calculation.states, calculation.energy_step, executor, cancelled)


@dataclass(frozen=True, eq=False)
class Task:
    family: Family
    graphs: dict[int, Graph]
    cells: Cells


def compute(setting: Setting, task: Task, dtype: DTypeLike = np.float64) -> NDArray[np.float64]:
    """The amplitudes of one chunk, as [k, δμ, channel, Taylor, power, pole]."""
    model, states, family, cells = setting.model, setting.states, task.family, task.cells
    backend = checked_backend(setting.executor, len(cells.delta_mu))
    observable, (root, replica) = family.observable, cells.replica
    loops = setting.cancelled_loops and family.two_legs > 0
    offset = loops * (states.top + 1)
    sampler = Sampler(model, states, backend, family.scheme, observable, family.channels, offset)
    graphs = list(task.graphs.values())
    # The round shares a word, since a longer key would be that of a stream's spawned child.
    key = (replica, observable.stream, family.order, family.two_legs + (family.round << 16))
    streams = [SeedSequence(root, spawn_key=(*key, index)) for index in task.graphs]
    derivative = observable.derivatives(not model.is_hubbard)
    taylor = range(cells.taylor.start + derivative, cells.taylor.stop + derivative)
    bottom = states.lowest * setting.energy_step - model.mu
    factors = observable.beta_factors

    def accumulator(beta: float) -> Accumulator:
        return Accumulator(
            backend.executor,
            vertices=graphs[0].vertices,
            lines=len(graphs[0].lines),
            closed=observable.closed,
            charge=observable.charge,
            cancelled_loops=loops,
            taylor=taylor,
            channels=family.channels if len(factors) == 1 else 1,
            top_level=states.top,
            energy_step=setting.energy_step,
            shifts=[bottom + delta_mu for delta_mu in cells.delta_mu],
            beta=beta,
            dtype=dtype,
        )

    results = []
    for site in cells.sites:
        accumulators = [accumulator(factor / model.temperature) for factor in factors]
        for batch in sampler.batches(graphs, streams, family.method, family.samples, site):
            for each in accumulators:
                each.add(batch)
        results.append(observable.combined([each.amplitudes() for each in accumulators]))
    amplitudes = np.stack(results)
    if not np.isfinite(amplitudes).all():
        raise RunError(f"the amplitudes of {family.name} overflow; use energy units nearer to 1")
    return amplitudes * np.array([perm(m, derivative) for m in taylor])[:, None, None]
