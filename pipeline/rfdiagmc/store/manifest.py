"""What a store is meant to hold, and where. It changes in one atomic write."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import product, zip_longest
from math import prod
from typing import Any, Generic, TypeVar

from rfdiagmc.errors import InputError
from rfdiagmc.model.brillouin import Momentum, distinct, site_of
from rfdiagmc.model.zone import Zone, zone_of
from rfdiagmc.runfile.spec import ENGINE, Analysis
from rfdiagmc.series.coverage import Coverage
from rfdiagmc.store.family import Cells, Family, Replica, Site

DIMENSIONS = ("seed", "block", "k", "delta_mu", "channel", "taylor")  # then a family's own axes

_INTERACTION_KEYS = ("interaction", "kanamori", "fcidump")

F = TypeVar("F", bound=Family)
FamilyReader = Callable[
    [dict[str, Any], dict[str, Any]], Family
]  # from the identity and its fields
Grids = tuple[tuple[int, ...], ...]
Chunk = tuple[int, ...]  # its position along the first four dimensions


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
    matsubara_order: int = 0  # format 3 adds it

    @property
    def roots(self) -> set[int]:
        return {root for root, _ in self.replicas}

    def top_order(self, family: Family) -> int:
        return getattr(self, family.scope_keys[0])

    def joined(self, later: "Scope", size: tuple[int, ...]) -> "Scope":
        keys = (key for key in vars(self) if key.endswith("_order"))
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
class Manifest(Generic[F]):
    """Parts may reach beyond the scope where a run was given up; a later run can use them."""

    identity: dict[str, Any]  # "section.key": value, for all that no later run may change
    orbitals: int
    scope: Scope
    settled: Scope  # the scope when a run last finished, which no later run takes back
    families: dict[str, F]
    parts: tuple[Part, ...]
    analysis: Analysis
    run_files: tuple[str, ...]  # the latest is last
    code_versions: tuple[str, ...]
    # What later formats add has a default, here and in the classes above, that means format 1.
    format_version: int = 1

    @property
    def size(self) -> tuple[int, ...]:
        return tuple(self.identity["model.size"])

    @property
    def general(self) -> bool:
        return is_general(self.identity)

    @property
    def tasks(self) -> int:
        return sum(prod(map(len, self.chunk_indices(part))) for part in self.parts)

    def counts(self, family: Family) -> bool:
        """False for a round that was given up."""
        return not family.round or family.name in self.scope.rounds

    def rounds(self, family: Family) -> list[F]:
        """The families that count towards the same sum as this one, early rounds first."""
        same = (x for x in self.families.values() if x.sum_name == family.sum_name)
        return sorted(filter(self.counts, same), key=lambda x: (x.round, x.variant))

    def wanted(self, quantity: str | None = None) -> list[F]:
        """The families within the scope, low orders first."""
        families = sorted(self.families.values(), key=lambda x: (x.total_order, x.name))
        roots = self.scope.roots
        within = (x for x in families if self._reaches(x) and roots.intersection(x.roots))
        return [family for family in within if quantity in (None, family.quantity)]

    def sums(self, quantity: str | None = None) -> list[F]:
        """One family for each sum within the scope; its rounds have the same axes."""
        first: dict[str, F] = {}
        for family in self.wanted(quantity):
            first.setdefault(family.sum_name, family)
        return list(first.values())

    def samples_order(self, family: Family) -> int:
        """The determinants on a lattice count theirs as negative."""
        order = min(family.samples_order, max(self.scope.max_order, 2))
        return max(order, -self.scope.matsubara_order)

    def replicas(self, family: Family) -> list[Replica]:
        return [replica for replica in self.scope.replicas if replica[0] in family.roots]

    def _reaches(self, family: Family) -> bool:
        return family.total_order <= self.scope.top_order(family) and self.counts(family)

    @cached_property
    def _sites(self) -> dict[str | None, tuple[Site, ...]]:
        listed = {key: self._listed(key) for key in ("k", "q", None)}
        return {key: tuple(site_of(k, self.size) for k in x) for key, x in listed.items()}

    def _listed(self, key: str | None) -> tuple[Momentum, ...]:
        return getattr(self.scope, key) if key else ((0.0,) * len(self.size),)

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

    def seconds(self, part: Part, chunk: Chunk) -> float:
        """The modelled cost of a chunk."""
        return self.families[part.family].seconds(part.cells(chunk))

    def sites(self, family: Family) -> tuple[Site, ...]:
        listed = self._sites[key := family.scope_keys[1]]
        if zone := self.zone(key, family.total_order):
            return tuple(dict.fromkeys([*listed, *(site_of(k, self.size) for k in zone.nodes)]))
        return listed

    def zone(self, key: str | None, order: int | None = None) -> Zone | None:
        """The grid of k or q that an order is on, or else the finest; None but in a zone run."""
        if not (grids := getattr(self.scope, f"{key}_grids") if key else ()):
            return None
        # Σ begins at order 2, and a response at 0.
        used = grids[min(2 * (key == "k"), len(grids) - 1) :]
        grid = max(used, key=prod) if order is None else grids[min(order, len(grids) - 1)]
        return zone_of(grid, self.scope.symmetries)

    def coverage(self, key: str | None) -> Coverage:
        return Coverage(
            self.size, self._listed(key), self.zone(key), self.analysis.k * (key == "k")
        )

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
    def from_json(cls, content: dict[str, Any], family: FamilyReader) -> "Manifest":
        fields = with_tuples(content)
        fields["identity"] = content["identity"]
        fields["parts"] = tuple(Part(**part) for part in fields["parts"])
        for name in ("scope", "settled"):
            fields[name] = Scope(**fields[name])
        roots = {root for x in (fields["scope"], *fields["parts"]) for root, _ in x.replicas}
        every = {"roots": tuple(sorted(roots))}
        fields["families"] = {
            name: family(content["identity"], every | x) for name, x in fields["families"].items()
        }
        fields["analysis"] = Analysis(**fields["analysis"])
        return cls(**fields)


def is_general(identity: Mapping[str, Any]) -> bool:
    """Whether the model is other than one band with a Hubbard U."""
    return any(f"model.{key}" in identity for key in _INTERACTION_KEYS)


def check_identity(stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    # These change other keys too, and are the cause that the user must hear of.
    causes = (ENGINE, "series.kind", "model.frozen_core", "model.active_orbitals")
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


def with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: with_tuples(item) for key, item in value.items()}
    return tuple(map(with_tuples, value)) if isinstance(value, list) else value
