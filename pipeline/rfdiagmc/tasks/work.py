"""One task: sample a block of topologies, and return their amplitudes."""

from dataclasses import dataclass

import numpy as np
from numpy.random import SeedSequence
from numpy.typing import DTypeLike, NDArray

from rfdiagmc.diagrams.topology import Topology
from rfdiagmc.errors import RunError
from rfdiagmc.kernel.accumulator import Accumulator
from rfdiagmc.model.model import Model, States
from rfdiagmc.sampling.backend import checked_backend
from rfdiagmc.sampling.batches import Sampler
from rfdiagmc.store.manifest import DENSITY, Cells, Family


@dataclass(frozen=True, eq=False)
class Setting:
    """What all tasks of a run share."""

    model: Model
    states: States
    energy_step: float
    executor: str


@dataclass(frozen=True, eq=False)
class Task:
    family: Family
    graphs: dict[int, Topology]
    cells: Cells


def compute(setting: Setting, task: Task, dtype: DTypeLike = np.float64) -> NDArray[np.float64]:
    """The amplitudes of one chunk, as [k, δμ, channel, Taylor, power, pole]."""
    model, states, family, cells = setting.model, setting.states, task.family, task.cells
    backend = checked_backend(setting.executor, len(cells.delta_mu))
    sampler = Sampler(model, states, backend)
    graphs = list(task.graphs.values())
    closed = family.quantity == DENSITY
    root, replica = cells.replica
    streams = [
        SeedSequence(root, spawn_key=(replica, int(closed), family.order, family.two_legs, index))
        for index in task.graphs
    ]
    # The density of the Hubbard model is the derivative of its vacuum diagrams.
    derivative = int(closed and model.is_hubbard)
    taylor = range(cells.taylor.start + derivative, cells.taylor.stop + derivative)
    bottom = states.lowest * setting.energy_step - model.mu

    results = []
    for site in cells.sites:
        accumulator = Accumulator(
            backend.executor,
            vertices=graphs[0].vertices,
            lines=len(graphs[0].lines),
            closed=closed,
            taylor=taylor,
            channels=family.channels,
            top_level=states.top,
            energy_step=setting.energy_step,
            shifts=[bottom + delta_mu for delta_mu in cells.delta_mu],
            beta=1 / model.temperature,
            dtype=dtype,
        )
        for batch in sampler.batches(graphs, streams, family.method, family.samples, site):
            accumulator.add(batch)
        results.append(accumulator.amplitudes())
    amplitudes = np.stack(results)
    if not np.isfinite(amplitudes).all():
        raise RunError(f"the amplitudes of {family.name} overflow; use energy units nearer to 1")
    return amplitudes * np.array(taylor)[:, None, None] if derivative else amplitudes
