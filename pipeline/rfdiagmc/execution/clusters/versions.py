"""Compares a scheduler's Dask with ours. Near versions often work, so none is refused outright."""

from typing import Any


def version_mismatch(client: Any) -> str | None:
    from distributed.versions import get_versions

    scheduler, launcher = (
        _relevant(client.sync(client.scheduler.versions)),
        _relevant(get_versions()),
    )
    theirs = " and ".join(version for version in scheduler if version not in launcher)
    ours = " and ".join(version for version in launcher if version not in scheduler)
    return f"the scheduler has {theirs}, but the launcher has {ours}" if theirs else None


def incompatible(mismatch: str) -> str:
    return f"the Dask scheduler is incompatible: {mismatch}; install the same on both"


def _relevant(versions: dict[str, Any]) -> list[str]:
    packages = versions["packages"]
    python = ".".join(str(packages.get("python")).split(".")[:2])
    return [
        *(f"{name} {packages.get(name)}" for name in ("dask", "distributed")),
        f"Python {python}",
    ]
