"""One task: a block of one order's samples, at one δμ."""

import threading

import numpy as np

from rfdiagmc.engines.determinants.lattice.box import Box, Layout
from rfdiagmc.engines.determinants.lattice.family import Minors
from rfdiagmc.engines.determinants.lattice.integrand import QUANTITIES
from rfdiagmc.engines.determinants.lattice.sampler import LatticeSampler
from rfdiagmc.engines.determinants.lattice.starts import unrounded
from rfdiagmc.engines.engine import Task
from rfdiagmc.errors import RunError
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.numerics.memo import Memo
from rfdiagmc.numerics.threads import one_blas_thread
from rfdiagmc.reference.expansion import Expansion

_latest = threading.local()  # each thread keeps the lines of its last run


def compute(start: Expansion, identity: str, task: Task[Minors], executor: str) -> Array:
    """The `identity` tells one model from another."""
    family, cells = task.family, task.cells
    root, replica = cells.replica
    seed = [family.order, cells.block, QUANTITIES.index(family.quantity), family.round]
    seed += [replica, 1, root]
    with one_blas_thread():
        box, mu = (
            vars(_latest)
            .setdefault("memo", Memo())
            .get((identity, family.layout), lambda: _box(start, family.layout))
        )
        each = [
            LatticeSampler(box, mu - x, family.order, family.quantity, executor).moments(
                family.thinning, family.draws(x), seed, family.moments, cells.taylor
            )
            for x in cells.delta_mu
        ]
    if not np.isfinite(each).all():
        raise RunError(f"the determinants of {family.name} overflow; use energy units nearer to 1")
    return np.array(each)[None, :, None] / family.blocks


def _box(start: Expansion, layout: Layout) -> tuple[Box, float]:
    box = Box(start.model, layout)
    return box, unrounded(start, box).model.mu
