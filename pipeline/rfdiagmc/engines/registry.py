"""The engines by name. A name is only ever looked up here, so a store cannot choose code to run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rfdiagmc.engines.combined import Combined
from rfdiagmc.engines.determinants.engine import Determinants
from rfdiagmc.engines.engine import Engine
from rfdiagmc.errors import InputError
from rfdiagmc.progress import staged
from rfdiagmc.runfile.spec import DETERMINANTS, ENGINE, USUAL_ENGINE
from rfdiagmc.store.manifest import Manifest
from rfdiagmc.store.store import Store, read_manifest

ENGINES: dict[str, Engine] = {USUAL_ENGINE: Combined(), DETERMINANTS: Determinants()}


def engine_of(identity: Mapping[str, Any]) -> Engine:
    if (name := identity.get(ENGINE, USUAL_ENGINE)) not in ENGINES:
        raise InputError(f"{ENGINE} is {name!r}, and this rfdiagmc has only {', '.join(ENGINES)}")
    return ENGINES[name]


@staged("Opening the store")
def stored_manifest(path: Path) -> Manifest | None:
    """None if there is no store yet, and one can be made there."""
    return read_manifest(path, lambda identity, x: engine_of(identity).stored_family(identity, x))


def open_store(path: Path) -> Store:
    if (manifest := stored_manifest(path)) is None:
        raise InputError(f"{path}: there is no store here")
    return Store(path, manifest)
