"""A DMFT loop's store: its lattice, its history, and an impurity's store for each iteration."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rfdiagmc.errors import InputError
from rfdiagmc.model import baths
from rfdiagmc.model.local_lattice import Band, LocalLattice
from rfdiagmc.numerics.jackknife import Array
from rfdiagmc.runfile.spec import Analysis
from rfdiagmc.store import files
from rfdiagmc.store.manifest import checksum, with_tuples
from rfdiagmc.store.store import LOOP_FORMAT, writing

FORMAT_VERSION = 1
_MODEL = "model"


@dataclass(frozen=True)
class Row:
    """One finished iteration."""

    folder: str
    order: int
    effort: str  # names the seeds and the samples that the run file asked for
    change: float
    mu: float
    filling: float
    weight: float
    seconds: float


@dataclass(frozen=True)
class Record:
    """All that the store says of itself. It changes in one atomic write."""

    identity: dict[str, Any]
    arrays: dict[str, tuple[int, ...]]  # of the model, with their shapes
    states: str  # the kind of its density of states
    energy: float  # the scale E
    analysis: Analysis
    run_file: str
    code_version: str
    tolerance: float
    rows: tuple[Row, ...] = ()
    is_over: bool = False  # converged or not
    has_converged: bool = False


def band_arrays(band: Band) -> dict[str, Array]:
    arrays = {"density_of_states": np.array([band.states.omega, band.states.values])}
    if band.transport:
        arrays["transport"] = np.array(
            [band.transport[0].omega, *(x.values for x in band.transport)]
        )
    return (
        arrays if band.hamiltonian is None else arrays | {"band": band.hamiltonian[..., 0, 0].real}
    )


def is_loop(path: Path) -> bool:
    return any(x.get("format") == LOOP_FORMAT for x in _attributes(path))


def _attributes(path: Path) -> list[dict[str, Any]]:
    try:
        documents = [files.read_document(x) for x in (path, path / _MODEL)]
    except OSError:
        return []
    found = (x.get("attributes") for x in documents if isinstance(x, dict))
    return [x for x in found if isinstance(x, dict)]


class LoopStore:
    def __init__(self, path: Path, record: Record) -> None:
        self.path, self.record, self.identity = path, record, record.identity

    @classmethod
    def opened(cls, path: Path) -> "LoopStore":
        for attributes in _attributes(path):
            if attributes.get("format_version") != FORMAT_VERSION:
                raise InputError(f"{path}: the store has a newer format; upgrade rfdiagmc")
            if attributes.get("checksum") == checksum(content := attributes.get("record")):
                fields = with_tuples(content) | {"identity": content["identity"]}  # type: ignore[index]
                fields["rows"] = tuple(Row(**row) for row in fields["rows"])
                return cls(path, Record(**fields | {"analysis": Analysis(**fields["analysis"])}))
        raise InputError(f"{path}: the store's record is damaged; it is left as it is")

    def update(self, **changes: Any) -> None:
        self.record = replace(self.record, **changes)
        content = asdict(self.record)
        attributes = {"format": LOOP_FORMAT, "format_version": FORMAT_VERSION}
        attributes |= {"record": content, "checksum": checksum(content)}
        with writing(self.path):
            for folder in (self.path, self.path / _MODEL):
                files.write_document(folder, files.group_document(attributes), durable=True)

    def keep(self, folder: str, **arrays: Array) -> None:
        with writing(self.path):
            for name, values in arrays.items():
                axes = [f"{name}_axis{x}" for x in range(values.ndim)]
                files.keep_array(self.path / folder / name, axes, values)

    def restore_model(self, arrays: dict[str, Array]) -> None:
        """Writes only what is missing: the history goes with the grid that is stored."""
        for name, shape in self.record.arrays.items():
            if self.array(_MODEL, name, shape) is None and arrays[name].shape == shape:
                self.keep(_MODEL, **{name: arrays[name]})

    def array(self, folder: str, name: str, shape: tuple[int, ...]) -> Array | None:
        """None if it is missing or damaged."""
        place = self.path / folder / name
        return files.CheckedArray(place, [""] * len(shape), shape, shape, "float64").read()

    @cached_property
    def model(self) -> dict[str, Array]:
        arrays = {}
        for name, shape in self.record.arrays.items():
            if (values := self.array(_MODEL, name, shape)) is None:
                place = self.path / _MODEL / name
                raise InputError(f"{place} is missing or damaged; repeat the run to restore it")
            arrays[name] = values
        return arrays

    @cached_property
    def lattice(self) -> LocalLattice:
        arrays = self.model
        omega, *transport = arrays.get("transport", [np.empty(0)])
        band = Band(
            baths.KINDS[self.record.states](*arrays["density_of_states"]),
            tuple(baths.Polyline(omega, x) for x in transport),
            arrays["band"][..., None, None] if "band" in arrays else None,
        )
        keys = (x for x in ("U", "temperature", "mu", "filling") if f"model.{x}" in self.identity)
        return LocalLattice(band, **{x: self.identity[f"model.{x}"] for x in keys})
