"""The [cluster] section: batch jobs for the workers. It is no part of the physics."""

import re
from typing import Any

from rfdiagmc import limits
from rfdiagmc.runfile.spec import BatchSystem
from rfdiagmc.runfile.table import Table

# These values end up in a job script, where they must stay single words.
_NAME = (r"\w[\w.,@:+/-]*", "a name of letters, digits and . , @ : + / - _")
_WORDS = {
    "queue": _NAME,
    "account": _NAME,
    "name": _NAME,
    "host": _NAME,
    "interface": _NAME,
    "memory": (r"[1-9]\d{0,5}(\.\d+)? ?[MGT]i?B", 'a size such as "8GB"'),
    "walltime": (r"(\d+-)?\d+(:\d\d){0,2}", 'a time such as "02:00:00"'),
}
KEYS = ("kind", "jobs", "cores", *_WORDS, "directives", "prologue")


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
    for key, option in (
        ("directives", "job_extra_directives"),
        ("prologue", "job_script_prologue"),
    ):
        if key in table:
            words[option] = [table.as_text(key, line) for line in table.items(key, 100)]
    words["job_name"] = words.pop("name")
    return BatchSystem(
        kind=kind,
        jobs=table.integer("jobs", 1, 10_000, 1),
        cores=cores,
        host=words.pop("host", None),
        interface=words.pop("interface", None),
        options=words,
    )
