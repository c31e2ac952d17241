"""One task: sample a block of topologies, and return their amplitudes."""

from dataclasses import dataclass, replace
from math import perm
from statistics import fmean
from typing import Self

import numpy as np
from numpy.random import SeedSequence
from numpy.typing import DTypeLike, NDArray

from rfdiagmc.diagrams.polarisations import Graph
from rfdiagmc.engines.closed_form.family import Diagrams
from rfdiagmc.engines.closed_form.kernel.accumulator import Accumulator
from rfdiagmc.engines.closed_form.sampling.backend import checked_backend
from rfdiagmc.engines.closed_form.sampling.batches import Sampler
from rfdiagmc.engines.closed_form.states import States
from rfdiagmc.engines.engine import Setting, Task
from rfdiagmc.errors import RunError
from rfdiagmc.model.model import Model

_FEWEST_SAMPLES, _FEWEST_GRAPHS = 256, 4  # of a shortened task


@dataclass(frozen=True, eq=False)
class DiagramTask(Task[Diagrams]):
    graphs: dict[int, Graph]

    @property
    def label(self) -> str:
        return f"topologies{min(self.graphs)}..{max(self.graphs)}"

    def shortened(self, samples: int) -> Self:
        """A few of its graphs; and more, once each has all its samples."""
        family = self.family
        count = _FEWEST_GRAPHS * -(-samples // max(family.samples, _FEWEST_SAMPLES))
        graphs = dict(list(self.graphs.items())[:: -(-len(self.graphs) // count)])
        family = replace(family, topologies=len(graphs), per_block=len(graphs))
        if samples < family.samples:
            # A full sum cannot be cut short, and its terms cost what random points do.
            method = "random" if family.method == "full" else family.method
            family = replace(family, samples=samples, method=method)
        if family.scheme.merged and family.method != "full":
            family = replace(family, copies=fmean(x.multiplicity for x in graphs.values()))
        return replace(self, family=family, cells=self.cells._replace(block=0), graphs=graphs)


@dataclass(frozen=True, eq=False)
class DiagramSetting(Setting):
    model: Model  # its h has a result's orbitals alone: the states say all that a task needs
    states: States
    energy_step: float
    cancelled_loops: bool  # whether the series starts from the Hartree–Fock solution

    def compute(self, task: DiagramTask, dtype: DTypeLike = np.float64) -> NDArray[np.float64]:
        """The amplitudes of one chunk, as [k, δμ, channel, Taylor, power, pole]."""
        model, states, family, cells = self.model, self.states, task.family, task.cells
        backend = checked_backend(self.executor, len(cells.delta_mu))
        observable, (root, replica) = family.observable, cells.replica
        loops = self.cancelled_loops and family.two_legs > 0
        offset = loops * (states.top + 1)
        sampler = Sampler(
            model, states, backend, family.scheme, observable, family.channels, offset
        )
        graphs = list(task.graphs.values())
        # The round shares a word, since a longer key would be that of a stream's spawned child.
        key = (replica, observable.stream, family.order, family.two_legs + (family.round << 16))
        streams = [SeedSequence(root, spawn_key=(*key, index)) for index in task.graphs]
        derivative = observable.derivatives
        taylor = range(cells.taylor.start + derivative, cells.taylor.stop + derivative)
        bottom = states.lowest * self.energy_step - model.mu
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
                energy_step=self.energy_step,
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
            raise RunError(
                f"the amplitudes of {family.name} overflow; use energy units nearer to 1"
            )
        return amplitudes * np.array([perm(m, derivative) for m in taylor])[:, None, None]
