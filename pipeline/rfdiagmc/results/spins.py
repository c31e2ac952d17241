"""Which rows of a result hold which spin, where the model's indices include it."""

import tomllib
from typing import Any

import numpy as np

from rfdiagmc.model.zeeman import spin_signs
from rfdiagmc.results.source import Source


def spin_attributes(source: Source) -> dict[str, Any]:
    """`spin_down` lists rows, and is left out if the model or its start mixes the spins."""
    model = source.series.expansion.free_model
    if not model.spin_orbitals:
        return {}
    down = spin_signs(model.bands, _spin_order(source.attributes["run_file"])) < 0
    h, spins = model.hamiltonian, down[model.columns].astype(int)
    pairs = np.add.outer(spins, spins)
    tensor = model.tensor
    flips = (h[..., np.not_equal.outer(down, down)], tensor[np.not_equal.outer(pairs, pairs)])
    scale = max(abs(h).max(), abs(tensor).max())
    if model.bands % 2 or any(abs(x).max(initial=0) > 1e-10 * scale for x in flips):
        return {"spin_orbitals": 1}
    return {"spin_orbitals": 1, "spin_down": [x for x in model.columns if down[x]]}


def _spin_order(run_file: str) -> str:
    """Only the run file records the order, and it may spell its keys in any case."""

    def entry(table: dict[str, Any], key: str, default: Any) -> Any:
        return next((y for x, y in table.items() if x.strip().lower() == key), default)

    model = entry(tomllib.loads(run_file), "model", {})
    return entry(model, "spin_order", "interleaved").strip().lower()
