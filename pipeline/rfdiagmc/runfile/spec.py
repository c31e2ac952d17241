"""What a run file says, once it is checked."""

from dataclasses import dataclass, field
from typing import Any

from rfdiagmc.model.brillouin import Momentum, Named
from rfdiagmc.model.geometry import Cell
from rfdiagmc.model.local_lattice import LocalLattice
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.runfile.momenta import Momenta

START = "series.hartree_fock_start"  # in the identity of a run that has one
ON_EACH_SITE = "a Hubbard U on each site"  # the identity's interaction, if [model] gives none
ENGINE, USUAL_ENGINE = "sampling.engine", "closed-form"  # the identity names only another
DETERMINANTS = "determinants"  # the engine of an impurity
IMPURITY_START, LAST_TIME = "series.start", "series.max_time"
# For each operator of a response, the field of a store's scope that holds its top order.
OPERATORS = dict.fromkeys(("spin", "charge"), "spin_charge_order")
OPERATORS |= {"pair": "pair_order", "current": "current_order"}


@dataclass(frozen=True)
class Effort:
    """How much to sample: at most one of the first three is set, and none for a full sum or for
    an impurity that leaves it to the engine."""

    samples: dict[int, int] | None = None  # by order
    target_error: float | None = None
    time_budget: float | None = None
    target_frequency: complex = 0j
    target_window: float | None = None  # in its place: the real axis with this window


@dataclass(frozen=True)
class Response:
    operators: tuple[str, ...] = ()
    q: Momenta = field(default_factory=Momenta)
    max_order: int = 0
    samples: tuple[int, ...] = ()  # by order from 0; if empty, they follow those of Σ


@dataclass(frozen=True)
class Analysis:
    """What the launcher prints and plots."""

    U: tuple[float, ...]
    eta: float
    resolution: float | None  # for eta = 0
    omega: tuple[float, float, int]  # the arguments of linspace
    matsubara: int
    path: tuple[str | tuple[float, ...], ...]
    window: float | None = None
    smoothed: bool = False  # whether eta or window was asked for; if not, an estimate has neither
    operators: tuple[str, ...] = ()
    q_path: tuple[str | tuple[float, ...], ...] = ()
    cell: Cell = ()
    points: Named = ()  # empty for those of a cubic lattice
    fitted_range: bool = False  # whether pictures may choose their own range of ω
    k: tuple[Momentum, ...] = ()  # chosen on the command line, and never stored


@dataclass(frozen=True)
class BatchSystem:
    """The jobs to ask of a batch system."""

    kind: str
    jobs: int
    cores: int
    host: str | None
    interface: str | None
    options: dict[str, Any] = field(default_factory=dict)  # under dask-jobqueue's names


@dataclass(frozen=True, eq=False)
class Loop:
    lattice: LocalLattice
    tolerance: float
    max_iterations: int


@dataclass(frozen=True, eq=False)
class RunSpec:
    expansion: Expansion
    identity: dict[str, Any]  # "section.key": value, for all that no later run may change
    max_order: int
    density_order: int
    vacuum_order: int
    vacuum_share: float  # of the samples of its order
    response: Response
    delta_mu: tuple[float, ...]
    k: Momenta
    seed: int
    seeds: int
    effort: Effort
    favoured_frequency: complex | None  # for the sampler; None is the windowed real axis
    delta_mu_per_task: int | None
    analysis: Analysis
    batch_system: BatchSystem | None
    text: str
    cautions: tuple[str, ...] = ()  # about the model, found while it was read
    electrons: float | None = None  # that an FCIDUMP file asks for
    spin: int = 0  # and its MS2
    # Of an impurity, from `Engine.prepared`: by order, each stratum's share of the samples, and the
    # samples that it takes unless the effort says otherwise.
    shares: dict[int, tuple[float, ...]] = field(default_factory=dict)
    first_samples: dict[int, int] = field(default_factory=dict)
    time_share: float = 1.0  # of the time that those usually take
    matsubara_order: int = 0
    matsubara_samples: dict[int, int] = field(default_factory=dict)  # by order, if they are given
    piloted: tuple[Any, ...] = ()  # from `Engine.prepared`: the families of that order
    loop: Loop | None = None  # of DMFT; all else is then about its impurities
