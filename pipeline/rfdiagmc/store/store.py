"""Opens, checks, reads and writes a store."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, Generic

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rfdiagmc.errors import InputError, RunError
from rfdiagmc.model import baths
from rfdiagmc.model.impurity import Impurity, Start
from rfdiagmc.model.model import GeneralModel, HubbardModel
from rfdiagmc.progress import counted, staged
from rfdiagmc.reference.expansion import KINDS, Expansion
from rfdiagmc.runfile.spec import IMPURITY_START, START
from rfdiagmc.store import files
from rfdiagmc.store.family import Family, Replica, Site
from rfdiagmc.store.manifest import DIMENSIONS, Chunk, F, FamilyReader, Manifest, Part, checksum

FORMAT, LOOP_FORMAT = "rfdiagmc", "rfdiagmc-dmft"
FORMAT_VERSION = 3
_MODEL = "model"


class Store(Generic[F]):
    """A store as it was when opened. A chunk is complete if it is there and its checksum holds."""

    def __init__(self, path: Path, manifest: Manifest[F]) -> None:
        self.path, self.manifest, self.identity = path, manifest, manifest.identity
        self._arrays = {part.name: self._amplitudes(part) for part in manifest.parts}

    @cached_property
    @staged("Checking the store")
    def complete(self) -> set[tuple[str, Chunk]]:
        """The complete chunks within the scope, each with the name of its part."""
        chunks = counted(list(self.manifest.chunks()))
        return {(part.name, x) for part, x in chunks if self.read_chunk(part, x) is not None}

    @property
    def finished(self) -> bool:
        return len(self.complete) == self.manifest.tasks

    def missing(self) -> Iterator[tuple[Part, Chunk]]:
        return (
            (p, chunk)
            for p, chunk in self.manifest.chunks()
            if (p.name, chunk) not in self.complete
        )

    def chunk_file(self, part: Part, chunk: Chunk) -> Path:
        return self._arrays[part.name].file(chunk)

    def read_chunk(self, part: Part, chunk: Chunk) -> NDArray[np.float64] | None:
        return self._arrays[part.name].read(chunk, part.selection(chunk))

    def write_chunk(self, part: Part, chunk: Chunk, values: NDArray[np.float64]) -> None:
        with writing(self.path):
            self._arrays[part.name].write(values, chunk, part.selection(chunk))
        self.complete.add((part.name, chunk))

    def read(
        self,
        family: Family,
        replicas: Sequence[Replica],
        sites: Sequence[Site],
        delta_mu: Sequence[float],
        blocks: range,
    ) -> xr.DataArray:
        """The amplitudes summed over some blocks; NaN wherever one of them is not complete."""
        axes = (replicas, sites, delta_mu)
        total = np.zeros((*map(len, axes), *family.cell(family.taylor)))
        for part in self.manifest.parts:
            if part.family != family.name or part.taylor[0] >= family.taylor:
                continue
            taylor = slice(part.taylor[0], min(part.taylor[-1] + 1, family.taylor))
            places = map(_by_chunk, axes, part.positions, (1, *part.chunk))
            for (seed, seeds), (row, momenta), (column, shifts) in product(*places):
                for block in blocks:
                    values = self._snapshot_chunk(part, (seed, block, row, column))
                    for (s, _), (k, i), (d, j) in product(seeds, momenta, shifts):
                        target = total[s, k, d, :, taylor]
                        target += np.nan if values is None else values[i, j, :, : target.shape[1]]
        return xr.DataArray(total, dims=[x for x in (*DIMENSIONS, *family.axes) if x != "block"])

    def _snapshot_chunk(self, part: Part, chunk: Chunk) -> NDArray[np.float64] | None:
        if (part.name, chunk) not in self.complete:
            return None
        values = self.read_chunk(part, chunk)
        if values is None:
            raise InputError(
                f"{self.chunk_file(part, chunk)} was lost or damaged after the store was opened; "
                "repeat the run to compute it again"
            )
        return values

    @cached_property
    @staged("Reading the model")
    def expansion(self) -> Expansion:
        identity, orbitals = self.identity, self.manifest.orbitals
        if "model.bath" in identity:
            return self._impurity()
        general = self.manifest.general
        bands = identity.get("model.bands", orbitals)
        hamiltonian = self._model_array("hamiltonian", (*self.manifest.size, bands, bands))
        model = (GeneralModel if general else HubbardModel)(
            hamiltonian=hamiltonian,
            interaction=self._model_array("interaction", (orbitals,) * 4) if general else None,
            spin_orbitals=identity["model.spin_orbitals"],
            temperature=identity["model.temperature"],
            mu=identity["model." + KINDS[identity["series.kind"]].key],
            subspace=tuple(identity.get("model.interacting_orbitals", ())),
            field=identity.get("model.field", 0.0),
            spin_order=identity.get("model.spin_order", "interleaved"),
        )
        if self.manifest.scope.current_order >= 0:
            velocity = self._model_array("velocity", (*model.size, len(model.size)))
            model = replace(model, velocity=velocity)
        expansion = Expansion(
            model=model,
            kind=identity["series.kind"],
            energy_step=identity["sampling.energy_step"],
            state_shifts=tuple(identity["series.state_shifts"]),
            mean_field=self._model_array("field", (orbitals,) * 2) if START in identity else None,
            only_U=identity.get("analysis.U"),
        )
        filling = identity.get("model.filling")
        return expansion if filling is None else expansion.at_filling(filling)

    def _impurity(self) -> Expansion:
        identity = self.identity
        omega, values = self._model_array("bath", (2, identity["model.bath_points"]))
        bath = baths.KINDS[identity["model.bath"].split()[0]](omega, values)
        keys = ("U", "temperature", "level", "filling", "field")
        numbers = {x: identity[f"model.{x}"] for x in keys if f"model.{x}" in identity}
        start = Start.from_json(identity[IMPURITY_START])
        return Expansion.of_impurity(Impurity(bath, **numbers), start)

    def _model_array(self, name: str, shape: tuple[int, ...]) -> NDArray[Any]:
        folder = self.path / _MODEL / name
        values = files.CheckedArray(folder, [""] * len(shape), shape, shape, "complex128").read()
        if values is None:
            raise InputError(f"{folder} is missing or damaged; repeat the run to restore it")
        return values if values.imag.any() else values.real.copy()

    @staged("Preparing the store")
    def prepare(self, expansion: Expansion) -> None:
        """Write the manifest, then all else but the amplitudes, wherever it is not yet sound."""
        model = expansion.model
        with writing(self.path):
            for leftover in self.path.rglob("*" + files.PARTIAL):
                leftover.unlink()
            self._write_manifest()
            for array in self.path.glob("*/amplitude"):
                if array.parent.name not in self._arrays and not _has_chunks(array.parent):
                    shutil.rmtree(array.parent)
            axes = ("kx", "ky", "kz")[: len(model.size)]
            arrays = {"hamiltonian": ((*axes, "row", "column"), model.hamiltonian)}
            if expansion.impurity:
                bath = expansion.impurity.bath
                arrays = {"bath": (("column", "point"), np.array([bath.omega, bath.values]))}
            if not model.is_hubbard:
                arrays["interaction"] = (tuple("abcd"), model.tensor)
            if expansion.mean_field is not None:
                arrays["field"] = (("a", "c"), expansion.mean_field)
            if self.manifest.scope.current_order >= 0 and model.velocity is not None:
                arrays["velocity"] = ((*axes, "axis"), model.velocity)
            for name, (dimensions, values) in arrays.items():
                files.keep_array(self.path / _MODEL / name, dimensions, values.astype(complex))
            for part in self.manifest.parts:
                self._prepare_part(part, expansion)

    def settle(self) -> None:
        """Make the present scope one that later runs keep."""
        self.manifest = replace(self.manifest, settled=self.manifest.scope)
        with writing(self.path):
            self._write_manifest()

    def _write_manifest(self) -> None:
        """In format 2 unless it needs the next, so that earlier releases can read it."""
        is_newer = any(
            x.scope_keys[0] == "matsubara_order" for x in self.manifest.families.values()
        )
        self.manifest = manifest = replace(self.manifest, format_version=3 if is_newer else 2)
        content = asdict(manifest)
        if not is_newer:
            del content["scope"]["matsubara_order"], content["settled"]["matsubara_order"]
        attributes = {
            "format": FORMAT,
            "format_version": manifest.format_version,
            "code_version": manifest.code_versions[-1],
            "run_file": manifest.run_files[-1],
            "manifest": content,
            "checksum": checksum(content),
        }
        for folder in (self.path, self.path / _MODEL):
            files.write_document(folder, files.group_document(attributes), durable=True)

    def _prepare_part(self, part: Part, expansion: Expansion) -> None:
        family, folder = self.manifest.families[part.family], self.path / part.name
        attributes = asdict(family) | {
            "replicas": part.replicas,
            "k": (2 * np.array(part.sites) / self.manifest.size).tolist(),
            "mu": expansion.model.mu,
        }
        files.write_document(folder, files.group_document(attributes))
        self._arrays[part.name].describe()
        axes = {"delta_mu": np.array(part.delta_mu), "taylor": np.array(part.taylor, np.int64)}
        for name, values in (axes | family.coordinates(expansion)).items():
            files.keep_array(folder / name, [name], values)

    def _amplitudes(self, part: Part) -> files.CheckedArray:
        family = self.manifest.families[part.family]
        cell = family.cell(len(part.taylor))
        shape = (len(part.replicas), part.blocks, len(part.sites), len(part.delta_mu), *cell)
        folder, names = self.path / part.name / "amplitude", (*DIMENSIONS, *family.axes)
        return files.CheckedArray(folder, names, shape, (1, 1, *part.chunk, *cell), "float64")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{path}: cannot write: {error.strerror or error}. "
            "What was finished is kept; the same command resumes the run"
        ) from error


def read_manifest(path: Path, family: FamilyReader) -> Manifest | None:
    """The manifest of the store at this path, or None if a store can be made there."""
    try:
        if not path.exists() or all(entry.name == files.DRAFT for entry in path.iterdir()):
            return None
        # The model group keeps a second copy, in case the first is damaged.
        documents = [files.read_document(folder) for folder in (path, path / _MODEL)]
    except OSError as error:
        raise InputError(f"{path}: cannot be used as a store: {error.strerror}") from None
    ours = False
    for document in documents:
        attributes = document.get("attributes") if isinstance(document, dict) else None
        if isinstance(attributes, dict) and attributes.get("format") == LOOP_FORMAT:
            raise InputError(f"{path}: this store holds a DMFT loop, and not one series")
        if not isinstance(attributes, dict) or attributes.get("format") != FORMAT:
            continue
        ours, version = True, attributes.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{path}: the store has the newer format version {version}, and this rfdiagmc "
                f"reads up to {FORMAT_VERSION}; upgrade rfdiagmc"
            )
        if attributes.get("checksum") == checksum(attributes.get("manifest")):
            with suppress(KeyError, TypeError, AttributeError):
                return Manifest.from_json(attributes["manifest"], family)
    problem = "the store's manifest is damaged" if ours else "this is not an rfdiagmc store"
    raise InputError(f"{path}: {problem}; it is left as it is")


def withdrawn(path: Path, manifest: Manifest, budget: float | None = None) -> Manifest:
    """The manifest without the wishes of a run that did not finish, but with all that it stored.

    The rounds that this time `budget` chose stay, since a clock would not choose them again.
    """
    parts = tuple(part for part in manifest.parts if _has_chunks(path / part.name))
    scope = manifest.settled
    if budget in manifest.scope.budgets and budget not in scope.budgets:
        scope = replace(scope, rounds=manifest.scope.rounds, budgets=manifest.scope.budgets)
    trimmed = replace(manifest, scope=scope, parts=parts)
    used = {part.family for part in parts} | {x.name for x in trimmed.wanted()} | {*scope.rounds}
    return replace(trimmed, families={k: x for k, x in manifest.families.items() if k in used})


def _by_chunk(
    wanted: Sequence[Any], positions: dict[Any, int], length: int
) -> list[tuple[int, list[tuple[int, int]]]]:
    """Along one axis, each chunk with wanted values: their places in `wanted`, and within it."""
    chunks: dict[int, list[tuple[int, int]]] = {}
    for place, value in enumerate(wanted):
        if value in positions:
            chunk, offset = divmod(positions[value], length)
            chunks.setdefault(chunk, []).append((place, offset))
    return list(chunks.items())


def _has_chunks(part: Path) -> bool:
    return any(part.glob("amplitude/c.*"))
