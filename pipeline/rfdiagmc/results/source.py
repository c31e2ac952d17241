"""A series, with all that the public classes need to know of where it came from."""

from dataclasses import dataclass, replace
from typing import Any

from rfdiagmc.engines.registry import engine_of
from rfdiagmc.runfile.spec import ON_EACH_SITE, Analysis
from rfdiagmc.series.joined import joined
from rfdiagmc.series.value import Series
from rfdiagmc.store.store import Store


@dataclass(frozen=True, eq=False)
class Source:
    series: Series
    analysis: Analysis
    name: str  # for messages
    attributes: dict[str, Any]  # of every dataset

    def on_imaginary_axis(self) -> "Source":
        """With the determinants' orders too, if it has any."""
        return replace(self, series=joined(self.series))

    @classmethod
    def stored(cls, store: Store) -> "Source":
        manifest, identity = store.manifest, store.identity
        attributes = {
            "energy_step": identity["sampling.energy_step"],
            "method": identity["sampling.method"],
            "seeds": len(manifest.scope.replicas),
            "run_file": manifest.run_files[-1],
            "code_version": ", ".join(manifest.code_versions),
            "format_version": manifest.format_version,
        }
        if manifest.general and identity.get("model.interaction") != ON_EACH_SITE:
            attributes["interaction"] = "that of the model, times U"
        series = engine_of(identity).series(store)
        return cls(series, manifest.analysis, str(store.path), attributes)
