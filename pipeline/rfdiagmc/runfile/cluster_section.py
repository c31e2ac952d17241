"""The [cluster] section: batch jobs for the workers. It is no part of the physics."""

import re
from math import ceil
from typing import Any

from rfdiagmc import limits
from rfdiagmc.runfile.spec import BatchSystem
from rfdiagmc.runfile.table import Table

# These values end up in a job script, where they must stay single words.
_NAME = (r"\w[\w.,@:+/-]*", "a name of letters, digits and . , @ : + / - _")
_WORDS = {
    **dict.fromkeys(("queue", "account", "name", "host", "interface"), _NAME),
    "walltime": (
        r"(\d+-)?\d+(:\d\d?){0,2}|\d+(:\d\d?){3}",
        'a time such as "02:00:00" or "1-12:00:00"',
    ),
}
_LINES = {"directives": "job_extra_directives", "prologue": "job_script_prologue"}
KEYS = ("kind", "jobs", "cores", *_WORDS, "memory", *_LINES)
DIRECTIVE_PREFIXES = {"slurm": "#SBATCH", "pbs": "#PBS"}
_SIZE = re.compile(r"(\d{1,12}(?:\.\d+)?|\.\d+) ?([KMGT])(?:i?B)?", re.IGNORECASE | re.ASCII)


def read_batch_system(table: Table) -> BatchSystem:
    kind = table.choice("kind", ("slurm", "pbs", "local"))
    table.one_of("host", "interface")
    cores = table.integer("cores", 1, limits.WORKERS, 1)
    words: dict[str, Any] = {"memory": f"{2 * cores}GB", "name": "rfdiagmc"}
    for key, (pattern, wanted) in _WORDS.items():
        if key in table:
            words[key] = table.text(key)
            if not re.fullmatch(pattern, words[key]):
                raise table.wrong(key, wanted, words[key])
    if "memory" in table:
        words["memory"] = f"{_mebibytes(table)}MiB"
    for key, option in _LINES.items():
        if key in table:
            words[option] = [table.as_text(key, line) for line in table.items(key, 100)]
    _refuse_foreign_directives(table, kind, words.get("job_extra_directives", []))
    words["job_name"] = words.pop("name")
    return BatchSystem(
        kind=kind,
        jobs=table.integer("jobs", 1, 10_000, 1),
        cores=cores,
        host=words.pop("host", None),
        interface=words.pop("interface", None),
        options=words,
    )


def _mebibytes(table: Table) -> int:
    """Slurm and PBS count in powers of 1024, however the unit is spelt. Dask would not."""
    value = table.get("memory")
    size = _SIZE.fullmatch(value) if isinstance(value, str) else None
    if size is None or not float(size[1]):
        raise table.wrong("memory", 'a size above zero with its unit, such as "8G"', value)
    return ceil(float(size[1]) * 1024 ** ("KMGT".index(size[2].upper()) - 1))


def _refuse_foreign_directives(table: Table, kind: str, lines: list[str]) -> None:
    """A batch system would take them for comments."""
    for other, prefix in DIRECTIVE_PREFIXES.items():
        if kind not in (other, "local") and any(
            x.lstrip().upper().startswith(prefix) for x in lines
        ):
            raise table.error("directives", f'has a {prefix} line, but cluster.kind is "{kind}"')
