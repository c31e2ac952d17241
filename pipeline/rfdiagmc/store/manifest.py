"""What a store is meant to hold, and where. It changes in one atomic write."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import product, zip_longest
from math import prod
from typing import Any, NamedTuple

from rfdiagmc.engines.closed_form.observables import OBSERVABLES, Observable
from rfdiagmc.engines.closed_form.sampling.scheme import Scheme
from rfdiagmc.errors import InputError
from rfdiagmc.model.brillouin import Momentum, distinct, site_of
from rfdiagmc.model.zone import Zone, zone_of
from rfdiagmc.runfile.spec import Analysis
from rfdiagmc.series.coverage import Coverage

DIMENSIONS = ("seed", "block", "k", "delta_mu", "channel", "taylor", "power", "pole")

_INTERACTION_KEYS = ("interaction", "kanamori", "fcidump")

Replica = tuple[int, int]  # the root seed, and the index under it
Site = tuple[int, ...]
Grids = tuple[tuple[int, ...], ...]
Chunk = tuple[int, ...]  # its position along the first four dimensions


@dataclass(frozen=True)
class Family:
    """The diagrams of one quantity with equal numbers of interactions and of state shifts.

    Their sum may be sampled in several rounds, each of which is a family; see `rounds.py`.
    """

    quantity: str
    order: int
    two_legs: int
    topologies: int
    per_block: int  # consecutive topologies that are stored as one sum
    method: str
    samples: int  # per topology and seed
    taylor: int  # how many Taylor coefficients are needed
    channels: int
    powers: int
    poles: int
    lowest_pole: int  # pole j lies at (lowest_pole + j)·Δω + charge·(δμ − μ)
    scheme: Scheme = field(default_factory=Scheme)
    copies: float = 1.0  # if merged: how many diagrams a topology here stands for, on average
    round: int = 0  # each has random streams of its own
    variant: int = 0  # tells apart the families of one round, as from jobs with other samples
    roots: tuple[int, ...] = ()  # the root seeds that have it; all, if a stored manifest has none

    @property
    def observable(self) -> Observable:
        return OBSERVABLES[self.quantity]

    @property
    def sum_name(self) -> str:
        shifts = f"_shifts{self.two_legs}" if self.two_legs else ""
        return f"{self.quantity}_order{self.order}{shifts}"

    @property
    def name(self) -> str:
        numbers = {"round": self.round, "variant": self.variant}
        return self.sum_name + "".join(f"_{word}{n}" for word, n in numbers.items() if n)

    @property
    def recipe(self) -> "Family":
        """All that decides the numbers of a cell."""
        return replace(self, taylor=1, copies=1.0, variant=0, roots=())

    @property
    def samples_order(self) -> int:
        """The order whose `samples` it takes, if Σ has so high a one."""
        return max(self.total_order + self.observable.operators, 2)

    @property
    def total_order(self) -> int:
        return self.order + self.two_legs

    @property
    def blocks(self) -> int:
        return -(-self.topologies // self.per_block)

    def block(self, index: int) -> range:
        return range(self.topologies)[index * self.per_block : (index + 1) * self.per_block]

    def cell_bytes(self, taylor: int) -> int:
        return 8 * self.channels * taylor * self.powers * self.poles


class Cells(NamedTuple):
    """What one chunk holds."""

    replica: Replica
    block: int
    sites: tuple[Site, ...]
    delta_mu: tuple[float, ...]
    taylor: range


@dataclass(frozen=True)
class Part:
    """One array of amplitudes. It is never resized: a run that asks for more adds parts."""

    family: str
    replicas: tuple[Replica, ...]
    blocks: int
    sites: tuple[Site, ...]
    delta_mu: tuple[float, ...]
    taylor: tuple[int, ...]
    chunk: tuple[int, int]  # momenta and δμ values per chunk

    @cached_property
    def name(self) -> str:
        # Named by content, so that chunks left by another plan can never be taken for these.
        return f"{self.family}_{checksum(asdict(self))[:8]}"

    @cached_property
    def positions(self) -> tuple[dict[Any, int], ...]:
        """Where each replica, site, δμ and Taylor coefficient lies along its axis."""
        axes = (self.replicas, self.sites, self.delta_mu, self.taylor)
        return tuple({value: index for index, value in enumerate(axis)} for axis in axes)

    def chunks(self) -> Iterator[Chunk]:
        """All of them, within the scope or not."""
        lengths = (len(self.replicas), self.blocks, len(self.sites), len(self.delta_mu))
        sizes = (1, 1, *self.chunk)
        return product(*(range(-(-n // size)) for n, size in zip(lengths, sizes, strict=True)))

    def selection(self, chunk: Chunk) -> tuple[int, int, slice, slice]:
        k, delta_mu = (
            slice(i * n, (i + 1) * n) for i, n in zip(chunk[2:], self.chunk, strict=True)
        )
        return chunk[0], chunk[1], k, delta_mu

    def cells(self, chunk: Chunk) -> Cells:
        seed, block, k, delta_mu = self.selection(chunk)
        taylor = range(self.taylor[0], self.taylor[-1] + 1)
        return Cells(self.replicas[seed], block, self.sites[k], self.delta_mu[delta_mu], taylor)


@dataclass(frozen=True)
class Scope:
    """What a result covers."""

    max_order: int = 0
    density_order: int = 0
    delta_mu: tuple[float, ...] = ()  # ascending
    k: tuple[Momentum, ...] = ()
    replicas: tuple[Replica, ...] = ()
    rounds: tuple[str, ...] = ()  # the families that count, beside those of round 0
    budgets: tuple[float, ...] = ()  # each `time_budget` that has been shared out
    vacuum_order: int = 0
    spin_charge_order: int = -1  # a response begins at order 0
    pair_order: int = -1
    current_order: int = -1
    q: tuple[Momentum, ...] = ()
    # Of a zone run: the grid of each order from 0 (the last serves higher ones), and its symmetry.
    k_grids: Grids = ()
    q_grids: Grids = ()
    symmetries: tuple[tuple[Any, ...], ...] = ()

    @property
    def roots(self) -> set[int]:
        return {root for root, _ in self.replicas}

    def top_order(self, family: Family) -> int:
        return getattr(self, family.observable.order_key)

    def joined(self, later: "Scope", size: tuple[int, ...]) -> "Scope":
        keys = (observable.order_key for observable in OBSERVABLES.values())
        return replace(
            self,
            **{key: max(getattr(self, key), getattr(later, key)) for key in keys},
            delta_mu=tuple(sorted({*self.delta_mu, *later.delta_mu})),
            k=distinct(later.k + self.k, size),
            q=distinct(later.q + self.q, size),
            k_grids=_finer(self.k_grids, later.k_grids),
            q_grids=_finer(self.q_grids, later.q_grids),
            symmetries=self.symmetries or later.symmetries,
            replicas=tuple(sorted({*self.replicas, *later.replicas})),
            budgets=tuple(sorted({*self.budgets, *later.budgets})),
        )


@dataclass(frozen=True)
class Manifest:
    """Parts may reach beyond the scope where a run was given up; a later run can use them."""

    identity: dict[str, Any]  # "section.key": value, for all that no later run may change
    orbitals: int
    scope: Scope
    settled: Scope  # the scope when a run last finished, which no later run takes back
    families: dict[str, Family]
    parts: tuple[Part, ...]
    analysis: Analysis
    run_files: tuple[str, ...]  # the latest is last
    code_versions: tuple[str, ...]
    # What format 2 adds has a default, here and in the classes above, that means format 1.
    format_version: int = 1

    @property
    def size(self) -> tuple[int, ...]:
        return tuple(self.identity["model.size"])

    @property
    def general(self) -> bool:
        """Whether the model is other than one band with a Hubbard U."""
        return any(f"model.{key}" in self.identity for key in _INTERACTION_KEYS)

    @property
    def tasks(self) -> int:
        return sum(prod(map(len, self.chunk_indices(part))) for part in self.parts)

    def counts(self, family: Family) -> bool:
        """False for a round that was given up."""
        return not family.round or family.name in self.scope.rounds

    def rounds(self, family: Family) -> list[Family]:
        """The families that count towards the same sum as this one, early rounds first."""
        same = (x for x in self.families.values() if x.sum_name == family.sum_name)
        return sorted(filter(self.counts, same), key=lambda x: (x.round, x.variant))

    def wanted(self, observable: Observable | None = None) -> list[Family]:
        """The families within the scope, low orders first."""
        families = sorted(self.families.values(), key=lambda x: (x.total_order, x.name))
        roots = self.scope.roots
        within = (x for x in families if self._reaches(x) and roots.intersection(x.roots))
        return [family for family in within if observable in (None, family.observable)]

    def sums(self, observable: Observable | None = None) -> list[Family]:
        """One family for each sum of diagrams within the scope; its rounds have the same poles."""
        first: dict[str, Family] = {}
        for family in self.wanted(observable):
            first.setdefault(family.sum_name, family)
        return list(first.values())

    def samples_order(self, family: Family) -> int:
        return min(family.samples_order, max(self.scope.max_order, 2))

    def replicas(self, family: Family) -> list[Replica]:
        return [replica for replica in self.scope.replicas if replica[0] in family.roots]

    def _reaches(self, family: Family) -> bool:
        return family.total_order <= self.scope.top_order(family) and self.counts(family)

    @cached_property
    def _sites(self) -> dict[str | None, tuple[Site, ...]]:
        origin = [(0.0,) * len(self.size)]
        keys = {observable.momenta_key for observable in OBSERVABLES.values()}
        momenta = {key: getattr(self.scope, key) if key else origin for key in keys}
        return {key: tuple(site_of(k, self.size) for k in momenta[key]) for key in keys}

    def chunk_indices(self, part: Part) -> list[list[int]]:
        """Along each of the first four dimensions, the chunks that reach into the scope."""
        family, scope = self.families[part.family], self.scope

        def touched(axis: Sequence[Any], wanted: Sequence[Any], length: int) -> list[int]:
            members = set(wanted)
            return sorted({i // length for i, value in enumerate(axis) if value in members})

        needed = self._reaches(family) and part.taylor[0] < family.taylor
        return [
            touched(part.replicas, self.replicas(family), 1),
            list(range(part.blocks * needed)),
            touched(part.sites, self.sites(family), part.chunk[0]),
            touched(part.delta_mu, scope.delta_mu, part.chunk[1]),
        ]

    def chunks(self) -> Iterator[tuple[Part, Chunk]]:
        return ((part, x) for part in self.parts for x in product(*self.chunk_indices(part)))

    def sites(self, family: Family) -> tuple[Site, ...]:
        listed = self._sites[family.observable.momenta_key]
        if zone := self.zone(family.observable, family.total_order):
            return tuple(dict.fromkeys([*listed, *(site_of(k, self.size) for k in zone.nodes)]))
        return listed

    def zone(self, observable: Observable, order: int | None = None) -> Zone | None:
        """The grid on which an order is stored, or else the finest; None but in a zone run."""
        key = observable.momenta_key
        if not (grids := getattr(self.scope, f"{key}_grids") if key else ()):
            return None
        used = grids[min(observable.fewest_interactions(self.general), len(grids) - 1) :]
        grid = max(used, key=prod) if order is None else grids[min(order, len(grids) - 1)]
        return zone_of(grid, self.scope.symmetries)

    def coverage(self, observable: Observable) -> Coverage:
        key = observable.momenta_key
        listed = getattr(self.scope, key) if key else ((0.0,) * len(self.size),)
        return Coverage(self.size, listed, self.zone(observable), self.analysis.k * (key == "k"))

    def widened(self, later: "Manifest") -> "Manifest":
        """The scope of both, with the families and parts of this one. Later momenta come first."""
        check_identity(self.identity, later.identity)
        return replace(
            self,
            identity=self.identity | later.identity,
            scope=self.scope.joined(later.scope, self.size),
            analysis=later.analysis,
            run_files=_appended(self.run_files, later.run_files),
            code_versions=_appended(self.code_versions, later.code_versions),
        )

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Manifest":
        fields = _with_tuples(content)
        fields["identity"] = content["identity"]
        fields["parts"] = tuple(Part(**part) for part in fields["parts"])
        for name in ("scope", "settled"):
            fields[name] = Scope(**fields[name])
        roots = {root for x in (fields["scope"], *fields["parts"]) for root, _ in x.replicas}
        every = {"roots": tuple(sorted(roots))}
        fields["families"] = {
            name: Family(**every | x | {"scheme": Scheme(**x.get("scheme", {}))})
            for name, x in fields["families"].items()
        }
        fields["analysis"] = Analysis(**fields["analysis"])
        return cls(**fields)


def check_identity(stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    # These change other keys too, and are the cause that the user must hear of.
    causes = ("series.kind", "model.frozen_core", "model.active_orbitals")
    for key in sorted(wanted | stored, key=lambda key: (key not in causes, key not in wanted)):
        old, new = stored.get(key), wanted.get(key)
        # A response can be added to a store, or left out of a later run.
        optional = key.startswith("response.") and None in (old, new)
        # The cell changes no amplitude but the current's.
        if old != new and not optional and (key != "model.cell" or "response.velocity" in stored):
            old, new = ("not set" if value is None else value for value in (old, new))
            raise InputError(f"{key} differs: {old} is stored, not {new}; choose another store")


def checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _finer(first: Grids, second: Grids) -> Grids:
    return tuple(max(pair, key=prod) for pair in zip_longest(first, second, fillvalue=(0,)))


def _appended(earlier: tuple[str, ...], later: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(entry for entry in earlier if entry not in later) + later


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
